//! A real client and bridge, with stand-ins for the two tors.

use std::any::Any;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{future, thread};

use anyhow::{Context, Result};
use atamaraw_profile::Profile;
use atamaraw_profile::build::{Switch, Switches, Tamaraw};
use atamaraw_profile::classify::Engine;
use atamaraw_proto::plan::{Rates, Records};
use atamaraw_proto::shaper::{Cell, MILLISECOND, Micros, Oracle, PAYLOAD};
use atamaraw_research::trace::{Trace, synthetic};
use atamaraw_transport::link;
use socket2::SockRef;

use super::acks::Acks;
use super::attack::Gap;
use super::{Comparison, Options, Subject, between_frames};
use crate::managed::{self, Bridge, Client};
use crate::stamps::Tap;

pub struct RealPair {
    comparison: Comparison,
    /// The frames in each record.
    frames: u64,
    observer: Observer,
    knobs: Arc<Knobs>,
    _processes: Box<dyn Any>,
}

enum Observer {
    Frames(Tap),
    /// With no tap on the way, whose own delays would pass for the client's.
    Acks(Acks),
}

#[derive(Default)]
struct Knobs {
    /// How many bytes each tor keeps on their way to the other.
    ahead: AtomicU64,
    stalled: AtomicBool,
    inferring: AtomicBool,
    computing: AtomicBool,
    /// By the tor that sent them.
    delivered: [AtomicU64; 2],
    inferences: AtomicU64,
}

impl RealPair {
    pub fn start(comparison: Comparison, interval: Micros, options: &Options) -> Result<Self> {
        let (records, frames, slot) = match options.records {
            true => (Records { slot: interval, queue: Records::USUAL_QUEUE }, 10, "@10"),
            false => (Records::OF_ONE_FRAME, 1, ""),
        };
        let (orport, address) = managed::listen();
        let (bridge, knobs) = (Bridge::start(address), Arc::<Knobs>::default());
        let (address, observer) = if comparison == Comparison::Acks {
            (bridge.address, Observer::Acks(Acks::capture(bridge.address)?))
        } else {
            let tap = Tap::start(bridge.address);
            (tap.address, Observer::Frames(tap))
        };
        let (client, clients_tor) = if let Comparison::Inference | Comparison::BusyCore = comparison
        {
            (
                None,
                start_inferring_client(
                    interval / frames,
                    records,
                    address,
                    &bridge.cert,
                    Arc::downgrade(&knobs),
                )?,
            )
        } else {
            let milliseconds = interval / frames / MILLISECOND;
            // At equal rates every acknowledgement would ride on a frame.
            let up = milliseconds as f64 * if comparison == Comparison::Acks { 3.3 } else { 1.0 };
            let client = Client::start(&format!("tamaraw-{up:.1}-{milliseconds}-{MULTIPLE}{slot}"));
            let tor = client.connect_via(address, &bridge.cert);
            (Some(client), tor)
        };
        for (end, tor) in [clients_tor, managed::accept(&orport)].into_iter().enumerate() {
            // The kernel would otherwise absorb a stall, and the transport never meet it.
            SockRef::from(&tor).set_recv_buffer_size(64 * 1024)?;
            let (reader, weak) = (tor.try_clone()?, Arc::downgrade(&knobs));
            thread::spawn(move || read_as_tor(reader, 1 - end, &weak));
            let weak = Arc::downgrade(&knobs);
            if comparison != Comparison::Acks || end == 1 {
                thread::spawn(move || write_as_tor(tor, end, interval, &weak));
            }
        }
        let crowd = (comparison == Comparison::Crowded).then(|| {
            let others = Client::start(&format!("tamaraw-40-12-{MULTIPLE}{slot}"));
            let links: Vec<_> = (0..options.crowd)
                .map(|_| (others.connect(&bridge), managed::accept(&orport)))
                .collect();
            (others, links)
        });
        Ok(Self {
            comparison,
            frames,
            observer,
            knobs,
            _processes: Box::new((client, bridge, crowd)),
        })
    }
}

impl Subject for RealPair {
    fn gaps(&self, interval: Micros) -> Vec<(&'static str, Vec<Gap>)> {
        match &self.observer {
            Observer::Acks(acks) => vec![("client's acknowledgements", acks.delays())],
            Observer::Frames(tap) => between_frames(tap, interval),
        }
    }

    fn set(&self, condition: bool) {
        let frames_ahead = match self.comparison {
            Comparison::Data | Comparison::Crowded | Comparison::Acks if !condition => 0,
            Comparison::Stall => 1 << 40,
            _ => 24 * self.frames,
        };
        self.knobs.ahead.store(frames_ahead * PAYLOAD as u64, Relaxed);
        self.knobs.stalled.store(condition && self.comparison == Comparison::Stall, Relaxed);
        self.knobs.inferring.store(condition && self.comparison == Comparison::Inference, Relaxed);
        self.knobs.computing.store(condition && self.comparison == Comparison::BusyCore, Relaxed);
    }

