//! A link that re-cuts or damages the stream between the client and the bridge.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use atamaraw_proto::shaper::{Direction, PAYLOAD, PREFIX_LEN, record_len};
use atamaraw_proto::wire::HANDSHAKE_LEN;

use crate::managed::{self, Bridge, Client, PATIENCE, accept, read};
use crate::{assert_echoes, bridge, client};

/// The profiles here send records of one frame.
const RECORD_LEN: usize = record_len(1);
const FORGED: &str = "a record failed authentication";

#[test]
fn a_link_that_passes_single_bytes_loses_nothing() {
    let (client, bridge) = (Client::start("tamaraw-50-50-10"), bridge().start_bridge());
    let relay = relay(bridge.address, |_, message, onward| {
        for run in message.chunks(100) {
            run.chunks(1).try_for_each(|byte| onward.write_all(byte))?;
            // Or a busy reader might still get whole records.
            thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    });
    assert_echoes(client.connect_via(relay, &bridge.cert));
}

#[test]
fn a_flipped_record_ends_the_connection_and_delivers_nothing_wrong() {
    for (at, cause) in [
        (0, "malformed header or length"),
        (PREFIX_LEN, FORGED),
        (RECORD_LEN / 2, FORGED),
        (RECORD_LEN - 1, FORGED),
    ] {
        assert_fatal(0, cause, move |mut record| {
            record[at] ^= 1;
            record
        });
    }
}

#[test]
fn a_dropped_record_ends_the_connection_and_delivers_nothing_wrong() {
    assert_fatal(0, FORGED, |_| Vec::new());
}

#[test]
fn a_repeated_record_ends_the_connection_and_delivers_nothing_wrong() {
    assert_fatal(1, FORGED, |record| record.repeat(2));
}

/// In each direction, replaces one record of an endless stream. `sound` of the new ones are valid,
/// and the client must log `cause`.
fn assert_fatal(
    sound: usize,
    cause: &str,
    damage: impl Fn(Vec<u8>) -> Vec<u8> + Copy + Send + Sync + 'static,
) {
    let (orport, address) = managed::listen();
    let (mut client, bridge) = (client().start_client(), Bridge::start(address));
    // The second link also shows that both processes outlive the first.
    for direction in Direction::BOTH {
        let trap = Arc::new(Trap::default());
        let relay = relay(bridge.address, {
            let trap = trap.clone();
            move |way, message, onward| {
                let springs = way == direction && trap.springs();
                onward.write_all(&if springs { damage(message.into()) } else { message.into() })
            }
        });
        let ends = (client.connect_via(relay, &bridge.cert), accept(&orport));
        let (sender, mut receiver) =
            if direction == Direction::Up { ends } else { (ends.1, ends.0) };
        let sending = thread::spawn(move || send_until_closed(sender));

        let mut received = read(&mut receiver, 5000);
        trap.is_set.store(true, Ordering::SeqCst);
        assert_closed((&receiver).take(1_000_000).read_to_end(&mut received).err());
        assert!(received.iter().copied().eq(stream().take(received.len())), "{direction:?}");
        let most = (trap.frames_before() + sound) * PAYLOAD;
        assert!(received.len() <= most, "{direction:?}: data from after the damage arrived");
        assert_closed(Some(sending.join().unwrap()));
    }
    client.process.wait_for(cause);
}

#[derive(Default)]
struct Trap {
    is_set: AtomicBool,
    has_sprung: AtomicBool,
    messages_before: AtomicUsize,
}

impl Trap {
    /// True for the first message after it is set.
    fn springs(&self) -> bool {
        if self.is_set.load(Ordering::SeqCst) {
            return !self.has_sprung.swap(true, Ordering::SeqCst);
        }
        self.messages_before.fetch_add(1, Ordering::SeqCst);
        false
    }

    /// The first message is the handshake's.
    fn frames_before(&self) -> usize {
        assert!(self.has_sprung.load(Ordering::SeqCst), "the link ended by itself");
        self.messages_before.load(Ordering::SeqCst) - 1
    }
}

/// Relays one connection to `bridge`, and leaves each message to `forward`.
fn relay(
    bridge: SocketAddr,
    forward: impl Fn(Direction, &[u8], &mut &TcpStream) -> io::Result<()> + Send + Sync + 'static,
) -> SocketAddr {
    let (listener, address) = managed::listen();
    thread::spawn(move || {
        let (client, bridge) = (accept(&listener), managed::dial(bridge));
        let pump = |direction, mut from: &TcpStream, mut to: &TcpStream| {
            let mut message = vec![0; HANDSHAKE_LEN];
            while from.read_exact(&mut message).is_ok()
                && forward(direction, &message, &mut to).is_ok()
            {
                message.resize(RECORD_LEN, 0);
            }
            let _ = to.shutdown(Shutdown::Write);
        };
        thread::scope(|scope| {
            scope.spawn(|| pump(Direction::Up, &client, &bridge));
            pump(Direction::Down, &bridge, &client);
        });
    });
    address
}

fn send_until_closed(mut sender: TcpStream) -> io::Error {
    sender.set_write_timeout(Some(PATIENCE)).unwrap();
    let mut bytes = stream();
    loop {
        if let Err(error) = sender.write_all(&bytes.by_ref().take(4096).collect::<Vec<_>>()) {
            return error;
        }
    }
}

/// Counts, so that no stretch of it can stand for another.
fn stream() -> impl Iterator<Item = u8> {
    (0u32..).flat_map(u32::to_be_bytes)
}

/// By a FIN or a reset, and not because the test tired of waiting.
fn assert_closed(error: Option<io::Error>) {
    use io::ErrorKind::{BrokenPipe, ConnectionReset};
    let kind = error.map(|error| error.kind());
    assert!(matches!(kind, None | Some(BrokenPipe | ConnectionReset)), "{kind:?}");
}
