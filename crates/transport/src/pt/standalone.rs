//! Runs a bridge that tor has not started, for `atamaraw bridge`.
//!
//! It is the same bridge as the managed one, but it takes its settings from the command line, logs
//! to stderr, and ends on a signal.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::bridge::{BridgeConfig, PreparedBridge};
use super::log;
use super::orport::OrPort;
use super::output::{Output, OutputLine};
use crate::link;
use crate::platform::{self, Stop};

/// Serves until a signal asks it to end. After SIGINT, open paths have `patience`.
pub fn run(config: BridgeConfig, patience: Duration, unsafe_logging: bool) -> Result<()> {
    let output = Output::start_with(write).context("cannot start a thread")?;
    log::install(output.clone(), unsafe_logging);
    let outcome = serve(config, patience);
    output.flush();
    outcome
}

fn serve(config: BridgeConfig, patience: Duration) -> Result<()> {
    if let OrPort::Extended { cookie_file, .. } = &config.orport
        && let Err(error) = std::fs::File::open(cookie_file)
    {
        // No error, since tor may be starting at the same time.
        let path = cookie_file.display();
        tracing::warn!("no client can be served until {path} can be read: {error}");
    }
    let rounds = Arc::new(link::Rounds::default());
    let runtime = rounds.runtime().context("cannot start the runtime")?;
    let bridge = runtime.block_on(async {
        let mut signals = platform::Signals::watch().context("cannot watch for signals")?;
        platform::on_hangup(|| tracing::warn!("{NO_RELOAD}"))
            .context("cannot watch for signals")?;
        let bridge = PreparedBridge::new(config, rounds)?.listen(false)?;
        for address in &bridge.addresses {
            tracing::info!("listening on port {}", address.port());
        }
        if signals.received().await == Stop::Gently {
            tokio::select! {
                () = bridge.let_paths_end(patience) => {}
                _ = signals.received() => {}
            }
        }
        anyhow::Ok(bridge)
    })?;
    // The links close first, so that their last bytes are in the count.
    runtime.shutdown_background();
    drop(bridge);
    Ok(())
}

const NO_RELOAD: &str = "SIGHUP reloads nothing: options are read only at the start. `atamaraw \
                         bridge-limits KEY=VALUE` changes a limit at once";

fn write(line: &OutputLine) {
    if let OutputLine::Log(severity, message) = line {
        let message = message.replace(char::is_control, " ");
        let _ = io::stderr().write_all(format!("{}: {message}\n", severity.name()).as_bytes());
    }
}
