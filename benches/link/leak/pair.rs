//! A real client and bridge, with stand-ins for the two tors.

use std::any::Any;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{future, thread};

use anyhow::{Context, Result};
use atamaraw_profile::build::{Switch, Switches, Tamaraw};
use atamaraw_profile::classify::Engine;
use atamaraw_profile::{Manifest, Profile};
use atamaraw_proto::plan::{Length, Plan, Rates, Records};
use atamaraw_proto::shaper::{Cell, MILLISECOND, Micros, Oracle, PAYLOAD, SECOND};
use atamaraw_proto::wire::BridgeKeys;
use atamaraw_research::trace::{Trace, synthetic};
use atamaraw_transport::{link, platform};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use socket2::SockRef;

use super::capture::Capture;
use super::{Comparison, Options, Subject};
use crate::managed::{self, Launch};

pub struct RealPair {
    comparison: Comparison,
    /// The frames in each record.
    frames: u64,
    capture: Capture,
    knobs: Arc<Knobs>,
    _processes: Box<dyn Any>,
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
    /// The inferences, or the turns of a spinning loop.
    work: AtomicU64,
}

impl RealPair {
    pub fn start(comparison: Comparison, interval: Micros, options: &Options) -> Result<Self> {
        let (records, frames) = match options.records {
            true => (Records { slot: interval, queue: Records::USUAL_QUEUE }, 10),
            false => (Records::OF_ONE_FRAME, 1),
        };
        let ((orport, orport_address), knobs) = (managed::listen(), Arc::<Knobs>::default());
        let program = || Command::new(&options.program);
        let start_client = |rates: Rates| -> Result<_> {
            let folder = tempfile::tempdir()?;
            let path = folder.path().join("profile");
            let manifest = Manifest::new("No stop within an hour", steady_plan(rates, records)?);
            Profile::of(manifest).save(&path)?;
            Ok(Launch::client_from(program(), &path.to_string_lossy()).start_client())
        };
        // A thread or a process begins on the cores of the thread that starts it.
        let confine =
            |core| (comparison == Comparison::BusyCore).then(|| confine_to(core)).transpose();
        confine(1)?;
        let (address, cert, bridge) = if comparison == Comparison::Memory {
            let (address, cert) = start_trimming_bridge(orport_address)?;
            (address, cert, None)
        } else {
            let bridge = Launch::bridge_from(program(), orport_address).start_bridge();
            (bridge.address, bridge.cert.clone(), Some(bridge))
        };
        let capture = Capture::start(address)?;

        confine(0)?;
        let (client, clients_tor) = if comparison == Comparison::Inference {
            let knobs = Arc::downgrade(&knobs);
            (None, start_inferring_client(interval / frames, records, address, &cert, knobs)?)
        } else {
            let client = start_client(Rates { up: interval / frames, down: interval / frames })?;
            let tor = client.connect_via(address, &cert);
            (Some(client), tor)
        };
        for _ in (0..4).filter(|_| comparison == Comparison::BusyCore) {
            let knobs = Arc::downgrade(&knobs);
            thread::spawn(move || spin(&knobs));
        }
        confine(1)?;

        for (end, tor) in [clients_tor, managed::accept(&orport)].into_iter().enumerate() {
            // The kernel would otherwise absorb a stall, and the transport never meet it.
            SockRef::from(&tor).set_recv_buffer_size(64 * 1024)?;
            let (reader, weak) = (tor.try_clone()?, Arc::downgrade(&knobs));
            thread::spawn(move || read_as_tor(reader, 1 - end, &weak));
            let weak = Arc::downgrade(&knobs);
            thread::spawn(move || write_as_tor(tor, end, interval, &weak));
        }
        let crowd = matches!(comparison, Comparison::Crowded | Comparison::Memory).then(|| {
            let others = start_client("40-12".parse()?)?;
            let join = |_| (others.connect_via(address, &cert), managed::accept(&orport));
            let links = Arc::new(Vec::from_iter((0..options.crowd).map(join)));
            let weak = Arc::downgrade(&links);
            (comparison == Comparison::Memory).then(|| thread::spawn(move || churn(&weak)));
            anyhow::Ok((others, links))
        });
        let _processes = Box::new((client, bridge, crowd.transpose()?));
        Ok(Self { comparison, frames, capture, knobs, _processes })
    }
}

