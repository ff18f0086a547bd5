//! What a profile costs between pages, through real tor with its usual settings: a new client that
//! is left idle, a terminal session, and an upload. Needs `tor` and `tor-gencert` on `PATH`.
//!
//!     cargo bench --bench session [-- PROFILE [IDLE_MINUTES]]

#![allow(clippy::print_stdout, clippy::unwrap_used)]

#[path = "../tests/support/tornet/mod.rs"]
mod tornet;

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use atamaraw_research::measure::wiring::{Line, Relay};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tornet::{Bridge, Client, Network};

const ROUND_TRIP: Duration = Duration::from_millis(100);
const MINUTE: Duration = Duration::from_secs(60);
/// By then a new tor has built the hundred circuits from which it learns its timeout.
const LEARNING: u32 = 24;
const UPLOAD: u64 = 5_000_000;
/// The idle rate of `web`, which is the fastest rest of any built-in profile, takes 0.045 MB in 3 s.
const RESTING_STEP: f64 = 0.05;
/// A private network turns these off.
const USUAL: [&str; 2] = ["LearnCircuitBuildTimeout 1", "ConnectionPadding auto"];

fn main() {
    let mut arguments = std::env::args().skip(1).filter(|word| word != "--bench");
    let profile = arguments.next().unwrap_or("web".into());
    let minutes = arguments.next().map_or(60, |minutes| minutes.parse().unwrap());
    let network = Network::start();
    let bridge = network.bridge(&[]);
    let start = |torrc: &[&str]| Counted::start(&network, &bridge, &profile, torrc);
    thread::scope(|scope| {
        scope.spawn(|| idle(&start(&USUAL), minutes));
        scope.spawn(|| keys(&start(&USUAL[1..])));
        scope.spawn(|| upload(&start(&USUAL[1..])));
    });
}

/// A client whose link has a delay, and whose bytes are counted.
struct Counted {
    client: Client,
    bytes: Arc<AtomicU64>,
    _relay: Relay,
}

impl Counted {
    fn start(network: &Network, bridge: &Bridge, profile: &str, torrc: &[&str]) -> Self {
        let bytes = Arc::<AtomicU64>::default();
        let count = bytes.clone();
        let note = move || {
            let count = count.clone();
            move |_, read: &[u8]| _ = count.fetch_add(read.len() as u64, Ordering::Relaxed)
        };
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Relay::noting(listener, bridge.address, Line::delay(ROUND_TRIP), note).unwrap();
        let client = network.client_of(&bridge.line(relay.address), profile, torrc);
        Self { client, bytes, _relay: relay }
    }

    /// Since the last call.
    fn megabytes(&self) -> f64 {
        self.bytes.swap(0, Ordering::Relaxed) as f64 / 1e6
    }

    /// Until the link has been no faster than a resting rate for 3 s.
    fn megabytes_until_rest(&self) -> f64 {
        let steps = std::iter::repeat_with(|| {
            sleep(MINUTE / 20);
            self.megabytes()
        });
        steps.take_while(|step| *step > RESTING_STEP).sum()
    }

    fn connect(&self, serve: fn(&TcpStream) -> io::Result<u64>) -> TcpStream {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        thread::spawn(move || serve(&listener.accept()?.0));
        let stream = self.client.connect(port);
        stream.set_nodelay(true).unwrap();
        stream
    }
}

fn idle(link: &Counted, minutes: u32) {
    println!("idle: {:.2} MB to bootstrap", link.megabytes());
    sleep(6 * MINUTE);
    println!("idle: {:.2} MB in the next 6 minutes", link.megabytes());
    sleep(LEARNING * MINUTE);
    println!("idle: {:.2} MB in the {LEARNING} minutes after those", link.megabytes());
    sleep(minutes * MINUTE);
    println!("idle: {:.2} MB in the last {minutes} minutes", link.megabytes());
}

/// Commands of a few keys, with pauses in which the link may return to rest. Each key is echoed.
fn keys(link: &Counted) {
    let mut stream = link.connect(|mut stream| io::copy(&mut { stream }, &mut stream));
    link.megabytes_until_rest();
    let (mut chance, mut delays, began) = (ChaCha8Rng::seed_from_u64(0), vec![], Instant::now());
    for _ in 0..25 {
        for _ in 0..chance.random_range(3..20) {
            let (mut key, pressed) = ([0; 36], Instant::now());
            stream.write_all(&key).and_then(|()| stream.read_exact(&mut key)).unwrap();
            delays.push(pressed.elapsed().saturating_sub(ROUND_TRIP));
            sleep(Duration::from_millis(chance.random_range(0..150)));
        }
        sleep(Duration::from_millis(chance.random_range(1000..25_000)));
    }
    delays.sort_unstable();
    let (median, longest) = (delays[delays.len() / 2], delays[delays.len() - 1]);
    let (count, seconds, megabytes) = (delays.len(), began.elapsed().as_secs(), link.megabytes());
    println!(
        "keys: {count} in {seconds} s, for {megabytes:.1} MB; beyond the link's round trip the median \
         took {median:.2?}, and the slowest {longest:.2?}"
    );
}

fn upload(link: &Counted) {
    link.megabytes_until_rest();
    let began = Instant::now();
    let mut stream = link.connect(|mut stream| {
        let taken = io::copy(&mut stream.take(UPLOAD), &mut io::sink())?;
        stream.write_all(&[1]).map(|()| taken)
    });
    io::copy(&mut io::repeat(0).take(UPLOAD), &mut stream).unwrap();
    stream.read_exact(&mut [0]).unwrap();
    let seconds = began.elapsed().as_secs_f64();
    println!("upload: 5 MB in {seconds:.1} s, for {:.1} MB", link.megabytes_until_rest());
}
