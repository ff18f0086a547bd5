//! What the measurements take from outside: programs, temporary folders and ciphers for TLS.

use std::env;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use rustls::crypto::CryptoProvider;
use tempfile::TempDir;

/// Fails with what the program said.
pub fn run(command: &mut Command) -> Result<()> {
    let program = command.get_program().display().to_string();
    let output = command.stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {program}; is it on PATH?"))?;
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    ensure!(output.status.success(), "{program} failed: {}", said.trim());
    Ok(())
}

/// The first of these programs that is on `PATH`.
pub fn find_on_path(names: &[&str]) -> Option<PathBuf> {
    let folders = Vec::from_iter(env::split_paths(&env::var_os("PATH")?));
    let paths = names.iter().flat_map(|name| folders.iter().map(move |folder| folder.join(name)));
    paths.map(|path| path.with_extension(env::consts::EXE_EXTENSION)).find(|path| path.is_file())
}

/// A temporary folder that is closed to other users, since it will hold keys or history.
pub fn private_folder(name: &str) -> Result<TempDir> {
    let prefix = format!("atamaraw-{name}-");
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix(&prefix).tempdir().context("cannot create a temporary folder")
}

// It is deprecated for lacking post-quantum key exchange, and the alternative is a large C build.
/// The ciphers of every TLS client and server here.
#[allow(deprecated)]
pub fn tls_provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}
