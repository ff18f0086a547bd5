//! A path for real TCP, made of a TUN device. Whatever is sent to [`FAR`] comes back from there, with
//! its two addresses swapped, so both ends of a connection can live in one namespace.

use std::collections::HashSet;
use std::fs::File;
use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use atamaraw_research::measure::wiring::sleep_until;
use bytes::Buf;

/// The address on which servers listen.
pub const NEAR: &str = "192.0.2.1";
/// The address at which clients find them.
const FAR: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2));
/// In bytes a second, up and then down.
const RATES: [f64; 2] = [5e6 / 8.0, 20e6 / 8.0];
/// What would wait longer at the bottleneck is dropped.
const LONGEST_QUEUE: Duration = Duration::from_millis(200);

/// The device, and a path to each server.
#[derive(Clone)]
pub struct Tunnel {
    device: Arc<File>,
    paths: Arc<Mutex<Vec<Path>>>,
}

/// The path to one server.
#[derive(Clone)]
pub struct Path {
    /// What a client dials.
    pub address: SocketAddr,
    state: Arc<Mutex<Traffic>>,
}

struct Traffic {
    round_trip: Duration,
    free_at: [Instant; 2],
    in_flight: [Sender<(Instant, Vec<u8>)>; 2],
    /// The clients' ports that have been seen, and those whose packets are dropped.
    ports: HashSet<u16>,
    dead_ports: HashSet<u16>,
    is_down: bool,
    /// The bytes that have entered in each direction.
    bytes: [usize; 2],
}

impl Tunnel {
    /// The process must be in a namespace of its own.
    pub fn open() -> Result<Self> {
        let tunnel = Self { device: create_device()?.into(), paths: Arc::default() };
        for words in [format!("address add {NEAR}/24 dev path"), "link set path up".into()] {
            ensure!(Command::new("ip").args(words.split(' ')).status()?.success(), "ip {words}");
        }
        let reader = tunnel.clone();
        thread::spawn(move || -> Result<()> {
            let mut buffer = [0; 2048];
            loop {
                let length = (&*reader.device).read(&mut buffer)?;
                reader.route(&buffer[..length]);
            }
        });
        Ok(tunnel)
    }

    pub fn path_to(&self, server: SocketAddr, round_trip: Duration) -> Path {
        let in_flight = [(); 2].map(|()| {
            let (device, (enter, leaving)) = (self.device.clone(), mpsc::channel::<(_, Vec<u8>)>());
            thread::spawn(move || {
                leaving.into_iter().try_for_each(|(arrival, packet)| {
                    sleep_until(arrival);
                    (&*device).write_all(&packet)
                })
            });
            enter
        });
        let (free_at, (ports, dead_ports, is_down, bytes)) =
            ([Instant::now(); 2], Default::default());
        let traffic = Traffic { round_trip, free_at, in_flight, ports, dead_ports, is_down, bytes };
        let path = Path { address: (FAR, server.port()).into(), state: Arc::new(traffic.into()) };
        lock(&self.paths).push(path.clone());
        path
    }

    fn route(&self, packet: &[u8]) {
        const IPV4_WITHOUT_OPTIONS: u8 = 0x45;
        if packet.len() < 40 || packet[0] != IPV4_WITHOUT_OPTIONS {
            return;
        }
        let ports = [(&packet[22..]).get_u16(), (&packet[20..]).get_u16()];
        for path in lock(&self.paths).iter() {
            if let Some(way) = ports.iter().position(|&port| port == path.address.port()) {
                lock(&path.state).carry(packet, way, ports[1 - way]);
            }
        }
    }
}

impl Path {
    pub fn set_round_trip(&self, round_trip: Duration) {
        lock(&self.state).round_trip = round_trip;
    }

    /// Nothing more passes on the connections so far, as when a client changes its Wi-Fi.
    pub fn lose_connections(&self) {
        let traffic = &mut *lock(&self.state);
        traffic.dead_ports.clone_from(&traffic.ports);
    }

    /// Nothing more passes at all.
    pub fn go_down(&self) {
        lock(&self.state).is_down = true;
    }

    pub fn bytes(&self) -> [usize; 2] {
        lock(&self.state).bytes
    }
}

impl Traffic {
    fn carry(&mut self, packet: &[u8], way: usize, client_port: u16) {
        self.ports.insert(client_port);
        let (now, free_at) = (Instant::now(), &mut self.free_at[way]);
        if self.is_down || self.dead_ports.contains(&client_port) || *free_at > now + LONGEST_QUEUE
        {
            return;
        }
        *free_at = now.max(*free_at) + Duration::from_secs_f64(packet.len() as f64 / RATES[way]);
        self.bytes[way] += packet.len();
        // The swap leaves both checksums as they were.
        let mut packet = packet.to_vec();
        packet[12..20].rotate_left(4);
        let _ = self.in_flight[way].send((*free_at + self.round_trip / 2, packet));
    }
}

/// The standard library has no wrapper for this call.
#[allow(unsafe_code)]
fn create_device() -> Result<File> {
    let device = File::options().read(true).write(true).open("/dev/net/tun")?;
    let mut request = [0u8; size_of::<libc::ifreq>()];
    request[..4].copy_from_slice(b"path");
    let flags = (libc::IFF_TUN | libc::IFF_NO_PI) as u16;
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&flags.to_ne_bytes());
    // SAFETY: the kernel reads and writes one `ifreq`, which is the size of `request`.
    let status = unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) };
    ensure!(status == 0, "cannot make a TUN device: {}", std::io::Error::last_os_error());
    Ok(device)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
