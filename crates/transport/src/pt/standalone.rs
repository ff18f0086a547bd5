//! A bridge that tor has not started, and that logs to stderr.

use std::io::{self, Write};

use anyhow::{Context, Result};

use super::bridge::{Bridge, Config};
use super::orport::OrPort;
use super::output::{Line, Output};
use super::{log, state};
use crate::{link, platform};

/// Serves until a signal asks it to end.
pub fn run(config: Config, unsafe_logging: bool) -> Result<()> {
    let output = Output::start_with(write).context("cannot start a thread")?;
    log::install(output.clone(), unsafe_logging);
    let outcome = serve(config);
    output.flush();
    outcome
}

fn serve(config: Config) -> Result<()> {
    if let OrPort::Extended { cookie_file, .. } = &config.orport
        && let Err(error) = std::fs::File::open(cookie_file)
    {
        // No error, since tor may be starting at the same time.
        let path = cookie_file.display();
        tracing::warn!("no client can be served until {path} can be read: {error}");
    }
    let runtime = link::runtime().context("cannot start the runtime")?;
    runtime.block_on(async {
        let signals = platform::Signals::watch().context("cannot watch for signals")?;
        let folder = config.folder.clone();
        if let Line::BridgeMethod(address, cert) = Bridge::new(config)?.listen()? {
            // tor knows nothing of this port, so `bridge-line` learns it from the file.
            state::write_bridge_line(&folder, &cert, Some(address));
            tracing::info!("listening on port {}", address.port());
        }
        signals.received().await;
        Ok(())
    })
}

fn write(line: &Line) {
    if let Line::Log(severity, message) = line {
        let message = message.replace(char::is_control, " ");
        let _ = io::stderr().write_all(format!("{}: {message}\n", severity.name()).as_bytes());
    }
}
