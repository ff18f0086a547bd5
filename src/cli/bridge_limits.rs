//! `atamaraw bridge-limits`

use std::io::Write;

use anyhow::{Context, Result};
use atamaraw_transport::pt::limits::Options;
use atamaraw_transport::pt::running::Run;

use super::bridge_line::{Folders, warn_unless_running};

#[derive(clap::Args)]
pub struct Arguments {
    /// A limit as in ServerTransportOptions, such as monthly-bytes=2TB, daily-bytes=none or
    /// KEY=default. It overrides torrc and --limit, also after a restart
    #[arg(value_name = "KEY=VALUE")]
    set: Vec<String>,

    /// Leave this limit to torrc or --limit again
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,

    #[command(flatten)]
    folders: Folders,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let state = &arguments.folders.state();
    let options = Run::latest(state)?.map(|run| run.options);
    let options = if arguments.set.is_empty() && arguments.unset.is_empty() {
        options.with_context(|| {
            format!(
                "no bridge of this version has run on {}; name its folder with --data-dir",
                state.display()
            )
        })?
    } else {
        Options::edit(state, &Options::from_words(&arguments.set)?, &arguments.unset)?;
        warn_unless_running(state);
        options.unwrap_or_default()
    };
    let overrides = Options::read(state)?;
    for (key, value) in options.overridden_by(&overrides).with_defaults() {
        let source = match (overrides.limits.contains_key(key), options.limits.contains_key(key)) {
            (true, _) => "set with bridge-limits",
            (false, true) => "set at the start",
            (false, false) => "default",
        };
        writeln!(out, "{key}={value}  ({source})")?;
    }
    Ok(())
}
