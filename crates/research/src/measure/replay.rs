//! Plays a trace over real sockets, standing in for tor at both ends.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::{Cell, Direction, Limits, Micros, PAYLOAD};
use atamaraw_proto::wire::{BridgeKeys, Cert};
use atamaraw_transport::link;
use tokio::net::TcpListener;
use tokio::task::spawn_blocking;

use super::interrupt;
use super::tasks::{Task, listen};
use super::wiring::{Capture, Line, RestingPace, Tap, Watch, sleep_until, socket_pair, timed};

/// Sends a load through `client` and a bridge of our own on loopback, with an observer between.
pub async fn replay(client: link::Client, cells: Vec<Cell>) -> Result<Capture> {
    let listener = listen()?;
    let tap = Tap::start(listener.local_addr()?)?;
    let Ends { browser, server, opened, _carrying } =
        Pair::new(client)?.join(tap.address(), listener).await?;
    spawn_blocking(move || play(&cells, opened, &browser, &server).and_then(|()| Ok(tap.finish()?)))
        .await?
}

/// Sends a load through the pair, over a distance and with no end of stream, as in the simulator.
/// Returns every frame until the return to rest or the last data, and when the last real one left.
pub(super) fn replay_until_rest(
    pair: &Pair,
    pace: RestingPace,
    cells: &[Cell],
    round_trip: Duration,
) -> Result<(Vec<Cell>, Micros)> {
    let started = Instant::now();
    let (ends, watch) = pair.watched(pace, round_trip)?;
    exchange(cells, ends.opened, [&ends.browser, &ends.server], false)?;
    let last_real = ends.opened.elapsed().saturating_sub(round_trip / 2);
    let mut frames = watch.take(started, ends.opened + last_real)?;
    frames.drain(..HANDSHAKE_MESSAGES.min(frames.len()));
    // The pacer may have sent the first frame before we read the clock.
    frames.iter_mut().for_each(|frame| frame.time = frame.time.max(ends.opened));
    Ok((timed(&frames, ends.opened), last_real.as_micros() as Micros))
}

/// Writes each cell at its time after `start`, ends both streams, and checks that all arrives.
pub fn play(cells: &[Cell], start: Instant, browser: &TcpStream, server: &TcpStream) -> Result<()> {
    exchange(cells, start, [browser, server], true)
}

/// Returns when the last cell, or with `closes` both ends of stream, have arrived.
fn exchange(cells: &[Cell], start: Instant, senders: [&TcpStream; 2], closes: bool) -> Result<()> {
    let own = |direction| cells.iter().filter(move |cell| cell.direction() == direction);
    let send = |direction: Direction| -> io::Result<()> {
        let mut socket = senders[direction as usize];
        for cell in own(direction) {
            sleep_until(start + Duration::from_micros(cell.time()));
            socket.write_all(&[0; PAYLOAD])?;
        }
        if closes { socket.shutdown(Shutdown::Write) } else { Ok(()) }
    };
    let carry = |direction: Direction| {
        thread::scope(|scope| {
            let sender = scope.spawn(move || send(direction));
            let sent = (own(direction).count() * PAYLOAD) as u64;
            let mut arriving = senders[1 - direction as usize].take(sent + u64::from(closes));
            let received = io::copy(&mut arriving, &mut io::sink())?;
            sender.join().ok().context("the sender failed")??;
            ensure!(sent == received, "{received} of {sent} bytes arrived");
            Ok(())
        })
    };
    thread::scope(|scope| {
        let up = scope.spawn(|| carry(Direction::Up));
        carry(Direction::Down)?;
        up.join().ok().context("the receiver failed")?
    })
}

/// The sockets that stand for tor, at the two ends of a running link.
pub(super) struct Ends {
    pub browser: TcpStream,
    pub server: TcpStream,
    pub opened: Instant,
    _carrying: [Task; 2],
}

/// A client, and a bridge of its own with the usual limits, as in the simulator.
pub(super) struct Pair {
    client: link::Client,
    bridge: link::Bridge,
    cert: Cert,
}

impl Pair {
    pub fn new(client: link::Client) -> Result<Self> {
        let keys = BridgeKeys::generate()?;
        let cert = keys.cert();
        Ok(Self { client, bridge: link::Bridge::new(keys, Limits::default())?, cert })
    }

    /// The share of both ends' frames that left over 5 ms late.
    pub fn late_share(&self) -> f64 {
        let meters = [self.client.meter(), self.bridge.meter()];
        let late: u64 = meters.iter().map(|meter| meter.late_frames()).sum();
        late as f64 / meters.iter().map(|meter| meter.sent.messages()).sum::<u64>() as f64
    }

    /// Makes a link over a distance, with an observer on it.
    pub fn watched(&self, pace: RestingPace, round_trip: Duration) -> Result<(Ends, Watch)> {
        let listener = listen()?;
        let watch = Watch::start(listener.local_addr()?, Line::delay(round_trip), pace)?;
        Ok((interrupt::block_on(self.join(watch.address(), listener))?, watch))
    }

    /// `address` leads to `listener`, which the bridge answers.
    async fn join(&self, address: SocketAddr, listener: std::net::TcpListener) -> Result<Ends> {
        let bridge = self.bridge.clone();
        listener.set_nonblocking(true)?;
        let listener = TcpListener::from_std(listener)?;
        let ((browser, client_tor), (server, bridge_tor)) =
            (socket_pair().await?, socket_pair().await?);

        let bridge_end = Task::spawn(async move {
            let link = bridge.accept(listener.accept().await?.0).await?.context("no new link")?;
            link.carry(async { Ok(bridge_tor) }).await
        })?;
        let link = self
            .client
            .connect(tokio::net::TcpStream::connect(address).await?, &self.cert, None)
            .await?;
        let opened = Instant::now();
        let client_end = Task::spawn(link.carry(async { Ok(client_tor) }))?;
        Ok(Ends { browser, server, opened, _carrying: [bridge_end, client_end] })
    }
}

pub(super) const HANDSHAKE_MESSAGES: usize = 2;