    fn evidence(&self) -> u64 {
        match self.comparison {
            Comparison::Inference | Comparison::BusyCore => self.knobs.inferences.load(Relaxed),
            _ => self.knobs.delivered.iter().map(|bytes| bytes.load(Relaxed)).sum(),
        }
    }
}

fn write_as_tor(
    mut socket: TcpStream,
    end: usize,
    interval: Micros,
    knobs: &Weak<Knobs>,
) -> io::Result<()> {
    let (mut written, data) = (0, vec![0x5a; 240 * PAYLOAD]);
    while let Some(knobs) = knobs.upgrade() {
        let allowed = knobs.delivered[end].load(Relaxed) + knobs.ahead.load(Relaxed);
        let length = allowed.saturating_sub(written).min(data.len() as u64);
        socket.write_all(&data[..length as usize])?;
        written += length;
        thread::sleep(Duration::from_micros(rand::random_range(2 * interval..10 * interval)));
    }
    Ok(())
}

fn read_as_tor(mut socket: TcpStream, sender: usize, knobs: &Weak<Knobs>) -> io::Result<()> {
    let mut buffer = vec![0; 64 * 1024];
    while let Some(knobs) = knobs.upgrade() {
        if knobs.stalled.load(Relaxed) {
            thread::sleep(Duration::from_millis(10));
        } else {
            let length @ 1.. = socket.read(&mut buffer)? else { break };
            knobs.delivered[sender].fetch_add(length as u64, Relaxed);
        }
    }
    Ok(())
}

/// Runs `adaptive`'s classifier or not, and never names a set, which would change the path.
struct SilentOracle {
    real: Arc<dyn Oracle>,
    safe_time: Micros,
    pages: Vec<Trace>,
    knobs: Weak<Knobs>,
}

impl SilentOracle {
    fn infer(&self, knobs: &Knobs) {
        let count = knobs.inferences.fetch_add(1, Relaxed) as usize;
        self.real.set(&self.pages[count % self.pages.len()].cells, self.safe_time);
    }
}

impl Oracle for SilentOracle {
    fn set(&self, _: &[Cell], _: Micros) -> Option<usize> {
        self.knobs
            .upgrade()
            .filter(|knobs| knobs.inferring.load(Relaxed))
            .inspect(|knobs| self.infer(knobs));
        None
    }
}

/// The transport's client inside this process, with safe times as close as a plan may have them.
fn start_inferring_client(
    interval: Micros,
    records: Records,
    bridge: SocketAddr,
    cert: &str,
    knobs: Weak<Knobs>,
) -> Result<TcpStream> {
    let profile = Profile::load("adaptive", u64::MAX)?.start(&Engine::BuiltIn)?;
    let oracle = Arc::new(SilentOracle {
        real: profile.oracle().context("the profile has no classifier")?,
        safe_time: Switches::of(&profile.plan).last().context("no switches")?.safe_time,
        pages: synthetic::data_set(10, 1, 0),
        knobs,
    });
    let (runtime, busy) = (Arc::new(link::Rounds::default()).runtime()?, oracle.clone());
    runtime.spawn_blocking(move || {
        while let Some(knobs) = busy.knobs.upgrade() {
            match knobs.computing.load(Relaxed) {
                true => busy.infer(&knobs),
                false => thread::sleep(Duration::from_millis(20)),
            }
        }
    });

    let (listener, address) = managed::listen();
    let (tor, ours) = (managed::dial(address), managed::accept(&listener));
    ours.set_nonblocking(true)?;
    let rates = Rates { up: interval, down: interval };
    let switches = (1..36_000).map(|n| Switch { set: 0, safe_time: n * 100 * MILLISECOND, rates });
    let plan =
        Tamaraw { records, ..Tamaraw::adaptive(rates, MULTIPLE, switches.collect()) }.plan()?;
    let (client, cert) = (link::Client::new(plan.into(), Some(oracle))?, cert.parse()?);
    thread::spawn(move || {
        runtime.block_on(async {
            let link = client.connect(tokio::net::TcpStream::connect(bridge).await?, &cert).await?;
            link.carry(future::ready(Ok(tokio::net::TcpStream::from_std(ours)?))).await
        })
    });
    Ok(tor)
}

/// The largest L. At 2 ms, no turn of padding is long enough for a stop at its few stop points.
const MULTIPLE: u32 = 100_000;
