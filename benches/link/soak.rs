//! People who browse through one bridge, come and go, while strangers call and lines change.

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_research::pages::{self, Page};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::browsing::{self, Stream};
use crate::managed::{self, Bridge, Launch};
use crate::process;

#[derive(clap::Args)]
pub struct Options {
    /// A folder of HAR files
    pages: PathBuf,
    /// The mean memory of the last 5 minutes is held against that of minutes 6 to 10, or of the
    /// middle of a shorter run
    #[arg(long, default_value_t = 120, value_parser = clap::value_parser!(u32).range(2..))]
    minutes: u32,
    #[arg(long, default_value_t = 100)]
    clients: usize,
    /// Named lines, which the clients share with the original one
    #[arg(long, default_value_t = 9)]
    lines: usize,
    /// The mean time in seconds for which a client stays connected after its visit's last page
    #[arg(long, default_value_t = 600.0)]
    idle: f64,
    /// The mean time in seconds for which it then stays away
    #[arg(long, default_value_t = 60.0)]
    away: f64,
    /// Another build to run
    #[arg(long, default_value = managed::BINARY)]
    program: String,
}

struct World {
    pages: Vec<Page>,
    socks: SocketAddr,
    bridge: SocketAddr,
    idle: f64,
    away: f64,
    ends: Instant,
    visits: AtomicU64,
    connected: AtomicU64,
    loads: AtomicU64,
    bytes: AtomicU64,
}

pub fn run(options: &Options) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(soak(options))
}

async fn soak(options: &Options) -> Result<()> {
    let pages = pages::read(&options.pages, &Default::default())?;
    let (failed, mut failures) = mpsc::unbounded_channel();
    let program = || Command::new(&options.program);
    let mut bridge =
        Launch::bridge_from(program(), browsing::serve(failed.clone()).await?).start_bridge();
    let mut client = Launch::client_from(program(), "web").start_client();
    std::fs::write(bridge.process.folder().join("fingerprint"), format!("Unnamed {:040}", 0))?;
    let mut certs = vec![bridge.cert.clone()];
    for number in 0..options.lines {
        let line = bridge_line(options, &bridge, &format!("--add line{number}"))?;
        certs.push(line.split_once("cert=").context("no cert")?.1.trim().to_owned());
    }
    sleep(Duration::from_secs(3)).await;

    let started = Instant::now();
    let [visits, connected, loads, bytes] = Default::default();
    let (socks, ends) = (client.socks, started + options.minutes * MINUTE);
    let Options { idle, away, .. } = *options;
    let world = Arc::new(World {
        pages,
        socks,
        bridge: bridge.address,
        idle,
        away,
        ends,
        visits,
        connected,
        loads,
        bytes,
    });
    let settled = (options.minutes / 2).min(10);
    let mut people = JoinSet::new();
    for cert in certs.into_iter().cycle().take(options.clients) {
        let (world, failed) = (world.clone(), failed.clone());
        people.spawn(async move {
            // All arrive in the first half of the time to settle, and at about the later pace of pages.
            let mut pages = 1;
            world.pause((settled * MINUTE).mul_f64(rand::random_range(0.0..0.5))).await;
            while Instant::now() < world.ends {
                let _ = world.visit(&cert, pages).await.map_err(|error| failed.send(error));
                world.pause(exponential(world.away)).await;
                pages = rand::random_range(1..=5);
            }
        });
    }

    let (id, mut memory, mut faults) = (bridge.process.id(), Vec::new(), 0);
    let mut report = |when: &str| -> Result<(f64, u64)> {
        while let Ok(error) = failures.try_recv() {
            println!("FAULT: {error:#}");
            faults += 1;
        }
        // The kernel drops pages of the program's file at will, and they would dilute any growth.
        let kib = process::anonymous_kib(id)?;
        let cpu = [id, client.process.id(), std::process::id()]
            .map(|id| process::cpu_time(id).unwrap_or_default().as_secs_f64());
        println!(
            "{when}: {} KiB ({kib} anonymous), {} descriptors, {} connected; so far {} visits, {} pages, {} MB checked, {faults} faults; \
             CPU {:.1} s bridge, {:.1} s client, {:.1} s harness",
            process::resident_kib(id)?,
            process::descriptors(id)?,
            world.connected.load(Relaxed),
            world.visits.load(Relaxed),
            world.loads.load(Relaxed),
            world.bytes.load(Relaxed) / 1_000_000,
            cpu[0],
            cpu[1],
            cpu[2]
        );
        Ok((kib, faults))
    };
    report("at the start")?;
    for minute in 1..=options.minutes {
        let action = if minute % 2 == 1 { "--add" } else { "--revoke" };
        bridge_line(options, &bridge, &format!("{action} guest"))?;
        for _ in 0..5 {
            managed::dial(bridge.address).write_all(&vec![7; rand::random_range(0..2000)])?;
        }
        sleep_until(started + minute * MINUTE).await;
        memory.push(report(&format!("minute {minute}"))?.0);
    }
    people.join_all().await;
    sleep(MINUTE / 2).await;
    let (_, faults) = report("after the last has left")?;
    for line in [bridge.process.stop(), client.process.stop()].concat() {
        if line.starts_with("LOG") && !line.contains("lines have changed") {
            println!("{line}");
        }
    }

    // A single reading follows the number of pages that happen to be loading.
    let mean_up_to = |minute: usize| {
        let readings = &memory[minute.saturating_sub(5)..minute];
        readings.iter().sum::<f64>() / readings.len() as f64
    };
    let (early, last) = (mean_up_to(settled as usize), mean_up_to(memory.len()));
    let change = 100.0 * (last / early - 1.0);
    let passed = faults == 0 && change.abs() <= 10.0 && world.loads.load(Relaxed) > 0;
    println!(
        "VERDICT: {}: {faults} faults; {early:.0} anonymous KiB up to minute {}, {last:.0} KiB up to minute {} ({change:+.1}%)",
        if passed { "passed" } else { "FAILED" },
        settled,
        memory.len()
    );
    ensure!(passed, "the soak failed");
    Ok(())
}

