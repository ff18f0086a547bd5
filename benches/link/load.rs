//! A real bridge with a crowd of clients that all shape, beside the bare loop.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use atamaraw_proto::plan::{Rates, Records};
use atamaraw_proto::shaper::{MILLISECOND, Micros, PAYLOAD, SECOND};
use atamaraw_proto::wire::Cert;
use socket2::SockRef;

use crate::baseline::Baseline;
use crate::crowd::{Crowd, Pattern};
use crate::managed::{self, Launch};
use crate::process;
use crate::stamps::{Lateness, now};

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, default_value_t = 500)]
    clients: usize,
    /// The clients' intervals in ms, OUT-IN
    #[arg(long, default_value = "40-12")]
    rates: Rates,
    /// Gathers frames into a record every 10 ms; IN must divide that
    #[arg(long)]
    records: bool,
    /// Another build to run as the bridge
    #[arg(long, default_value = managed::BINARY)]
    bridge: String,
    /// For each server in each repeat
    #[arg(long, default_value_t = 10)]
    seconds: u64,
    #[arg(long, default_value_t = 3)]
    repeats: usize,
    /// Confines the bridge to this core, with taskset
    #[arg(long)]
    core: Option<usize>,
    /// Runs only these
    #[arg(long, value_enum)]
    only: Vec<Server>,
}

impl Options {
    fn pattern(&self) -> Pattern {
        let records = Records { slot: Records::GRID, queue: Records::USUAL_QUEUE };
        Pattern {
            rates: self.rates,
            records: if self.records { records } else { Records::OF_ONE_FRAME },
        }
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Server {
    /// The bare loop, waking for each slot
    Bare,
    /// The bare loop, waking once a millisecond as a crowded bridge does
    BareRounds,
    /// The bridge, sending padding
    Padding,
    /// The bridge, with data in every frame
    Data,
}

#[derive(Default)]
struct Totals {
    cpu: Duration,
    time: Micros,
    delays: Vec<Micros>,
    data_bytes: usize,
    kib_each: f64,
}

pub fn run(options: &Options) -> Result<()> {
    let servers = [
        (Server::Bare, "bare loop"),
        (Server::BareRounds, "bare loop in rounds"),
        (Server::Padding, "bridge, padding"),
        (Server::Data, "bridge, data"),
    ];
    let chosen = |server: &Server| options.only.is_empty() || options.only.contains(server);
    let mut rows: Vec<_> = (servers.into_iter().filter(|(server, _)| chosen(server)))
        .map(|(server, name)| (server, name, Totals::default()))
        .collect();
    for _ in 0..options.repeats {
        rows.iter_mut().try_for_each(|(server, _, totals)| measure(*server, options, totals))?;
    }

    let cores = |totals: &Totals| totals.cpu.as_micros() as f64 / totals.time as f64;
    let is_bare = |server: Server| matches!(server, Server::Bare | Server::BareRounds);
    let baselines: Vec<_> = rows
        .iter()
        .filter(|row| is_bare(row.0))
        .map(|(_, name, totals)| (*name, cores(totals)))
        .collect();
    println!("{} clients", options.clients);
    for (server, name, totals) in rows {
        let (cores, frames) = (cores(&totals), totals.delays.len());
        println!("{name}: {cores:.3} cores; {}", Lateness::new(totals.delays));
        if !is_bare(server) {
            for (baseline, its_cores) in &baselines {
                println!("    {:.2} times the CPU of the {baseline}", cores / its_cores);
            }
            println!(
                "    {:.0} clients for each core; {:.1} KiB for each, queues included; frames {:.0}% full",
                options.clients as f64 / cores,
                totals.kib_each,
                100.0 * totals.data_bytes as f64
                    / (frames * options.pattern().frames() * PAYLOAD) as f64
            );
        }
    }
    Ok(())
}

fn measure(server: Server, options: &Options, totals: &mut Totals) -> Result<()> {
    if let Server::Bare | Server::BareRounds = server {
        let round = if server == Server::Bare { 1 } else { MILLISECOND };
        let bare = Baseline::start(options.clients, options.pattern(), round)?;
        return drive(bare.address, None, options, totals, || {
            process::thread_cpu_time(&bare.thread)
        })
        .map(drop);
    }
    let running = Arc::new(());
    // Often enough for 40 kB to last from one write to the next.
    let turns = (options.rates.down / 200).clamp(1, 100) as usize;
    let orport = start_orport(server == Server::Data, turns, Arc::downgrade(&running));
    let launch = options.core.map_or_else(
        || Launch::bridge_from(Command::new(&options.bridge), orport),
        |core| {
            let mut confined = Command::new("taskset");
            confined.args(["-c", &core.to_string(), &options.bridge]);
            Launch::bridge_from(confined, orport)
        },
    );
    let limit = format!("atamaraw:max-connections={}", options.clients);
    let bridge = launch.env("TOR_PT_SERVER_TRANSPORT_OPTIONS", limit).start_bridge();
    let (id, cert) = (bridge.process.id(), bridge.cert.parse()?);
    let before = process::resident_kib(id)?;
    let _crowd = drive(bridge.address, Some(&cert), options, totals, || process::cpu_time(id))?;
    totals.kib_each = (process::resident_kib(id)? - before) / options.clients as f64;
    Ok(())
}

/// Clients join at random within about 4 s, so that their slots are spread as strangers' would be.
fn drive(
    server: SocketAddr,
    cert: Option<&Cert>,
    options: &Options,
    totals: &mut Totals,
    cpu_time: impl Fn() -> Result<Duration>,
) -> Result<Crowd> {
    let (mut crowd, started) = (Crowd::new(options.pattern())?, now());
    let mut arrivals: Vec<Micros> =
        (0..options.clients).map(|_| rand::random_range(0..4 * SECOND)).collect();
    arrivals.sort_unstable();
    for arrival in arrivals {
        crowd.run_until(started + arrival)?;
        crowd.join(server, cert)?;
    }
    crowd.run_until(now() + 2 * SECOND)?;

    (crowd.delays, crowd.data_bytes) = (Vec::new(), 0);
    let (started, cpu_before) = (now(), cpu_time()?);
    crowd.run_until(started + options.seconds * SECOND)?;
    totals.cpu += cpu_time()? - cpu_before;
    totals.time += now() - started;
    let slots = options.clients * (options.seconds * SECOND / options.pattern().gap()) as usize;
    ensure!(
        crowd.delays.len() >= slots * 9 / 10,
        "overloaded: {} of {slots} frames came",
        crowd.delays.len()
    );
    totals.delays.append(&mut crowd.delays);
    totals.data_bytes += crowd.data_bytes;
    Ok(crowd)
}

/// Holds its connections, and keeps them full if it `sends`.
fn start_orport(sends: bool, turns: usize, running: Weak<()>) -> SocketAddr {
    let (listener, address) = managed::listen();
    thread::spawn(move || -> Result<()> {
        SockRef::from(&listener).listen(4096)?;
        let (mut sockets, data) = (Vec::<TcpStream>::new(), vec![0; 64 * 1024]);
        for turn in (0..turns).cycle().take_while(|_| running.strong_count() > 0) {
            while let Some(socket) = managed::try_accept(&listener) {
                socket.set_nonblocking(true)?;
                SockRef::from(&socket).set_tcp_notsent_lowat(data.len() as u32)?;
                sockets.push(socket);
            }
            for mut socket in sockets.iter().skip(turn).step_by(turns).filter(|_| sends) {
                let _ = socket.write(&data);
            }
            thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    });
    address
}
