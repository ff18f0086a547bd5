//! Real TCP over paths that are long, grow longer, pause or die. Each trial has its own processes and
//! its own path of 5 Mbit/s up and 20 down, and all run at once in a network namespace.

use std::any::Any;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use atamaraw_research::measure::namespace;

use crate::managed::{self, Bridge, Client, Launch};
use crate::obfs4::Obfs4;
use crate::tunnel::{NEAR, Path, Tunnel};

#[derive(clap::Args)]
pub struct Options {
    /// TCP's congestion control, out of those that the system allows [default: the system's own]
    #[arg(long)]
    congestion: Option<String>,
    /// Another build to run
    #[arg(long, default_value = managed::BINARY)]
    program: String,
    /// Runs only the trials whose names hold this
    #[arg(long, default_value = "")]
    only: String,
}

/// What every trial builds on.
struct Bench<'a> {
    tunnel: Tunnel,
    options: &'a Options,
}

/// tor's two sockets, through one link.
struct Stream {
    near: TcpStream,
    far: TcpStream,
    path: Path,
    /// The client's and the bridge's.
    ids: [u32; 2],
    _processes: Box<dyn Any>,
}

type Trial = fn(&Bench) -> Result<String>;

pub fn run(options: &Options) -> Result<()> {
    namespace::enter()?;
    if let Some(name) = &options.congestion {
        let chosen = fs::write("/proc/sys/net/ipv4/tcp_congestion_control", name);
        chosen.with_context(|| format!("the system does not allow {name}"))?;
    }
    let bench = &Bench { tunnel: Tunnel::open()?, options };
    let trials: [(&str, Trial); 11] = [
        ("a round trip that rises, atamaraw", |it| rise(it.atamaraw(NEARBY))),
        ("a round trip that rises, obfs4proxy", |it| rise(it.obfs4(NEARBY)?)),
        ("600 ms, atamaraw", |it| pages(it.atamaraw(DISTANT))),
        ("600 ms, obfs4proxy", |it| pages(it.obfs4(DISTANT)?)),
        ("a pause of the client for 30 s", |it| pause(it, 0, 30)),
        ("a pause of the client for 100 s", |it| pause(it, 0, 100)),
        ("a pause of the bridge for 30 s", |it| pause(it, 1, 30)),
        ("a pause of the bridge for 100 s", |it| pause(it, 1, 100)),
        ("a connection that goes dead", roam),
        ("a client that vanishes", vanish),
        ("a bridge that is gone, beside a second", second_bridge),
    ];
    thread::scope(|scope| {
        for (name, trial) in trials.into_iter().filter(|(name, _)| name.contains(&options.only)) {
            scope.spawn(move || match trial(bench) {
                Ok(result) => println!("{name}: {result}"),
                Err(error) => println!("{name} FAILED: {error:#}"),
            });
        }
    });
    Ok(())
}

/// The round trip goes from 0.1 s to 1.6 s just as a page is asked for.
fn rise(stream: Stream) -> Result<String> {
    thread::sleep(SETTLING);
    stream.path.set_round_trip(Duration::from_millis(1600));
    Ok(format!("2 MB took {:.1} s", seconds_for(|| stream.fetch(PAGE, |_| {}))?))
}

fn pages(stream: Stream) -> Result<String> {
    let mut times = Vec::new();
    for _ in 0..4 {
        thread::sleep(SETTLING);
        times.push(seconds_for(|| stream.fetch(PAGE, |_| {}))?);
    }
    Ok(format!("2 MB took {times:.1?} s, one page after another"))
}

/// The same page twice, the second time with a pause in its middle.
fn pause(bench: &Bench, end: usize, seconds: u64) -> Result<String> {
    let stream = bench.atamaraw(NEARBY);
    let load = |is_paused: bool| -> Result<_> {
        thread::sleep(SETTLING);
        let (before, mut halfway) = (stream.path.bytes(), None);
        stream.fetch(PAGE, |read| {
            if read > PAGE / 2 && halfway.is_none() {
                if is_paused {
                    managed::signal(stream.ids[end], "STOP");
                    thread::sleep(Duration::from_secs(seconds));
                    managed::signal(stream.ids[end], "CONT");
                }
                halfway = Some(Instant::now());
            }
        })?;
        let second_half = halfway.map_or(f64::NAN, |it| it.elapsed().as_secs_f64());
        thread::sleep(SETTLING);
        Ok((second_half, (stream.path.bytes()[1] - before[1]) as f64 / 1e6))
    };
    let ((usual, usual_megabytes), (paused, megabytes)) = (load(false)?, load(true)?);
    Ok(format!(
        "the second half took {paused:.1} s against {usual:.1}, and the page with its tail \
         {megabytes:.1} MB down against {usual_megabytes:.1}"
    ))
}

