//! Real processes send the same frames through an interruption, however much of a segment was real.
//!
//! This counts frames. Their times are tested on the virtual clock, in `tests/shaping`.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::process::Command;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use atamaraw_proto::shaper::PAYLOAD;
use atamaraw_proto::wire::FRAME_LEN;
use socket2::SockRef;

use crate::managed::{self, Bridge, Client, Process};

/// The first stop point is long after any load here is through. Each direction stops just after a
/// tick, so that a late last frame does not move the FIN to the next and add a heartbeat.
const PROFILE: &str = "tamaraw-11.02-10.02-2000";
const FRAMES: usize = 2000;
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
fn the_bridge_uses_every_slot_up_to_the_stop_point_whatever_interrupts_and_whatever_was_real() {
    use Mishap::*;
    thread::scope(|scope| {
        for mishap in [PushBack, ClientPaused, BridgePaused, ClientsTorResets, BridgesTorResets] {
            for cells in [1, 200] {
                scope.spawn(move || {
                    // The upstream may leave out frames or add acknowledgements, as the link demands.
                    let [up, down] = wire_bytes(mishap, cells);
                    let expected = (0, (FRAMES + 1) * FRAME_LEN);
                    assert_eq!((up % FRAME_LEN, down), expected, "{mishap:?}, {cells}");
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
    let signal = |name: &str| Command::new("kill").args([name, &process.id().to_string()]).status();
    assert!(signal("-STOP").unwrap().success());
    thread::sleep(OUTAGE);
    assert!(signal("-CONT").unwrap().success());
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
            let start = io::copy(&mut from.take(20 * FRAME_LEN as u64), &mut to).unwrap();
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
