//! The wire bytes of a real tor that has loaded one page and is then left alone.
//!
//! Both tors pad the link, and their logs show that they did. The private network makes a consensus
//! each hour, as the public one does, but a much smaller one.

use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::{Micros, SECOND};

use crate::stamps::{Tap, now};
use crate::tornet::{BINARY, Client, Network, Tor, WebServer};

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, default_value_t = 60)]
    minutes: u64,
    #[arg(long, default_values = ["web"])]
    profile: Vec<String>,
    /// Another build to run
    #[arg(long, default_value = BINARY)]
    program: String,
}

/// One tor, whose link is counted from the moment at which its page had arrived.
struct Idler {
    name: String,
    tap: Tap,
    client: Client,
    since: Micros,
    consensuses_before: usize,
}

/// Each profile runs under a settled tor, and under a new one that still builds the test circuits
/// from which it learns its timeout.
pub fn run(options: &Options) -> Result<()> {
    let network = Network::running(&options.program);
    let bridge = network.bridge(&[LOG]);
    let server = WebServer::serve(vec![0; 10_000]);
    let mut clients = Vec::new();
    for profile in &options.profile {
        for (age, learning) in [("settled", 0), ("new", 1)] {
            let tap = Tap::start(bridge.address);
            let learning = format!("LearnCircuitBuildTimeout {learning}");
            let torrc = ["ConnectionPadding 1", LOG, KEEPS_ITS_LINK, &learning];
            let client = network.client_of(&bridge.line(tap.address), profile, &torrc);
            clients.push((format!("{profile}, {age} tor"), tap, client));
        }
    }
    let idlers = Vec::from_iter(clients.into_iter().map(|(name, tap, client)| {
        client.fetch(&server);
        let consensuses_before = times_logged(&client.tor, CONSENSUS);
        Idler { name, tap, client, since: now(), consensuses_before }
    }));

    let started = now();
    for minute in 1..=options.minutes {
        thread::sleep(Duration::from_micros((started + minute * MINUTE).saturating_sub(now())));
        idlers.iter().try_for_each(|idler| idler.report(minute))?;
    }
    let from_bridge = times_logged(&bridge.tor, PADDING_CELL);
    println!("the bridge's tor sent {from_bridge} padding cells on all its links");
    for Idler { name, client, .. } in &idlers {
        ensure!(times_logged(&client.tor, PADDING_CELL) + from_bridge > 0, "{name}: no padding");
        let fetched = thread::scope(|scope| scope.spawn(|| client.fetch(&server)).join());
        println!("{name}: a last page {}", if fetched.is_ok() { "loaded" } else { "FAILED" });
    }
    Ok(())
}

impl Idler {
    /// Prints the totals up to the end of this minute.
    fn report(&self, minute: u64) -> Result<()> {
        let (name, end) = (&self.name, self.since + minute * MINUTE);
        let mut records = self.tap.records().concat();
        records.retain(|record| (self.since..end).contains(&record.time));
        let is_alive = records.iter().any(|record| record.time > end - MINUTE / 4);
        ensure!(is_alive, "{name}: the tapped link has ended");
        let bytes: usize = records.iter().map(|record| record.length).sum();
        println!(
            "{name}, minute {minute}: {:.2} MB so far, in {} records; tor has sent {} padding cells \
             and fetched {} consensuses",
            bytes as f64 / 1e6,
            records.len(),
            times_logged(&self.client.tor, PADDING_CELL),
            times_logged(&self.client.tor, CONSENSUS) - self.consensuses_before,
        );
        Ok(())
    }
}

fn times_logged(tor: &Tor, text: &str) -> usize {
    tor.log().matches(text).count()
}

const MINUTE: Micros = 60 * SECOND;
const LOG: &str = "Log [or]debug [dir]info stdout";
/// An unused tor closes its link after 30 to 60 minutes, which would flatter the count.
const KEEPS_ITS_LINK: &str = "CircuitsAvailableTimeout 24 hours";
const PADDING_CELL: &str = "Sending netflow keepalive";
const CONSENSUS: &str = "Successfully loaded consensus";
