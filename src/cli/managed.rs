//! `atamaraw` with no command, as tor starts it.

use std::process::ExitCode;

use anyhow::bail;

use super::arguments::ProfileArguments;
use crate::{link, pt};

pub fn run(arguments: ProfileArguments, unsafe_logging: bool) -> ExitCode {
    let client = Box::new(move || {
        let profile = arguments.load()?;
        link::Client::new(profile.plan.clone(), profile.oracle())
    });
    pt::run(pt::Options { client, unsafe_logging, usage_error: None })
}

/// tor hides stderr, so a mistake in torrc has to be reported through the protocol.
pub fn refuse(error: &clap::Error) -> ExitCode {
    let message = error.to_string();
    let cause = message.lines().next().unwrap_or_default().trim_start_matches("error: ");
    pt::run(pt::Options {
        client: Box::new(|| bail!("the command line did not parse")),
        unsafe_logging: false,
        usage_error: Some(cause.to_owned()),
    })
}
