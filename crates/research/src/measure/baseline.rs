//! The undefended way into Tor that a live survey sets a profile against.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::system::find_on_path;
use super::tor::exec;

/// Plain tor, or tor through a bridge of another type.
pub struct Baseline {
    /// What it goes by in results.
    pub name: String,
    /// What its torrc has beside the defaults.
    pub(super) settings: Vec<String>,
}

impl Baseline {
    /// tor with no bridge.
    pub fn plain() -> Self {
        Self { name: "plain tor".into(), settings: Vec::new() }
    }

    /// tor through the bridge of `line`. Its transport is `program`, or else one on `PATH`.
    pub fn through(line: &str, program: Option<&Path>) -> Result<Self> {
        let line = line.trim().trim_matches(['"', '\'']);
        let words = Vec::from_iter(
            line.split_whitespace().skip_while(|it| it.eq_ignore_ascii_case("bridge")),
        );
        let is_plain =
            |word: &&str| word.chars().all(|c| c.is_ascii_graphic() && !"#\\\"".contains(c));
        let [transport, address, ..] = words[..] else { anyhow::bail!(FORM) };
        let is_name = transport.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        ensure!(
            is_name && words.iter().all(is_plain) && address.parse::<SocketAddr>().is_ok(),
            FORM
        );
        ensure!(transport != "atamaraw", "that line is atamaraw's, and so no baseline");
        let program = match program {
            Some(program) => std::path::absolute(program)?,
            None => find_program(transport)?,
        };
        ensure!(program.is_file(), "there is no program {}", program.display());
        let settings = vec![
            "UseBridges 1".to_owned(),
            format!("ClientTransportPlugin {transport} {}", exec(&program, &[])?),
            format!("Bridge {}", words.join(" ")),
        ];
        Ok(Self { name: transport.to_owned(), settings })
    }

    /// What the user must know before the first connection.
    pub fn warning(&self) -> String {
        let seen = if self.settings.is_empty() { "that you use Tor, and " } else { "" };
        format!(
            "The baseline's loads, through {}, are UNDEFENDED: whoever watches this network can see {seen}which \
             pages those may be. `--baseline none` leaves them out.",
            self.name
        )
    }
}

fn find_program(transport: &str) -> Result<PathBuf> {
    let names: &[&str] =
        if transport == "obfs4" { &["lyrebird", "obfs4proxy"] } else { &["lyrebird"] };
    find_on_path(names).with_context(|| {
        format!("found no {} on PATH; name the program with --baseline-program", names.join(" or "))
    })
}

const FORM: &str = "expected tor, none, or a bridge line such as \"obfs4 ADDRESS:PORT FINGERPRINT cert=... iat-mode=0\"";
