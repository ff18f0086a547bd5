//! Whether tor's circuits survive the plan, under the public network's settings. Needs `tor` and
//! `tor-gencert` on `PATH`.
//!
//!     cargo bench --bench circuits [-- PROFILE]

#![allow(clippy::print_stdout, clippy::unwrap_used)]

#[path = "../tests/support/tornet/mod.rs"]
mod tornet;

use std::io::{self, Read};
use std::net::TcpListener;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use atamaraw_research::measure::wiring::{Line, Relay, SharedLine};
use tornet::{Bridge, Network, WebServer};

fn main() {
    let profile = std::env::args().skip(1).find(|word| word != "--bench").unwrap_or("web".into());
    let (network, profile) = (&Network::start(), &profile);
    thread::scope(|scope| {
        for round_trip in [100, 400] {
            scope.spawn(move || interrupted_download(network, profile, round_trip));
        }
        for learns in [true, false] {
            scope.spawn(move || seven_circuits(network, profile, learns));
        }
    });
}

fn relay(bridge: &Bridge, line: impl Into<SharedLine>) -> Relay {
    Relay::start(TcpListener::bind("127.0.0.1:0").unwrap(), bridge.address, line).unwrap()
}

/// A download at full speed leaves tor with a large window, all of which reaches the bridge at once
/// when the server has paused until the plan rests, or when the link dips.
fn interrupted_download(network: &Network, profile: &str, round_trip: u64) {
    const PART: u64 = 40_000_000;
    let (bridge, usual) = (network.bridge(&[]), Line::delay(Duration::from_millis(round_trip)));
    let line = SharedLine::from(usual);
    let relay = relay(&bridge, line.clone());
    let client = network.client_of(&bridge.line(relay.address), profile, &[]);
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut stream = client.connect(server.local_addr().unwrap().port());
    thread::spawn(move || -> io::Result<u64> {
        let mut stream = server.accept()?.0;
        io::copy(&mut io::repeat(0).take(PART), &mut stream)?;
        sleep(Duration::from_secs(30));
        io::copy(&mut io::repeat(0).take(PART), &mut stream)
    });

    let mut read = |bytes| io::copy(&mut (&mut stream).take(bytes), &mut io::sink()).unwrap_or(0);
    let (ramp, started) = (read(PART * 3 / 4), Instant::now());
    let first = ramp + read(PART / 4);
    let speed = (PART / 4) as f64 / 1e6 / started.elapsed().as_secs_f64();
    let after_pause = read(PART * 3 / 4);
    let now = Instant::now();
    line.set(Line { dip: Some((now, now + Duration::from_secs(10), 30_000.0)), ..usual });
    let [first, after_pause, after_dip] =
        [first, after_pause, read(PART / 4)].map(|it| it / 1_000_000);
    println!(
        "a download over {round_trip} ms: {first} MB of 40 at up to {speed:.1} MB/s, then {after_pause} of 30 after a pause, \
         and {after_dip} of 10 after a dip"
    );
}

/// A client that has learnt its timeout elsewhere, from builds of about 450 ms, opens seven sites at
/// once on a link that rests.
fn seven_circuits(network: &Network, profile: &str, learns: bool) {
    let (bridge, server) = (network.bridge(&[]), WebServer::serve(vec![0; 100]));
    let relay = relay(&bridge, Line::delay(Duration::from_millis(140)));
    let client = &network.client_prepared(&bridge.line(relay.address), profile, |node| {
        node.set([format!(
            "LearnCircuitBuildTimeout {}\nLog [circ]debug stdout",
            u8::from(learns)
        )]);
        let bins =
            (0..30).map(|bin| format!("CircuitBuildTimeBin {} {}\n", 385 + 10 * bin, 30 - bin));
        node.write("state", format!("TotalBuildTimes 465\n{}", String::from_iter(bins)).as_bytes());
    });

    let port = server.address.port();
    // At the idle rate, and then at a later step of rest.
    for (round, wait) in [20, 20, 20, 240].into_iter().enumerate() {
        sleep(Duration::from_secs(wait));
        let timeouts = || client.tor.log().matches("Deciding to timeout circuit").count();
        let (before, started) = (timeouts(), Instant::now());
        thread::scope(|scope| {
            for site in 0..7 {
                scope.spawn(move || client.connect_as(&format!("{round}-{site}"), port));
            }
        });
        println!(
            "LearnCircuitBuildTimeout {}, after {wait} s of rest: 7 streams opened in \
             {:.1} s, and {} circuits timed out",
            u8::from(learns),
            started.elapsed().as_secs_f64(),
            timeouts() - before
        );
    }
}
