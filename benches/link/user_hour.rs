//! What one user's hour costs a bridge, by the bridge's own count and processor time.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_proto::shaper::SECOND;
use atamaraw_research::pages::{self, Page, Request};
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::browsing::{self, Stream};
use crate::managed::{self, Launch};
use crate::process;

#[derive(clap::Args)]
pub struct Options {
    /// A folder of HAR files
    pages: PathBuf,
    #[arg(long, default_value_t = 10)]
    minutes: u64,
    #[arg(long, default_value = "web")]
    profile: String,
    /// Another build to run
    #[arg(long, default_value = managed::BINARY)]
    program: String,
}

/// For each user, what to load. Each load begins a minute after the last did, or when that ends.
type Users = Vec<Vec<Page>>;

/// Each activity has a bridge of its own, and all run at once.
pub fn run(Options { pages, minutes, profile, program }: Options) -> Result<()> {
    let (pages, mut random) =
        (pages::read(&pages, &Default::default())?, ChaCha8Rng::seed_from_u64(1));
    let browsing =
        (0..20).map(|_| pages.sample(&mut random, minutes as usize).cloned().collect()).collect();
    let every = |users: usize, seconds: u64, sent, received| {
        let request =
            |turn| Request { delay: turn * seconds * SECOND, sent, received, ..Request::default() };
        vec![vec![Page::new("", (0..minutes * 60 / seconds).map(request).collect())]; users]
    };
    let mut activities = JoinSet::new();
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        for (name, users) in [
            ("browsing, a page a minute", browsing),
            ("chat, 0.6 kB up and 1 kB down every 5 s", every(4, 5, 600, 1000)),
            ("video at 1 Mbit/s", every(2, 4, 300, 500_000)),
            ("video at 3 Mbit/s", every(2, 4, 300, 1_500_000)),
        ] {
            activities.spawn(measure(name, users, [program.clone(), profile.clone()], minutes));
        }
        activities.join_all().await.into_iter().collect()
    })
}

async fn measure(
    name: &str,
    users: Users,
    [program, profile]: [String; 2],
    minutes: u64,
) -> Result<()> {
    let (failed, mut failures) = mpsc::unbounded_channel();
    let mut bridge =
        Launch::bridge_from(Command::new(&program), browsing::serve(failed).await?).start_bridge();
    let client = Launch::client_from(Command::new(&program), &profile).start_client();
    let (count, mut running) = (users.len() as u32, JoinSet::new());
    for (number, loads) in (0..).zip(users) {
        let mut stream = Stream::open(client.socks, bridge.address, &bridge.cert).await?;
        let (start, mut bytes) = (Instant::now() + MINUTE * number / count, 0);
        running.spawn(async move {
            for (minute, page) in (0..).zip(&loads) {
                sleep_until(start + MINUTE * minute).await;
                bytes += stream.load(page).await?;
            }
            stream.close().await.map(|()| bytes)
        });
    }
    let data: u64 =
        running.join_all().await.into_iter().sum::<Result<_>>().context(name.to_owned())?;
    failures.try_recv().map_or(Ok(()), Err)?;
    let cpu = process::cpu_time(bridge.process.id())?;
    let counted = bridge.used_bytes();
    bridge.process.stop();
    let hours = f64::from(count) * minutes as f64 / 60.0;
    println!(
        "{name}, for each user-hour: {:.1} MB of data, {:.1} MB at the bridge's port, {:.1} s of its CPU",
        data as f64 / 1e6 / hours,
        counted as f64 / 1e6 / hours,
        cpu.as_secs_f64() / hours
    );
    Ok(())
}

const MINUTE: Duration = Duration::from_secs(60);
