//! Real processes send the same frames through an interruption, however much of a path was real.
//!
//! This counts frames. Their times are tested on the virtual clock, in `crates/profile/tests/shaping`.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use atamaraw_proto::shaper::{HICCUP, PAYLOAD, record_len};
use atamaraw_proto::wire::HANDSHAKE_LEN;
use socket2::SockRef;

use crate::managed::{self, Bridge, Client, Process};

/// The first stop point is long after any load here is through.
const PROFILE: &str = "tamaraw-11-10-2000";
/// The frames up and down until then.
const FRAMES: [usize; 2] = [20_000 / 11, 2000];
/// How long those frames take on a link that never holds them up.
const PATH: Duration = Duration::from_secs(20);
const OUTAGE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    PushBack,
    ClientPaused,
    BridgePaused,
    ClientsTorResets,
    BridgesTorResets,
}

#[test]
fn each_end_sends_every_frame_up_to_the_stop_point_whatever_interrupts_and_whatever_was_real() {
    use Mishap::*;
    thread::scope(|scope| {
        for mishap in [PushBack, ClientPaused, BridgePaused, ClientsTorResets, BridgesTorResets] {
            for cells in [1, 200] {
                scope.spawn(move || {
                    let started = Instant::now();
                    let bytes = wire_bytes(mishap, cells).map(|bytes| bytes - HANDSHAKE_LEN);
                    assert_eq!(bytes.map(|bytes| bytes % record_len(1)), [0; 2], "{mishap:?}");
                    // An end that is held adds a frame for each hiccup's time that it loses, and
                    // the beat may add one before the FIN.
                    let lost = (started.elapsed() - PATH).as_micros() as usize;
                    for (bytes, least) in bytes.into_iter().zip(FRAMES) {
                        let (sent, most) =
                            (bytes / record_len(1), least + lost / HICCUP as usize + 2);
                        assert!(
                            (least..=most).contains(&sent),
                            "{mishap:?}, {cells}: {sent} frames, and not {least} to {most}"
                        );
                    }
                });
            }
        }
    });
}

#[test]
fn an_end_whose_tor_dies_exits_without_waiting_for_its_queue() {
    for dying in [0, 1] {
        let (orport, address) = managed::listen();
        let (mut client, mut bridge) =
            (Client::start("tamaraw-1000-1000-9"), Bridge::start(address));
        let mut tors = [client.connect(&bridge), managed::accept(&orport)];
        tors[dying].write_all(&[7; 200 * PAYLOAD]).unwrap();
        managed::read(&mut tors[1 - dying], 1);
        [&mut client.process, &mut bridge.process][dying].stop();
        let mut received = Vec::new();
        let _ = tors[1 - dying].read_to_end(&mut received);
        assert!(received.len() < 100 * PAYLOAD, "{} bytes", received.len());
    }
}

/// Each tor sends `cells` and closes. Returns the bytes before each end's FIN, handshake included.
fn wire_bytes(mishap: Mishap, cells: usize) -> [usize; 2] {
    let (orport, address) = managed::listen();
    let (client, bridge) = (Client::start(PROFILE), Bridge::start(address));
    let (address, counts) = count_on_the_way_to(bridge.address, mishap == Mishap::PushBack);
    let mut tors = vec![client.connect_via(address, &bridge.cert), managed::accept(&orport)];
    let load: Vec<u8> = (0..cells * PAYLOAD).map(|index| (index % 251) as u8).collect();
    for tor in &mut tors {
        tor.write_all(&load).unwrap();
        tor.shutdown(Shutdown::Write).unwrap();
    }
    match mishap {
        Mishap::PushBack => {}
        Mishap::ClientPaused => pause(&client.process),
        Mishap::BridgePaused => pause(&bridge.process),
        Mishap::ClientsTorResets => reset(tors.remove(0)),
        Mishap::BridgesTorResets => reset(tors.remove(1)),
    }
    let both_live = tors.len() == 2;
    for mut tor in tors {
        let mut received = Vec::new();
        tor.read_to_end(&mut received).unwrap();
        assert!(if both_live { received == load } else { load.starts_with(&received) });
    }
    counts.join().unwrap()
}

fn pause(process: &Process) {
    managed::signal(process.id(), "STOP");
    thread::sleep(OUTAGE);
    managed::signal(process.id(), "CONT");
}

fn reset(tor: TcpStream) {
    SockRef::from(&tor).set_linger(Some(Duration::ZERO)).unwrap();
}

fn count_on_the_way_to(
    bridge: SocketAddr,
    pushes_back: bool,
) -> (SocketAddr, JoinHandle<[usize; 2]>) {
    let (listener, address) = managed::listen();
    SockRef::from(&listener).set_recv_buffer_size(WINDOW).unwrap();
    let counts = thread::spawn(move || {
        let (client, bridge) = (managed::accept(&listener), managed::dial(bridge));
        SockRef::from(&bridge).set_recv_buffer_size(WINDOW).unwrap();
        let pump = |mut from: &TcpStream, mut to: &TcpStream| {
            let start = io::copy(&mut from.take(20 * record_len(1) as u64), &mut to).unwrap();
            pushes_back.then(|| thread::sleep(OUTAGE / 2));
            let rest = io::copy(&mut from, &mut to).unwrap();
            to.shutdown(Shutdown::Write).unwrap();
            (start + rest) as usize
        };
        thread::scope(|scope| {
            let down = scope.spawn(|| pump(&bridge, &client));
            [pump(&client, &bridge), down.join().unwrap()]
        })
    });
    (address, counts)
}

/// Small enough that TCP pushes back within two seconds.
const WINDOW: usize = 32 * 1024;
