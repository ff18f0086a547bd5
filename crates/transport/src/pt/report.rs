//! What a running client tells `status`.
//!
//! It answers on loopback, and only whoever can read its state folder. A file that followed the link
//! would show by its date when pages were loaded, so the file here is written once, at the start.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::{listen, state};
use crate::platform;

/// The state of a running client. It holds no time, and no count that a page could move by a
/// telling amount.
#[derive(Serialize, Deserialize)]
pub struct Report {
    pub version: String,
    /// `None` for the control of a measurement, which has no defence.
    pub profile: Option<String>,
    /// How many links are up.
    pub links: usize,
    /// That of the latest link.
    pub wire_version: Option<u8>,
    /// Whether any link since the start has been slower than the plan.
    pub link_too_slow: bool,
    /// Why the latest link or attempt failed, if it did.
    pub failure: Option<String>,
    pub month: Option<Month>,
}

/// Where a client stands with `--monthly-bytes`.
#[derive(Serialize, Deserialize)]
pub struct Month {
    pub cap_bytes: u64,
    /// The month's count, which moves in steps and only by the clock.
    pub used_bytes: u64,
    pub is_spent: bool,
}

#[derive(Serialize, Deserialize)]
struct Contact {
    version: u32,
    port: u16,
    /// The caller's secret and then the client's, since another program may have the port by now.
    secrets: [u128; 2],
}

/// Starts answering, and leaves in `folder` how to ask.
pub(super) fn serve(
    folder: &Path,
    report: impl Fn() -> Report + Send + Sync + 'static,
) -> Result<()> {
    let (secrets, report) = (rand::random::<[u128; 2]>(), Arc::new(report));
    let anywhere = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let address = listen::serve(anywhere, listen::Callers::Others, move |mut caller, _| {
        let report = report.clone();
        async move {
            if let Ok(Ok(secret)) = timeout(PATIENCE, caller.read_u128()).await
                && secret == secrets[0]
                && let Ok(answer) = serde_json::to_vec(&(secrets[1], report()))
            {
                let _ = timeout(PATIENCE, caller.write_all(&answer)).await;
            }
        }
    })?;
    platform::create_private_folder(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    let contact = Contact { version: FORMAT, port: address.port(), secrets };
    state::replace(folder, FILE, &serde_json::to_vec(&contact)?)
}

/// The report of the client that runs with this state folder, and when it started. `None` if none does.
pub fn ask(folder: &Path) -> Result<Option<(Report, SystemTime)>> {
    let path = folder.join(FILE);
    let started = match fs::metadata(&path).and_then(|metadata| metadata.modified()) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        found => found.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let parse = || {
        let contact: Contact = serde_json::from_slice(&files::read_limited(&path, MAX_SIZE)?)?;
        let version = contact.version;
        ensure!(version == FORMAT, "its format is {version}, and this atamaraw reads {FORMAT}");
        Ok(contact)
    };
    let Contact { port, secrets, .. } =
        parse().with_context(|| format!("cannot use {}", path.display()))?;
    let exchange = || -> Result<(u128, Report)> {
        let mut client = TcpStream::connect_timeout(&(Ipv4Addr::LOCALHOST, port).into(), PATIENCE)?;
        client.set_read_timeout(Some(PATIENCE))?;
        client.write_all(&secrets[0].to_be_bytes())?;
        let mut answer = Vec::new();
        client.take(MAX_SIZE).read_to_end(&mut answer)?;
        Ok(serde_json::from_slice(&answer)?)
    };
    let answer = exchange().ok().filter(|(secret, _)| *secret == secrets[1]);
    Ok(answer.map(|(_, report)| (report, started)))
}

const FILE: &str = "atamaraw_client.json";
const FORMAT: u32 = 1;
const MAX_SIZE: u64 = 1 << 16;
const PATIENCE: Duration = Duration::from_secs(10);
