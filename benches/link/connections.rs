//! What it costs a bridge to make a connection and to hold one.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::managed::{self, Bridge, Client, Launch, Process};
use crate::process;

const CONNECTIONS: usize = 500;
/// So slow that making connections is nearly all of the work.
const SLOW_PROFILE: &str = "tamaraw-1000-1000-10";

pub fn compare() -> Result<()> {
    let (client, bridge) = (Client::start(SLOW_PROFILE), Bridge::start(managed::echo_server()));
    let arguments = format!("cert={}", bridge.cert);
    connect_many("atamaraw", client.socks, &bridge.process, bridge.address, &arguments)?;
    drop((client, bridge));

    let obfs4 = || {
        Launch::bridge_from(Command::new("obfs4proxy"), managed::echo_server())
            .env("TOR_PT_SERVER_TRANSPORTS", "obfs4")
            .env("TOR_PT_SERVER_BINDADDR", "obfs4-127.0.0.1:0")
    };
    let mut bridge = obfs4().spawn();
    let mut client = obfs4()
        .without("TOR_PT_SERVER_TRANSPORTS")
        .env("TOR_PT_CLIENT_TRANSPORTS", "obfs4")
        .spawn();
    let (served, offered) = (bridge.wait_for("SMETHOD obfs4 "), client.wait_for("CMETHOD obfs4 "));
    let word = |line: &str, n| line.split(' ').nth(n).map(String::from).context("a short line");
    let arguments = word(&served, 3)?.replace("ARGS:", "").replace(',', ";");
    connect_many(
        "obfs4proxy",
        word(&offered, 3)?.parse()?,
        &bridge,
        word(&served, 2)?.parse()?,
        &arguments,
    )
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

pub fn resting() -> Result<()> {
    let (client, bridge) = (Client::start("adaptive"), Bridge::start(managed::echo_server()));
    let mut links: Vec<_> = (0..100).map(|_| client.connect(&bridge)).collect();
    let wake_ups = || -> Result<_> {
        Ok([process::wake_ups(client.process.id())?, process::wake_ups(bridge.process.id())?])
    };
    // Longer than the first path with its pause, and than any timer of a handshake.
    thread::sleep(Duration::from_secs(70));
    let before = wake_ups()?;
    thread::sleep(Duration::from_secs(60));
    let after = wake_ups()?;
    links.iter_mut().try_for_each(|link| link.write_all(b"x"))?;
    ensure!(links.iter_mut().all(|link| managed::read(link, 1) == b"x"), "a link had died");
    let [client, bridge] = [0, 1].map(|end| after[end].abs_diff(before[end]));
    println!(
        "{} links at rest for 60 s: the client woke {client} times, the bridge {bridge}",
        links.len()
    );
    Ok(())
}
