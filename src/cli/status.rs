//! `atamaraw status`

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use atamaraw_profile::size::Size;
use atamaraw_transport::pt::counts::{LineBalance, STEP};
use atamaraw_transport::pt::report::{Month, Report};
use atamaraw_transport::setup::Host;
use atamaraw_transport::setup::status::{
    BridgeStatus, HostStatus, Service, Source, Status, Subject, Verdict,
};

use super::cost::print_counts;
use super::report::{self, notice};

#[derive(clap::Args)]
#[command(
    after_long_help = "Exit status on a client: 0 protected, 3 bridges are off, 4 another bridge or \
    connection, 5 the transport is not running, 6 the bridge is unreachable, 7 the monthly cap is \
    reached, 8 not connected, 9 cannot tell, 10 pages are split over two bridges. On a bridge: 0 serving, \
    5 the transport is not running, 6 it cannot reach tor, 7 a limit on bytes is reached, 9 cannot tell."
)]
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
        Status::of(Subject { host, config: config.as_deref(), data: data_dir.as_deref() })?;
    // A reader that has gone must not turn the verdict into a success.
    let _ = match &status {
        _ if json => report::json(out, &status),
        Status::Client(status) => print_client(status, out),
        Status::Bridge(status) => print_bridge(status, out),
    };
    Ok(ExitCode::from(status.code()))
}

fn print_client(status: &HostStatus, out: &mut impl Write) -> Result<()> {
    let is_weak = status.disclosure.as_ref().is_some_and(|disclosure| disclosure.is_weak);
    let headline = match status.verdict {
        Verdict::Protected if is_weak => "PROTECTED, BUT WEAKLY",
        Verdict::Protected => "PROTECTED",
        Verdict::NotConnected => "NOT CONNECTED",
        Verdict::Unknown => "CANNOT TELL",
        _ => "NOT PROTECTED",
    };
    writeln!(out, "{headline}: {}\n", status.reason)?;
    if let Some(disclosure) = &status.disclosure {
        if status.protected {
            writeln!(out, "{}\n{}\n", disclosure.shows, disclosure.hides)?;
        }
        disclosure.warning.iter().try_for_each(|warning| writeln!(out, "{warning}\n"))?;
    }
    match &status.transport {
        None => row(out, "Transport", "does not answer")?,
        Some(report) => {
            let profile = report.profile.as_deref().unwrap_or("none").escape_debug();
            row(
                out,
                "Transport",
                &format!("running, version {}, profile {profile}", report.version),
            )?;
            row(
                out,
                "Link",
                &link(report, status.bridges.iter().any(|bridge| bridge.state == "up")),
            )?;
            if let Some(Month { cap_bytes, used_bytes, .. }) = report.month {
                row(
                    out,
                    "This month",
                    &format!("at most {} of {}", Size(used_bytes), Size(cap_bytes)),
                )?;
            }
        }
    }
    for bridge in &status.bridges {
        let cause = bridge.cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default();
        row(out, "Bridge", &format!("{}: {}{cause}", bridge.name, bridge.state))?;
    }
    let routes = status.other_routes.join("; ");
    let none = if status.verdict == Verdict::Unknown { "none seen" } else { "none" };
    row(out, "Other routes", if routes.is_empty() { none } else { &routes })?;
    let source = match (status.source, status.host) {
        (Source::ControlPort, _) => "the control port of the tor that has",
        (Source::Configuration, Host::TorBrowser) => "the browser's saved settings, and",
        (Source::Configuration, _) => "the configuration in",
    };
    row(out, "Learnt from", &format!("{source} {}", status.config))?;
    status.notes.iter().for_each(|note| notice(format_args!("\n{note}")));
    Ok(())
}

fn link(report: &Report, is_heard: bool) -> String {
    let Some(version) = report.wire_version.filter(|_| is_heard) else {
        return "down".into();
    };
    let pace = match report.link_too_slow {
        true => "has been too slow for the plan, so pages take longer",
        false => "has kept up with the plan",
    };
    format!("up, wire version {version}, {pace}")
}

fn print_bridge(status: &BridgeStatus, out: &mut impl Write) -> Result<()> {
    let headline = match status.verdict {
        Service::Serving => "SERVING",
        Service::Unknown => "CANNOT TELL",
        _ => "NOT SERVING",
    };
    writeln!(out, "{headline}: {}\n", status.reason)?;
    let is_running = !status.listening.is_empty();
    if is_running {
        let listening = Vec::from_iter(status.listening.iter().map(ToString::to_string));
        row(out, "Listening on", &listening.join(" and "))?;
        status
            .address
            .iter()
            .try_for_each(|address| row(out, "Its lines name", &address.to_string()))?;
        let reached = match status.was_reached {
            true => "yes: it has been reached from another machine since it started",
            false => "not shown yet: run `atamaraw check` with its line on another machine",
        };
        row(out, "Reachable", reached)?;
    }
    if let Some(counts) = &status.counts {
        for line in counts.lines.iter().filter(|line| is_running && !line.revoked) {
            row(out, "Line", &format!("{}: {}", line.name, presence(line)))?;
        }
        writeln!(out)?;
        print_counts(counts, out)?;
        notice(format_args!(
            "\nThe counts move in steps of {}, and no time of any visit is kept.",
            Size(STEP)
        ));
    }
    status.notes.iter().for_each(|note| notice(format_args!("\n{note}")));
    Ok(())
}

fn presence(line: &LineBalance) -> &'static str {
    match (line.has_linked, line.balance.used_bytes) {
        (true, _) => "has got in since the bridge started",
        (false, 0) => "has not got in since the bridge started",
        (false, _) => "got in this month, before the bridge last started",
    }
}

fn row(out: &mut impl Write, label: &str, text: &str) -> Result<()> {
    Ok(writeln!(out, "{label:<16}{text}")?)
}