impl World {
    async fn visit(&self, cert: &str, pages: usize) -> Result<()> {
        let stream = Stream::open(self.socks, self.bridge, cert).await?;
        self.visits.fetch_add(1, Relaxed);
        self.connected.fetch_add(1, Relaxed);
        let browsed = self.browse(stream, pages).await;
        self.connected.fetch_sub(1, Relaxed);
        browsed
    }

    async fn browse(&self, mut stream: Stream, pages: usize) -> Result<()> {
        for _ in (0..pages).take_while(|_| Instant::now() < self.ends) {
            let page = &self.pages[rand::random_range(0..self.pages.len())];
            let bytes =
                timeout(PATIENCE, stream.load(page)).await.context("a page never came")??;
            self.bytes.fetch_add(bytes, Relaxed);
            self.loads.fetch_add(1, Relaxed);
            self.pause(Duration::from_secs(5) + exponential(25.0)).await;
        }
        self.pause(exponential(self.idle)).await;
        timeout(PATIENCE, stream.close()).await.context("a stream never ended")?
    }

    async fn pause(&self, time: Duration) {
        sleep_until((Instant::now() + time).min(self.ends + Duration::from_secs(1))).await;
    }
}

fn bridge_line(options: &Options, bridge: &Bridge, words: &str) -> Result<String> {
    let mut command = Command::new(&options.program);
    command.args(["bridge-line", "--data-dir", ".", "--address", &bridge.address.to_string()]);
    let output = command.args(words.split(' ')).current_dir(bridge.process.folder()).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

fn exponential(mean_seconds: f64) -> Duration {
    Duration::from_secs_f64(
        -mean_seconds * (1.0 - rand::random::<f64>()).ln().min(-f64::MIN_POSITIVE),
    )
}

const MINUTE: Duration = Duration::from_secs(60);
const PATIENCE: Duration = Duration::from_secs(600);
