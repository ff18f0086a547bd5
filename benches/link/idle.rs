//! The frames of a real tor that has loaded one page and is then left alone, with link padding on.

use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::{Micros, SECOND};
use atamaraw_proto::wire::FRAME_LEN;

use crate::stamps::{Tap, now};
use crate::tornet::{Network, WebServer};

pub fn run(minutes: u64, profiles: &[String]) -> Result<()> {
    let network = Network::start();
    let bridge = network.bridge(&[]);
    let server = WebServer::serve(vec![0; 10_000]);
    let clients: Vec<_> = (profiles.iter())
        .map(|profile| {
            let tap = Tap::start(bridge.address);
            let client =
                network.client_of(&bridge.line(tap.address), profile, &["ConnectionPadding 1"]);
            client.fetch(&server);
            (profile, tap, client)
        })
        .collect();
    // The page's own segment is not idleness.
    thread::sleep(Duration::from_secs(60));

    let started = now();
    for passed in (1..=minutes).filter(|passed| passed % 10 == 0 || *passed == minutes) {
        thread::sleep(Duration::from_micros(
            (started + passed * 60 * SECOND).saturating_sub(now()),
        ));
        for (profile, tap, _) in &clients {
            let mut times: Vec<Micros> = tap.frames().concat();
            times.retain(|&time| time >= started);
            times.sort_unstable();
            let runs = times.chunk_by(|earlier, later| later - earlier < 1200 * 1000);
            let segments: Vec<_> = runs.filter(|run| run.len() > 20).collect();
            let in_segments: usize = segments.iter().map(|run| run.len()).sum();
            let openings: Vec<_> = segments.iter().map(|run| (run[0] - started) / SECOND).collect();
            println!(
                "{profile}, {passed} min: {:.2} MB an hour; {} lone frames, and {in_segments} in \
                 segments that opened at {openings:?} s",
                (times.len() * FRAME_LEN) as f64 / 1e6 * 60.0 / passed as f64,
                times.len() - in_segments,
            );
        }
    }
    for (profile, tap, client) in &clients {
        let before = tap.frames()[1].len();
        client.fetch(&server);
        ensure!(tap.frames()[1].len() > before, "{profile} had left the tapped link");
    }
    Ok(())
}
