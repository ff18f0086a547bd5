//! The tor that a Linux system runs as a service: its AppArmor rules, and its restart.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::{self, Access};

use super::config_file;
use super::program::Program;
use super::torrc::append;
use crate::platform::places;

/// Lets the confined service run the program, if it needs a rule for that. Returns the change.
pub fn allow(program: &Program) -> Result<Option<String>> {
    let Some(path) = places::tor_apparmor_rules() else { return Ok(None) };
    let old = config_file::read(&path)?.unwrap_or_default();
    // AppArmor would take other characters for a pattern, and allow more than this program.
    let is_plain = program.path.chars().all(|c| c.is_ascii_alphanumeric() || "/._+-".contains(c));
    if !is_plain || program.is_allowed_by(&String::from_utf8_lossy(&old)) {
        return Ok(None);
    }
    let mut rules = without_ours(&old);
    append(&mut rules, &format!("{} mrix, {MARK}\n", program.path));
    write(&path, &rules)?;
    Ok(Some(format!("Let tor run {} under AppArmor, in {}", program.path, path.display())))
}

/// Takes back what [`allow`] did.
pub fn forbid() -> Result<()> {
    let Some(path) = places::tor_apparmor_rules() else { return Ok(()) };
    let old = config_file::read(&path)?.unwrap_or_default();
    let rules = without_ours(&old);
    if rules == old { Ok(()) } else { write(&path, &rules) }
}

/// Restarts the service, under systemd or without it.
pub fn restart() -> Result<()> {
    let restarted = run("service", &["tor", "restart"]).transpose();
    let restarted = restarted.or_else(|| run("systemctl", &["restart", "tor"]).transpose());
    restarted.context("found neither `service` nor `systemctl`")?.context("cannot restart tor")
}

fn without_ours(rules: &[u8]) -> Vec<u8> {
    let lines = rules.split_inclusive(|&byte| byte == b'\n');
    lines
        .filter(|line| !line.trim_ascii_end().ends_with(MARK.as_bytes()))
        .flatten()
        .copied()
        .collect()
}

fn write(path: &Path, rules: &[u8]) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))
        .with_context(|| format!("cannot write {}", path.display()))?;
    files::write_atomic_as(
        path,
        fs::metadata(path).as_ref().map_or(Access::Ordinary, Access::Like),
        rules,
    )?;
    if matches!(run("aa-enabled", &["--quiet"]), Ok(Some(()))) {
        run("apparmor_parser", &["-r", "-T", "-W", "/etc/apparmor.d/system_tor"])
            .context("cannot load tor's AppArmor profile")?;
    }
    Ok(())
}

/// `None` if the system has no such program.
fn run(program: &str, arguments: &[&str]) -> Result<Option<()>> {
    // The output is not read, since a daemon that the program starts may hold it open.
    let status = match Command::new(program)
        .args(arguments)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .status()
    {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        status => status.with_context(|| format!("cannot run {program}"))?,
    };
    ensure!(status.success(), "`{program} {}` failed", arguments.join(" "));
    Ok(Some(()))
}

const MARK: &str = "# Added by atamaraw setup.";
