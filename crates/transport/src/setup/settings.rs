//! The settings that `setup` gives a host, and what the editors of torrc and of arti's TOML share.

use anyhow::{Context, Result, ensure};

use super::bridge_line::{BridgeLine, is_our_bridge};
use super::host::Host;
use super::program::Program;

/// All that a host is told.
pub struct HostSettings {
    pub host: Host,
    pub program: Program,
    pub bridges: Vec<BridgeLine>,
}

impl HostSettings {
    pub(super) fn bridges_or(
        &self,
        listed: impl Iterator<Item = String>,
    ) -> Result<Vec<BridgeLine>> {
        if !self.bridges.is_empty() {
            return Ok(self.bridges.clone());
        }
        let ours = listed.filter(|line| is_our_bridge(line));
        let bridges: Vec<_> = ours
            .map(|line| line.parse().context("it has a bad bridge line"))
            .collect::<Result<_>>()?;
        ensure!(!bridges.is_empty(), "it lists no atamaraw bridge; add --bridge 'BRIDGE LINE'");
        Ok(bridges)
    }
}

/// A file's new text, and what its owner should know.
pub struct Edit {
    pub text: Vec<u8>,
    pub notes: Vec<String>,
}

pub fn filled_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end).filter(|line| !line.is_empty())
}

pub const OTHER_BRIDGES: &str = "a bridge of another type would carry traffic undefended";
