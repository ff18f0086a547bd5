//! Keeps a bridge's keys in its state folder, beside a file with the line that clients need.
//!
//! New keys would break every line that has been handed out. So they are made only if there is no
//! key file at all, and a damaged one stops the bridge.

use std::fs;
use std::io::{ErrorKind, Write};
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::{self, Access, StagedFile};
use atamaraw_proto::wire::{BridgeKeys, Cert};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{TRANSPORT, platform};

/// Returns the bridge's keys, made on the first start.
pub fn prepare(folder: &Path) -> Result<BridgeKeys> {
    platform::create_private_folder(folder)
        .with_context(|| format!("cannot create the state folder {}", folder.display()))?;
    let path = folder.join(KEY_FILE);
    let has_run_before = folder.join(BRIDGE_LINE_FILE).exists();
    // A link to nowhere is not a missing file: the keys may be on a disk that is not mounted.
    if fs::symlink_metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        create_keys(folder).with_context(|| format!("cannot create {}", path.display()))?;
        if has_run_before {
            tracing::warn!(
                "{} was missing, so there are new keys and the old bridge line no longer works; \
                 to keep that line, restore the file from a backup and restart tor",
                path.display()
            );
        }
    }
    let keys = read_keys(folder)?;
    match platform::make_private(&path) {
        Ok(false) => {}
        Ok(true) => tracing::warn!("{} was open to other users; it no longer is", path.display()),
        Err(error) => tracing::warn!("cannot close {} to other users: {error}", path.display()),
    }
    Ok(keys)
}

#[derive(Serialize, Deserialize)]
struct KeyFile<'a> {
    version: u32,
    secret: &'a str,
    /// Follows from the secret, and so shows whether either has changed.
    cert: &'a str,
}

/// Of two starts that race, one names its file first, and both go on to read that one.
fn create_keys(folder: &Path) -> Result<()> {
    let keys = BridgeKeys::generate()?;
    let secret = Zeroizing::new(BASE64_URL_SAFE_NO_PAD.encode(keys.to_bytes().as_slice()));
    let file = KeyFile { version: FORMAT, secret: &secret, cert: &keys.cert().to_string() };
    let mut text = Zeroizing::new(Vec::with_capacity(MAX_KEY_FILE));
    serde_json::to_writer_pretty(&mut *text, &file)?;
    text.push(b'\n');
    let staged = StagedFile::new(&folder.join(KEY_FILE), Access::Private)?;
    staged.file().write_all(&text)?;
    match staged.commit_new() {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error.into()),
        _ => Ok(()),
    }
}

/// Fails unless a bridge has run with this folder, which a command is about to change.
pub fn require_keys(folder: &Path) -> Result<()> {
    let keys = folder.join(KEY_FILE);
    fs::metadata(&keys).map(drop).with_context(|| {
        format!("cannot read {}; start the bridge once, and name its folder with --data-dir, as its user or root", keys.display())
    })
}

/// Reads the keys, and refuses a file that is damaged or of another format.
pub fn read_keys(folder: &Path) -> Result<BridgeKeys> {
    #[derive(Deserialize)]
    struct KeyFileVersion {
        version: u32,
    }

    let path = &folder.join(KEY_FILE);
    let damaged = || {
        format!(
            "{} is damaged (restore it from a backup, or delete it to get new keys and a new \
             bridge line)",
            path.display()
        )
    };
    let bytes = Zeroizing::new(files::read_limited(path, MAX_KEY_FILE as u64)?);
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let KeyFileVersion { version } = parse_json(text).with_context(damaged)?;
    ensure!(
        version == FORMAT,
        "{} has format version {version}, and this atamaraw reads only version {FORMAT}",
        path.display()
    );
    parse_json(text).and_then(decode).with_context(damaged)
}

fn parse_json<'a, T: Deserialize<'a>>(text: &'a [u8]) -> Result<T> {
    // serde's own message may quote the secret.
    serde_json::from_slice(text)
        .map_err(|error| anyhow::anyhow!("line {} is not what a key file holds", error.line()))
}

fn decode(file: KeyFile) -> Result<BridgeKeys> {
    let secret = Zeroizing::new(BASE64_URL_SAFE_NO_PAD.decode(file.secret).unwrap_or_default());
    let secret =
        secret.as_slice().try_into().ok().context("the secret is not 64 bytes of base64")?;
    let keys = BridgeKeys::from_bytes(secret);
    ensure!(keys.cert().to_string() == file.cert, "the secret and the cert do not match");
    Ok(keys)
}

/// Leaves the original line in a file for the operator, with gaps for what only they know.
pub fn write_bridge_line(folder: &Path, cert: &Cert, listening: Option<SocketAddr>) {
    let address = match listening {
        Some(any) if any.ip().is_unspecified() => format!("<IP ADDRESS>:{}", any.port()),
        Some(address) => address.to_string(),
        None => "<IP ADDRESS>:<PORT>".to_owned(),
    };
    let path = folder.join(BRIDGE_LINE_FILE);
    let text = format!(
        "# The bridge's original line. Edits are lost at the next start.\n\
         # It stays here if it is revoked; `atamaraw bridge-line` prints only lines that work.\n\
         # Fill in the bridge's public address, the port of ServerTransportListenAddr,\n\
         # and the 40 digits in the file \"fingerprint\" in tor's data directory.\n\
         \n\
         Bridge {TRANSPORT} {address} <FINGERPRINT> cert={cert}\n"
    );
    if !files::read_limited(&path, text.len() as u64).is_ok_and(|old| old == text.as_bytes())
        && let Err(error) = replace(folder, BRIDGE_LINE_FILE, text.as_bytes())
    {
        // Clients that already have the line can be served without this file.
        tracing::warn!("{error:#}");
    }
}

/// Replaces a private file in the state folder, whole or not at all.
pub fn replace(folder: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    files::write_atomic_as(&folder.join(name), Access::Private, bytes)
}

// Other transports share the folder.
pub const KEY_FILE: &str = "atamaraw_keys.json";
const BRIDGE_LINE_FILE: &str = "atamaraw_bridgeline.txt";

const FORMAT: u32 = 1;
const MAX_KEY_FILE: usize = 4096;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_flipped_bit_or_cut_changes_the_cert_or_gets_the_file_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(KEY_FILE);
        let cert = prepare(folder.path()).unwrap().cert();
        let whole = fs::read(&path).unwrap();
        let flipped = (0..8 * whole.len()).map(|bit| {
            let mut bytes = whole.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            bytes
        });
        for damaged in flipped.chain((0..whole.len()).map(|length| whole[..length].to_vec())) {
            fs::write(&path, &damaged).unwrap();
            assert!(prepare(folder.path()).ok().is_none_or(|keys| keys.cert() == cert));
            assert_eq!(fs::read(&path).unwrap(), damaged);
        }
    }
}
