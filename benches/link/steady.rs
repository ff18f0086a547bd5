//! One real client and bridge, with data in every frame.

use std::io::{self, Read};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::Micros;

use crate::managed::{self, Bridge, Client};
use crate::stamps::{Lateness, Tap};

pub fn run(duration: Duration) -> Result<()> {
    let (orport, address) = managed::listen();
    let (client, bridge) = (Client::start("tamaraw-40-12-100"), Bridge::start(address));
    let tap = Tap::start(bridge.address);
    for tor in [client.connect_via(tap.address, &bridge.cert), managed::accept(&orport)] {
        let reader = tor.try_clone()?;
        thread::spawn(move || io::copy(&mut io::repeat(0).take(u64::MAX), &mut &tor));
        thread::spawn(move || io::copy(&mut &reader, &mut io::sink()));
    }
    thread::sleep(duration);

    for ((name, interval), times) in
        [("client", 40_000), ("bridge", 12_000)].into_iter().zip(tap.times())
    {
        let slots = duration.as_micros() as usize / interval as usize;
        ensure!(
            times.len() >= slots * 99 / 100,
            "the {name} sent {} of {slots} frames",
            times.len()
        );
        // The client sets its clock anew by the bridge's first record.
        let times = &times[times.len().min(10)..];
        // No frame is early, so the most punctual one shows where the slots lie.
        let origins: Vec<Micros> =
            times.iter().zip(0..).map(|(time, n)| time - n * interval).collect();
        let origin = origins.iter().copied().min().unwrap_or(0);
        let lateness =
            |part: &[Micros]| Lateness::new(part.iter().map(|time| time - origin).collect());
        let tenth = origins.len() / 10;
        let [first, last] = [&origins[..tenth], &origins[origins.len() - tenth..]]
            .map(|part| lateness(part).milliseconds_at(0.5));
        println!("{name}: {}", lateness(&origins));
        println!(
            "{name}: the median moved by {:+.3} ms from the first tenth to the last",
            last - first
        );
    }
    Ok(())
}
