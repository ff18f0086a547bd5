//! Shows the defence at work on generated loads, over real sockets.

mod examples;
mod view;

use std::io::Write;

use anyhow::{Context, Result};
use atamaraw_profile::Loaded;
use atamaraw_transport::link;
use tokio::runtime::Runtime;

use self::examples::Examples;
pub use self::examples::switching_load;
use crate::measure::{Capture, replay};
use crate::progress::notice;
use crate::trace::Trace;

/// Loads a few generated pages in real time, and prints what an observer saw of each.
pub fn run(profile: &Loaded, out: &mut impl Write) -> Result<()> {
    notice("Generating pages...");
    let examples = Examples::find(profile)?;
    let loads: Vec<&Trace> = examples.twins.iter().chain(&examples.switcher).collect();
    notice(format_args!(
        "Loading {} of them through a real client and bridge on loopback, in real time...",
        loads.len()
    ));
    let client = link::Client::new(profile.plan.clone(), profile.oracle())?;
    let runtime = Runtime::new().context("cannot start the runtime")?;
    let running: Vec<_> = loads
        .iter()
        .map(|load| runtime.spawn(replay(client.clone(), load.cells.clone())))
        .collect();
    let captures = running.into_iter().map(|replay| runtime.block_on(replay)?);
    let captures: Vec<Capture> = captures.collect::<Result<_>>()?;
    profile.check()?;
    Ok(view::show(out, &loads, &captures)?)
}
