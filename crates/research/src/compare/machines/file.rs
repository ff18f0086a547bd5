//! Reads a user's own machines.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::files::read_limited;
use atamaraw_profile::shown::{shown, shown_path};
use maybenot::Machine;
use serde::Deserialize;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{Machines, Side};

/// Defences of which each load is dealt one.
pub struct MachineFile {
    /// The file's name, without its ending.
    pub name: String,
    pub(in crate::compare) defences: Vec<Machines>,
    pub(in crate::compare) digest: [u8; 32],
}

/// A defence as `maybenot-gen` writes it, with the limits that its command line keeps elsewhere.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with \"client\" and \"server\"")]
struct Defence {
    client: Vec<String>,
    server: Vec<String>,
    #[serde(default)]
    max_padding_frac: f64,
    #[serde(default)]
    max_blocking_frac: f64,
    #[serde(default, rename = "note")]
    _note: Option<String>,
}

impl MachineFile {
    /// Takes JSON objects or lists of them, perhaps after a line that describes them.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = read_limited(path, MAX_BYTES)?;
        let defences = parse(&encoding_rs::UTF_8.decode(&bytes).0)
            .with_context(|| format!("cannot read the machines in {}", shown_path(path)))?;
        let name = shown(&path.file_stem().unwrap_or_default().to_string_lossy());
        Ok(Self { name, defences, digest: Sha256::digest(&bytes).into() })
    }
}

fn parse(text: &str) -> Result<Vec<Machines>> {
    let is_machine =
        |line: &str| line.split([',', ' ', '\t']).any(|it| it.parse::<Machine>().is_ok());
    ensure!(
        !text.lines().take(2).any(is_machine),
        "these are bare machines, and each needs a side; {EXPECTED}"
    );
    let is_json = text.trim_start().starts_with(['{', '[']);
    // The line's end stays, so that errors count lines as an editor does.
    let json = if is_json { text } else { &text[text.find(['\r', '\n']).unwrap_or(text.len())..] };
    let mut defences = Vec::new();
    for value in serde_json::Deserializer::from_str(json).into_iter() {
        let values = match value.context(EXPECTED)? {
            Value::Array(values) => values,
            value => vec![value],
        };
        for value in values {
            let number = defences.len() + 1;
            defences.push(machines(value).with_context(|| format!("defence {number}"))?);
        }
    }
    ensure!(!defences.is_empty(), "it holds no defence; {EXPECTED}");
    Ok(defences)
}

fn machines(value: Value) -> Result<Machines> {
    let defence = Defence::deserialize(value).map_err(|error| shown(&error.to_string()));
    let Defence { client, server, max_padding_frac, max_blocking_frac, .. } =
        defence.map_err(anyhow::Error::msg)?;
    ensure!(
        [max_padding_frac, max_blocking_frac].iter().all(|share| (0.0..=1.0).contains(share)),
        "max_padding_frac and max_blocking_frac must be from 0 to 1"
    );
    let side = |name: &str, texts: Vec<String>| {
        ensure!(texts.len() <= MAX_MACHINES, "the {name} has over {MAX_MACHINES} machines");
        let machine = |(number, text): (usize, String)| match text.trim().parse::<Machine>() {
            Ok(machine) => Ok(machine),
            Err(error) => bail!("{name} machine {number}: {}", shown(&error.to_string())),
        };
        Ok(Side {
            machines: (1..).zip(texts).map(machine).collect::<Result<_>>()?,
            max_padding_share: max_padding_frac,
            max_blocking_share: max_blocking_frac,
        })
    };
    Ok([side("client", client)?, side("server", server)?])
}

const MAX_BYTES: u64 = 64 << 20;
const MAX_MACHINES: usize = 100;
const EXPECTED: &str = r#"expected JSON such as {"client": ["02eN..."], "server": ["02eN..."]}"#;
