//! What it costs a bridge to make a connection and to hold one.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::managed::{self, Bridge, Client, Launch, Process};
use crate::obfs4::Obfs4;
use crate::process;

const CONNECTIONS: usize = 500;
/// So slow that making connections is nearly all of the work.
const SLOW_PROFILE: &str = "tamaraw-1000-1000-10";

pub fn compare() -> Result<()> {
    let (client, bridge) = (Client::start(SLOW_PROFILE), Bridge::start(managed::echo_server()));
    let arguments = format!("cert={}", bridge.cert);
    connect_many("atamaraw", client.socks, &bridge.process, bridge.address, &arguments)?;
    drop((client, bridge));

    let obfs4 = Obfs4::start(managed::echo_server(), "127.0.0.1")?;
    connect_many("obfs4proxy", obfs4.socks, &obfs4.bridge, obfs4.address, &obfs4.arguments)
}

fn connect_many(
    name: &str,
    socks: SocketAddr,
    bridge: &Process,
    address: SocketAddr,
    arguments: &str,
) -> Result<()> {
    let (memory, cpu) = (process::resident_kib(bridge.id())?, process::cpu_time(bridge.id())?);
    let started = Instant::now();
    let connect = |_| managed::socks_connect(socks, address, arguments).ok();
    let mut links: Vec<TcpStream> = thread::scope(|scope| {
        let callers = [(); 4]
            .map(|()| scope.spawn(|| (0..CONNECTIONS / 4).filter_map(connect).collect::<Vec<_>>()));
        callers.into_iter().flat_map(|caller| caller.join().unwrap_or_default()).collect()
    });
    let (seconds, cpu) = (started.elapsed().as_secs_f64(), process::cpu_time(bridge.id())? - cpu);
    ensure!(links.len() == CONNECTIONS, "{name} took only {} connections", links.len());
    links.iter_mut().try_for_each(|link| link.write_all(&[1; 514]))?;
    ensure!(links.iter_mut().all(|link| managed::read(link, 514) == [1; 514]), "a wrong echo");
    println!(
        "{name}: {CONNECTIONS} connections in {seconds:.2} s, {:.0} a second; {:.0} for each second \
         of the bridge's CPU; {:.1} MiB at rest and {:.1} KiB for each connection",
        CONNECTIONS as f64 / seconds,
        CONNECTIONS as f64 / cpu.as_secs_f64(),
        memory / 1024.0,
        (process::resident_kib(bridge.id())? - memory) / CONNECTIONS as f64
    );
    Ok(())
}

#[derive(clap::Args)]
pub struct Resting {
    #[arg(long, default_value_t = 5000)]
    links: usize,
    #[arg(long, default_value = "web")]
    profile: String,
    /// From the last link's opening to the count. Under `web`, the first 200 s are at the idle rate
    #[arg(long, default_value_t = 20)]
    wait: u64,
    /// For how long to count
    #[arg(long, default_value_t = 30)]
    seconds: u64,
}

/// One client process holds all the links, so with `--links 1` it gives a single user's cost.
pub fn resting(options: &Resting) -> Result<()> {
    let (orport, address) = managed::listen();
    let limit = format!("atamaraw:max-connections={}", options.links);
    let bridge =
        Launch::bridge(address).env("TOR_PT_SERVER_TRANSPORT_OPTIONS", limit).start_bridge();
    let client = Client::start(&options.profile);
    let join = |_| (client.connect(&bridge), managed::accept(&orport));
    let mut links = Vec::from_iter((0..options.links).map(join));
    let used = || -> Result<_> {
        let of = |id| Ok::<_, anyhow::Error>((process::cpu_time(id)?, process::wake_ups(id)?));
        Ok([of(client.process.id())?, of(bridge.process.id())?])
    };
    thread::sleep(Duration::from_secs(options.wait));
    let before = used()?;
    thread::sleep(Duration::from_secs(options.seconds));
    let after = used()?;
    links.iter_mut().try_for_each(|(near, _)| near.write_all(b"x"))?;
    ensure!(links.iter_mut().all(|(_, far)| managed::read(far, 1) == b"x"), "a link had died");
    for (end, name) in ["client", "bridge"].into_iter().enumerate() {
        println!(
            "the {name} with {} links at rest: {:.3}% of a core, and {} wake-ups a second",
            links.len(),
            100.0 * (after[end].0 - before[end].0).as_secs_f64() / options.seconds as f64,
            (after[end].1 - before[end].1) / options.seconds,
        );
    }
    Ok(())
}
