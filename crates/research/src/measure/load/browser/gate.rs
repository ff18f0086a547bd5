//! The browser's proxy. It is open only during a visit, and leads to that visit's route.

use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::Result;
use atamaraw_transport::pt::socks::{self, Reply};
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::measure::route::{Hop, Route};
use crate::measure::tasks::{Task, lock};

/// Dropping it cuts every stream.
pub struct Gate {
    tally: Arc<Mutex<Tally>>,
    _serving: Task,
}

#[derive(Clone, Default)]
pub struct Tally {
    /// How long the first stream took to open.
    pub connect_seconds: Option<f64>,
    pub circuit: Option<Vec<Hop>>,
    pub received: u64,
    /// Why each stream that failed to open did.
    pub failures: Vec<String>,
}

impl Gate {
    pub fn open(listener: &TcpListener, route: Route) -> Result<Self> {
        // Whatever has knocked since the last visit is no part of this one.
        listener.set_nonblocking(true)?;
        while listener.accept().is_ok() {}
        let tally = Arc::<Mutex<Tally>>::default();
        let shared = tally.clone();
        let answer = move |browser| pass(browser, route.clone(), shared.clone());
        Ok(Self { tally, _serving: Task::serve(listener.try_clone()?, answer)? })
    }

    pub fn tally(&self) -> Tally {
        lock(&self.tally).clone()
    }
}

async fn pass(mut browser: TcpStream, route: Route, tally: Arc<Mutex<Tally>>) -> Result<()> {
    let tally = || lock(&tally);
    let (target, _) = socks::read_connect(&mut browser).await?;
    let started = Instant::now();
    let opened = route.open(&target.host(), target.port()).await;
    let opened = opened.inspect_err(|error| tally().failures.push(format!("{error:#}")));
    socks::reply(&mut browser, Reply::for_outcome(opened.is_ok())).await?;
    let opened = opened?;
    if tally().connect_seconds.is_none() {
        tally().connect_seconds = Some(started.elapsed().as_secs_f64());
        tally().circuit = opened.circuit;
    }

    let (mut from_tor, mut to_tor) = io::split(opened.stream);
    let (mut from_browser, mut to_browser) = browser.split();
    let down = async {
        let mut buffer = vec![0; 1 << 14];
        while let size @ 1.. = from_tor.read(&mut buffer).await? {
            tally().received += size as u64;
            to_browser.write_all(&buffer[..size]).await?;
        }
        Ok(())
    };
    // A Tor stream cannot be half closed.
    tokio::select! {
        result = down => result,
        result = io::copy(&mut from_browser, &mut to_tor) => Ok(result.map(drop)?),
    }
}