fn roam(bench: &Bench) -> Result<String> {
    let stream = bench.atamaraw(NEARBY);
    thread::sleep(SETTLING);
    let (mut is_lost, mut last, mut longest) = (false, Instant::now(), Duration::ZERO);
    stream.fetch(PAGE, |read| {
        if read > PAGE / 2 && !std::mem::replace(&mut is_lost, true) {
            stream.path.lose_connections();
        }
        longest = longest.max(std::mem::replace(&mut last, Instant::now()).elapsed());
    })?;
    Ok(format!("tor's stream stood still for {:.1} s, and lost no byte", longest.as_secs_f64()))
}

fn vanish(bench: &Bench) -> Result<String> {
    let stream = bench.atamaraw(NEARBY);
    thread::sleep(SETTLING);
    stream.path.go_down();
    Ok(format!("the bridge let go of tor after {:.0} s", seconds_until_closed(&stream.far)?))
}

fn second_bridge(bench: &Bench) -> Result<String> {
    let (client, (orport, address)) = (bench.client(), managed::listen());
    let bridges = [(); 2].map(|()| bench.bridge(address));
    let [first, _second] = bridges.each_ref().map(|bridge| {
        let path = bench.tunnel.path_to(bridge.address, NEARBY);
        (client.connect_via(path.address, &bridge.cert), managed::accept(&orport), path)
    });
    thread::sleep(SETTLING);
    first.2.go_down();
    Ok(format!("the client let go of tor after {:.0} s", seconds_until_closed(&first.0)?))
}

impl Bench<'_> {
    fn client(&self) -> Client {
        Launch::client_from(Command::new(&self.options.program), "web").start_client()
    }

    fn bridge(&self, orport: SocketAddr) -> Bridge {
        let launch = Launch::bridge_from(Command::new(&self.options.program), orport);
        launch.env("TOR_PT_SERVER_BINDADDR", format!("atamaraw-{NEAR}:0")).start_bridge()
    }

    fn atamaraw(&self, round_trip: Duration) -> Stream {
        let (orport, address) = managed::listen();
        let (client, bridge) = (self.client(), self.bridge(address));
        let path = self.tunnel.path_to(bridge.address, round_trip);
        let near = client.connect_via(path.address, &bridge.cert);
        let ids = [client.process.id(), bridge.process.id()];
        Stream::new(near, &orport, path, ids, Box::new((client, bridge)))
    }

    fn obfs4(&self, round_trip: Duration) -> Result<Stream> {
        let (orport, address) = managed::listen();
        let obfs4 = Obfs4::start(address, NEAR)?;
        let path = self.tunnel.path_to(obfs4.address, round_trip);
        let near = managed::socks_connect(obfs4.socks, path.address, &obfs4.arguments);
        let near = near.map_err(|code| anyhow::anyhow!("SOCKS reply {code}"))?;
        Ok(Stream::new(near, &orport, path, [0; 2], Box::new(obfs4)))
    }
}

impl Stream {
    fn new(
        near: TcpStream,
        orport: &TcpListener,
        path: Path,
        ids: [u32; 2],
        all: Box<dyn Any>,
    ) -> Self {
        Self { near, far: managed::accept(orport), path, ids, _processes: all }
    }

    /// One request and its answer, of which `progress` hears how much has come. Every byte is checked.
    fn fetch(&self, length: usize, mut progress: impl FnMut(usize)) -> Result<()> {
        let page = Vec::from_iter((0..length).map(|index| (index % 251) as u8));
        let (mut near, mut far) = (&self.near, &self.far);
        [near, far].iter().try_for_each(|socket| socket.set_write_timeout(None))?;
        thread::scope(|scope| {
            scope.spawn(|| far.read_exact(&mut [0; 514]).and_then(|()| far.write_all(&page)));
            near.write_all(&[1; 514])?;
            let (mut received, mut buffer) = (Vec::<u8>::new(), vec![0; 64 * 1024]);
            while received.len() < length {
                let read = near.read(&mut buffer)?;
                ensure!(read > 0, "the link closed");
                received.extend(&buffer[..read]);
                progress(received.len());
            }
            ensure!(received == page, "the page changed on its way");
            Ok(())
        })
    }
}

fn seconds_until_closed(mut socket: &TcpStream) -> Result<f64> {
    socket.set_read_timeout(Some(Duration::from_secs(300)))?;
    seconds_for(|| Ok(socket.read_to_end(&mut Vec::new()).map(drop)?))
}

fn seconds_for(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_secs_f64())
}

const NEARBY: Duration = Duration::from_millis(100);
const DISTANT: Duration = Duration::from_millis(600);
/// Long enough for the link to come to rest.
const SETTLING: Duration = Duration::from_secs(15);
const PAGE: usize = 2_000_000;
