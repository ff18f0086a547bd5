//! `atamaraw` with no command, as tor starts it.

use std::process::ExitCode;

use anyhow::bail;
use atamaraw_transport::{link, pt};

use super::arguments::ProfileArguments;

#[derive(clap::Args)]
pub struct TransportArguments {
    #[command(flatten)]
    profile: ProfileArguments,

    /// On a client, keep coarse totals of real and padding bytes for `cost`
    #[arg(long)]
    keep_totals: bool,

    /// On a bridge, serve Prometheus metrics at this port on loopback
    #[arg(long, value_name = "[IP:]PORT")]
    metrics: Option<pt::metrics::Address>,

    /// Leave addresses in tor's log, and add debugging lines
    #[arg(long)]
    unsafe_logging: bool,

    /// Run with no defence, as the control that `measure --compare` starts
    #[cfg(feature = "research")]
    #[arg(long, hide = true, conflicts_with = "profile")]
    unshaped_control: bool,
}

pub fn run(arguments: TransportArguments) -> ExitCode {
    let TransportArguments { profile, keep_totals, metrics, unsafe_logging, .. } = arguments;
    let client = Box::new(move || {
        #[cfg(feature = "research")]
        if arguments.unshaped_control {
            tracing::warn!("--unshaped-control is for measurements: it defends against nothing");
            return link::Client::unshaped();
        }
        let profile = profile.load()?;
        link::Client::new(profile.plan.clone(), profile.oracle())
    });
    pt::run(pt::Options { client, unsafe_logging, keep_totals, metrics, usage_error: None })
}

/// tor hides stderr, so a mistake in torrc has to be reported through the protocol.
pub fn refuse(error: &clap::Error) -> ExitCode {
    let message = error.to_string();
    let cause = message.lines().next().unwrap_or_default().trim_start_matches("error: ");
    pt::run(pt::Options {
        client: Box::new(|| bail!("the command line did not parse")),
        unsafe_logging: false,
        keep_totals: false,
        metrics: None,
        usage_error: Some(cause.to_owned()),
    })
}
