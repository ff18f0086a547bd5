//! Sets clients and bridges up as the guides say, and hands the results to a real tor.
//!
//! No test touches the system's own configuration, and no tor leaves loopback.

#![cfg(unix)]
#![allow(clippy::unwrap_used)]

mod arti;
mod bridge_line;
mod bridge_setup;
mod budget;
#[cfg(target_os = "linux")]
mod capture;
mod check;
#[path = "../support/command.rs"]
mod command;
mod cost;
#[cfg(target_os = "linux")]
mod full_disk;
mod guides;
mod lines;
#[path = "../support/managed.rs"]
mod managed;
mod manual;
mod metrics;
#[cfg(target_os = "linux")]
#[path = "../support/namespace.rs"]
mod namespace;
#[path = "../support/noise.rs"]
mod noise;
mod packages;
#[cfg(target_os = "linux")]
mod service;
mod setup;
mod standalone;
mod status;
mod stopping;
mod tor_browser;
mod trees;
#[path = "../support/tornet/web.rs"]
mod web;

use std::fs;
use std::process::Command;

use atamaraw_proto::wire::BridgeKeys;
use command::{Desk, Run};

const BINARY: &str = env!("CARGO_BIN_EXE_atamaraw");
const FINGERPRINT: &str = "0123456789ABCDEF0123456789ABCDEF01234567";

fn cert() -> String {
    BridgeKeys::from_bytes(&[7; 64]).cert().to_string()
}

/// A well-formed line, without the word `Bridge`.
fn line(port: u16) -> String {
    format!("atamaraw 127.0.0.1:{port} {FINGERPRINT} cert={}", cert())
}

impl Desk {
    fn put(&self, file: &str, text: impl AsRef<[u8]>) {
        let path = self.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    fn text(&self, file: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path().join(file)).unwrap()).into_owned()
    }

    /// Runs `words`, split at spaces, and then `whole`, with this desk as the home folder.
    fn at_home(&self, words: &str, whole: &[&str]) -> Result<Run, String> {
        let mut command = self.command(words);
        command.env("HOME", self.path()).env_remove("XDG_CONFIG_HOME").env_remove("XDG_DATA_HOME");
        outcome(command.args(whole))
    }

    /// The settings of `torrc` as tor understands them. This only parses, and starts nothing.
    fn read_by_tor(&self, torrc: &str, defaults: &str) -> String {
        let tor = |action: &[&str]| {
            let mut tor = Command::new("tor");
            tor.args(["--defaults-torrc", defaults, "-f", torrc, "--DataDirectory", "data"]);
            outcome(tor.args(["--DisableNetwork", "1"]).args(action).current_dir(self.path()))
        };
        tor(&["--verify-config"]).unwrap();
        tor(&["--dump-config", "short"]).unwrap().stdout
    }
}

/// On failure, all that the program wrote.
fn outcome(command: &mut Command) -> Result<Run, String> {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    assert!(!stderr.contains("panicked"), "{stderr}");
    if output.status.success() { Ok(Run { stdout, stderr }) } else { Err(stdout + &stderr) }
}

fn assert_fails(outcome: Result<Run, String>, cause: &str) {
    let error = outcome.err().unwrap_or_else(|| panic!("it succeeded in spite of {cause:?}"));
    assert!(error.contains(cause), "{error}");
}

/// The lines that set one of `keys`.
fn settings<'a>(torrc: &'a str, keys: &[&str]) -> Vec<&'a str> {
    torrc.lines().filter(|line| keys.contains(&line.split(' ').next().unwrap())).collect()
}
