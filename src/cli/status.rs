//! `atamaraw status`

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use atamaraw_transport::pt::report::{Month, Report};
use atamaraw_transport::setup::Host;
use atamaraw_transport::setup::status::{HostStatus, Source, Subject};

use super::report::{self, notice};

#[derive(clap::Args)]
#[command(after_long_help = "Exit status: 0 protected, 3 bridges are off, 4 another bridge or \
    connection, 5 the transport is not running, 6 the bridge is unreachable, 7 the monthly cap is \
    reached, 8 not connected, 9 cannot tell.")]
pub struct Arguments {
    /// The program that starts the transport [default: the one that is set up]
    #[arg(value_enum)]
    host: Option<Host>,

    /// The configuration file, or Tor Browser's folder [default: look in the usual places]
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,

    /// The host's data folder, if its configuration does not name it
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<ExitCode> {
    let Arguments { host, config, data_dir, json } = arguments;
    let status =
        HostStatus::of(Subject { host, config: config.as_deref(), data: data_dir.as_deref() })?;
    // A reader that has gone must not turn the verdict into a success.
    let _ = if json { report::json(out, &status) } else { print(&status, out) };
    Ok(ExitCode::from(status.verdict as u8))
}

fn print(status: &HostStatus, out: &mut impl Write) -> Result<()> {
    let headline = if status.protected { "PROTECTED" } else { "NOT PROTECTED" };
    writeln!(out, "{headline}: {}\n", status.reason)?;
    let mut row = |label: &str, text: &str| writeln!(out, "{label:<14}{text}");
    match &status.transport {
        None => row("Transport", "does not answer")?,
        Some(report) => {
            let profile = report.profile.as_deref().unwrap_or("none").escape_debug();
            row("Transport", &format!("running, version {}, profile {profile}", report.version))?;
            row("Link", &link(report))?;
            if let Some(Month { cap_bytes, used_bytes, .. }) = report.month {
                let [used, cap] = [used_bytes, cap_bytes].map(|bytes| bytes as f64 / 1e6);
                row("This month", &format!("about {used:.0} MB of {cap}"))?;
            }
        }
    }
    let routes = status.other_routes.join("; ");
    row("Other routes", if routes.is_empty() { "none" } else { &routes })?;
    let source = match (status.source, status.host) {
        (Source::ControlPort, _) => "the control port of the tor that has",
        (Source::Configuration, Host::TorBrowser) => "the browser's saved settings, and",
        (Source::Configuration, _) => "the configuration in",
    };
    row("Learnt from", &format!("{source} {}", status.config))?;
    status.notes.iter().for_each(|note| notice(format_args!("\n{note}")));
    Ok(())
}

fn link(report: &Report) -> String {
    let Some(version) = report.wire_version.filter(|_| report.links > 0) else {
        return "down".into();
    };
    let pace = match (report.link_too_slow, version) {
        (true, _) => "has been too slow for the plan, so pages take longer",
        (false, 1) => "which cannot tell whether it keeps up with the plan",
        (false, _) => "has kept up with the plan",
    };
    format!("up, wire version {version}, {pace}")
}
