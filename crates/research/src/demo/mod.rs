//! Shows the defence at work on generated loads, over real sockets.

mod examples;
mod view;

use std::io::Write;

use anyhow::{Context, Result};
use atamaraw_profile::Loaded;
use atamaraw_transport::link;
use tokio::runtime::Runtime;

use self::examples::Examples;
pub use self::examples::Switcher;
use crate::measure::{Capture, replay};
use crate::progress::notice;
use crate::trace::Trace;

/// Loads a few generated pages in real time, and prints what an observer saw of each.
pub fn run(profile: &Loaded, out: &mut impl Write) -> Result<()> {
    notice("Generating pages...");
    let examples = Examples::find(profile)?;
    let twins = examples.twins.iter().map(|load| (load, profile.oracle()));
    let switcher = examples.switcher.iter().map(|it| (&it.load, Some(it.oracle.clone())));
    let (loads, oracles): (Vec<&Trace>, Vec<_>) = twins.chain(switcher).unzip();
    notice(format_args!(
        "Loading {} of them through a real client and bridge on loopback, in real time...",
        loads.len()
    ));
    let runtime = Runtime::new().context("cannot start the runtime")?;
    let start = |(load, oracle): (&&Trace, _)| {
        let client = link::Client::new(profile.plan.clone(), oracle)?;
        Ok(runtime.spawn(replay(client, load.cells.clone())))
    };
    let running: Vec<_> = loads.iter().zip(oracles).map(start).collect::<Result<_>>()?;
    let captures = running.into_iter().map(|replay| runtime.block_on(replay)?);
    let captures: Vec<Capture> = captures.collect::<Result<_>>()?;
    profile.check()?;
    let is_told = examples.switcher.as_ref().is_some_and(|it| it.is_told);
    Ok(view::show(out, &loads, &captures, &profile.plan, is_told)?)
}