impl Drop for RealPair {
    /// Lets the next comparison use every core again.
    fn drop(&mut self) {
        let mut all = CpuSet::new();
        (0..CpuSet::count()).for_each(|core| _ = all.set(core));
        let _ = sched_setaffinity(Pid::from_raw(0), &all);
    }
}

impl Subject for RealPair {
    fn capture(&self) -> &Capture {
        &self.capture
    }

    fn set(&self, condition: bool) {
        let frames_ahead = match self.comparison {
            Comparison::Data | Comparison::Crowded | Comparison::Memory if !condition => 0,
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
            Comparison::Inference | Comparison::BusyCore => self.knobs.work.load(Relaxed),
            _ => self.knobs.delivered.iter().map(|bytes| bytes.load(Relaxed)).sum(),
        }
    }
}

/// A plan that a turn of padding cannot bring to rest.
fn steady_plan(rates: Rates, records: Records) -> Result<Plan> {
    let mut plan = Tamaraw { records, ..Tamaraw::plain(rates, MULTIPLE) }.plan()?;
    plan.states[0].length = Length::Time(3600 * SECOND);
    Ok(plan)
}

fn confine_to(core: usize) -> Result<()> {
    let mut cores = CpuSet::new();
    cores.set(core)?;
    sched_setaffinity(Pid::from_raw(0), &cores).context("a busy core needs a second one beside it")
}

fn spin(knobs: &Weak<Knobs>) {
    while let Some(knobs) = knobs.upgrade() {
        match knobs.computing.load(Relaxed) {
            true => drop(knobs.work.fetch_add(1, Relaxed)),
            false => thread::sleep(Duration::from_millis(100)),
        }
    }
}

/// Fills the bridge's queues for a few links at a time, so that it always has memory to return.
fn churn(links: &Weak<Vec<(TcpStream, TcpStream)>>) -> io::Result<()> {
    let data = vec![0; 64 * 1024];
    while let Some(links) = links.upgrade() {
        for (mut clients_tor, mut bridges_tor) in links.iter().map(|(near, far)| (near, far)) {
            clients_tor.set_nonblocking(true)?;
            bridges_tor.set_nonblocking(true)?;
            let _ = (io::copy(&mut clients_tor, &mut io::sink()), bridges_tor.write(&data));
            thread::sleep(Duration::from_millis(50));
        }
    }
    Ok(())
}

/// The transport's bridge inside this process. The program's returns its memory only every 20 s.
fn start_trimming_bridge(orport: SocketAddr) -> Result<(SocketAddr, String)> {
    let (keys, rounds) = (BridgeKeys::generate()?, Arc::<link::Rounds>::default());
    let (cert, (listener, address)) = (keys.cert().to_string(), managed::listen());
    listener.set_nonblocking(true)?;
    let policy = link::Policy { rounds: rounds.clone(), ..Default::default() };
    let bridge = link::Bridge::with_policy(keys, policy)?;
    let serve = async move {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let mut trims = tokio::time::interval(Duration::from_millis(100));
        loop {
            let (caller, _) = tokio::select! {
                caller = listener.accept() => caller?,
                _ = trims.tick() => {
                    platform::return_free_memory();
                    continue;
                }
            };
            let bridge = bridge.clone();
            tokio::spawn(async move {
                let link = bridge.accept(caller).await?.context("no link resumes here")?;
                link.carry(async { Ok(tokio::net::TcpStream::connect(orport).await?) }).await
            });
        }
    };
    thread::spawn(move || -> Result<()> { rounds.runtime()?.block_on(serve) });
    Ok((address, cert))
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
        let count = knobs.work.fetch_add(1, Relaxed) as usize;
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
    let runtime = Arc::new(link::Rounds::default()).runtime()?;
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
            let link =
                client.connect(tokio::net::TcpStream::connect(bridge).await?, &cert, None).await?;
            link.carry(future::ready(Ok(tokio::net::TcpStream::from_std(ours)?))).await
        })
    });
    Ok(tor)
}

/// The largest L.
const MULTIPLE: u32 = 100_000;
