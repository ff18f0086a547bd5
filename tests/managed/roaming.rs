//! Real processes whose connection dies under a link, and callers who try to resume what they may not.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::process::Command;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, SystemTime};

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{Header, Order, record_len};
use atamaraw_proto::wire::{Cert, Greeting, HANDSHAKE_LEN, LinkSecret, Offer, RecordWriter};
use socket2::SockRef;

use crate::managed::{self, Bridge, Client, Launch, QUICK_PROFILE};

/// What becomes of the connections that a relay has so far.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Silence = 1,
    UpstreamSilence,
    Reset,
    Fin,
}

/// Passes on any number of connections to a bridge.
struct Relay {
    address: SocketAddr,
    /// The fate of each. It is 0 while the connection lives.
    fates: Arc<Mutex<Vec<Arc<AtomicU8>>>>,
    /// If this is not 0, new connections are born with it.
    new_fate: Arc<AtomicU8>,
}

impl Relay {
    fn start(bridge: SocketAddr) -> Self {
        let (listener, address) = managed::listen();
        let relay = Self { address, fates: Arc::default(), new_fate: Arc::default() };
        let (fates, new_fate) = (relay.fates.clone(), relay.new_fate.clone());
        thread::spawn(move || {
            for client in listener.incoming().map(Result::unwrap) {
                let fate = Arc::new(AtomicU8::new(new_fate.load(Relaxed)));
                fates.lock().unwrap().push(fate.clone());
                let bridge = managed::dial(bridge);
                thread::spawn(move || {
                    thread::scope(|scope| {
                        scope.spawn(|| pump(&client, &bridge, &fate, true));
                        pump(&bridge, &client, &fate, false);
                    });
                });
            }
        });
        relay
    }

    fn doom(&self, fate: Fate) {
        self.fates.lock().unwrap().iter().for_each(|it| it.store(fate as u8, Relaxed));
    }

    fn go_down(&self) {
        self.new_fate.store(Fate::Silence as u8, Relaxed);
        self.doom(Fate::Silence);
    }
}

/// A doomed connection passes on half of its next read, so that a record is cut short.
fn pump(mut from: &TcpStream, mut to: &TcpStream, fate: &AtomicU8, is_up: bool) {
    let (mut buffer, mut is_silent) = ([0; 4096], false);
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let fate = fate.load(Relaxed);
        let is_doomed = fate != 0 && (is_up || fate != Fate::UpstreamSilence as u8);
        if !is_silent {
            let _ = to.write_all(&buffer[..if is_doomed { length / 2 } else { length }]);
        }
        is_silent = is_doomed;
        if fate == Fate::Reset as u8 {
            SockRef::from(to).set_linger(Some(Duration::ZERO)).unwrap();
            let _ = to.shutdown(Shutdown::Read);
            return;
        } else if fate == Fate::Fin as u8 {
            let _ = to.shutdown(Shutdown::Write);
        }
    }
    if fate.load(Relaxed) == 0 {
        let _ = to.shutdown(Shutdown::Write);
    }
}

#[test]
fn tors_stream_goes_on_over_a_new_connection_with_no_byte_lost() {
    let load = &Vec::from_iter((0..400_000).map(|index| (index % 251) as u8));
    thread::scope(|scope| {
        for fate in [Fate::Silence, Fate::UpstreamSilence, Fate::Reset, Fate::Fin] {
            scope.spawn(move || {
                let (orport, address) = managed::listen();
                let (client, bridge) = (Client::start(QUICK_PROFILE), Bridge::start(address));
                let relay = Relay::start(bridge.address);
                let tors =
                    [client.connect_via(relay.address, &bridge.cert), managed::accept(&orport)];
                let mut received = [Vec::new(), Vec::new()];
                thread::scope(|scope| {
                    for mut tor in &tors {
                        scope.spawn(move || {
                            tor.write_all(load)
                                .and_then(|()| tor.shutdown(Shutdown::Write))
                                .unwrap();
                        });
                    }
                    // The upstream is the slower, so both deaths fall within it.
                    for _ in 0..2 {
                        (&tors[1]).take(50_000).read_to_end(&mut received[1]).unwrap();
                        relay.doom(fate);
                    }
                    for (mut tor, received) in tors.iter().zip(&mut received) {
                        tor.read_to_end(received).unwrap();
                    }
                });
                assert!(received.iter().all(|received| received == load), "{fate:?}");
                assert!(relay.fates.lock().unwrap().len() >= 2, "{fate:?}");
                assert!(managed::try_accept(&orport).is_none(), "tor saw a second connection");
            });
        }
    });
}

#[test]
fn a_detached_link_keeps_its_place_against_others_and_can_resume_at_a_full_bridge() {
    let launch = Launch::bridge(managed::echo_server());
    let bridge =
        launch.env("TOR_PT_SERVER_TRANSPORT_OPTIONS", "atamaraw:max-connections=1").start_bridge();
    let (relay, mut client) = (Relay::start(bridge.address), Client::start(QUICK_PROFILE));
    let stream = client.connect_via(relay.address, &bridge.cert);
    crate::assert_echoes(stream.try_clone().unwrap());
    relay.go_down();
    managed::eventually("the client calls again", || {
        (relay.fates.lock().unwrap().len() > 1).then_some(())
    });

    managed::socks_connect(client.socks, bridge.address, &format!("cert={}", bridge.cert))
        .unwrap_err();
    client.process.wait_for("as many connections");
    relay.new_fate.store(0, Relaxed);
    crate::assert_echoes(stream);
}

#[test]
fn a_client_gives_up_a_silent_bridge_early_only_if_it_hears_another() {
    let bridges = [(); 2].map(|()| Bridge::start(managed::echo_server()));
    let relay = Relay::start(bridges[0].address);
    let (mut with_two, with_one) = (Client::start(QUICK_PROFILE), Client::start(QUICK_PROFILE));
    let [mut given_up, patient] =
        [&with_two, &with_one].map(|client| client.connect_via(relay.address, &bridges[0].cert));
    let second = with_two.connect(&bridges[1]);
    [&given_up, &patient].iter().for_each(|it| crate::assert_echoes(it.try_clone().unwrap()));
    relay.go_down();

    assert_eq!(given_up.read(&mut [0]).unwrap(), 0);
    with_two.process.wait_for("while another is heard");
    relay.new_fate.store(0, Relaxed);
    [patient, second].into_iter().for_each(crate::assert_echoes);
}

#[test]
fn a_resumption_that_is_replayed_forged_late_or_of_another_or_a_revoked_line_gets_a_strangers_silence()
 {
    let (orport, address) = managed::listen();
    let mut bridge = Bridge::start(address);
    let anna = add_line(&mut bridge, &[]);
    let original: Cert = bridge.cert.parse().unwrap();
    let [(_living, secret), (ended, late), (_revoked, annas)] =
        [&original, &original, &anna].map(|cert| open_link(bridge.address, cert));
    let mut tors = [(); 3].map(|()| managed::accept(&orport));

    // A genuine one is answered, and its recording is not.
    let recorded = resuming(&original, secret);
    let mut genuine = managed::dial(bridge.address);
    genuine.write_all(&recorded).unwrap();
    managed::read(&mut genuine, HANDSHAKE_LEN);
    let mut callers = vec![
        call(bridge.address, &recorded),
        call(bridge.address, &resuming(&original, LinkSecret::generate().unwrap())),
        call(bridge.address, &resuming(&anna, secret)),
    ];
    lines(&bridge, &["--revoke", "anna"]);
    ended.shutdown(Shutdown::Write).unwrap();
    tors[1..].iter_mut().for_each(|tor| drop(tor.read(&mut [0])));
    callers.push(call(bridge.address, &resuming(&original, late)));
    callers.push(call(bridge.address, &resuming(&anna, annas)));

    for (number, (mut caller, called)) in callers.into_iter().enumerate() {
        assert_eq!(caller.read(&mut [0]).unwrap(), 0, "caller {number}");
        assert!(called.elapsed().unwrap() >= Duration::from_secs(30), "caller {number}");
    }
}

#[test]
fn a_late_receipt_from_a_call_that_was_given_up_leaves_the_link_where_it_is() {
    let bridge = Bridge::start(managed::echo_server());
    let cert: Cert = bridge.cert.parse().unwrap();
    let (_first, secret) = open_link(bridge.address, &cert);
    let [mut given_up, mut taken] = [(); 2].map(|()| {
        let (greeting, mut message) =
            Greeting::resuming(&cert, OFFER, secret, unix_time()).unwrap();
        let (mut stream, _) = call(bridge.address, &message);
        stream.read_exact(&mut message).unwrap();
        let mut writer = RecordWriter::new(greeting.finish(&message).unwrap().0.sealer);
        writer.write(&Header { frames: 1, ..Header::default() }, |_| {}).unwrap();
        (stream, writer)
    });
    taken.0.write_all(taken.1.record()).unwrap();
    managed::read(&mut taken.0, record_len(1));
    given_up.0.write_all(given_up.1.record()).unwrap();
    assert_eq!(given_up.0.read(&mut [0]).unwrap(), 0);
    // The two records that are sent again come at once, and then one a second.
    managed::read(&mut taken.0, 6 * record_len(1));
}

#[test]
fn a_client_that_reads_nothing_still_loses_its_link_at_its_lines_limit() {
    let (orport, address) = managed::listen();
    let options = "atamaraw:max-down-rate=100MB;atamaraw:max-up-rate=100MB";
    let mut bridge =
        Launch::bridge(address).env("TOR_PT_SERVER_TRANSPORT_OPTIONS", options).start_bridge();
    let cert = add_line(&mut bridge, &["--monthly-bytes", "1MB"]);
    let (greeting, mut message) = Greeting::new(&cert, OFFER, unix_time()).unwrap();
    let (mut stream, _) = call(bridge.address, &message);
    stream.read_exact(&mut message).unwrap();
    let mut writer = RecordWriter::new(greeting.finish(&message).unwrap().0.sealer);
    let order = Some(Order { interval: 100, standing: None });
    let padding = Header { frames: 120, reach: 1 << 30, ..Header::default() };
    writer.write(&Header { frames: 1, order, ..padding }, |_| {}).unwrap();
    stream.write_all(writer.record()).unwrap();
    let _tor = managed::accept(&orport);
    // The bridge is held up long before the line is 100 MB past its limit.
    let (mut unread, mut earlier) = (vec![0; 1 << 24], 0);
    managed::seldom("the bridge to be held up", || {
        let now = stream.peek(&mut unread).unwrap();
        (std::mem::replace(&mut earlier, now) == now).then_some(())
    });
    let sent = (0..6000).take_while(|_| {
        thread::sleep(Duration::from_millis(1));
        writer.write(&padding, |_| {}).is_ok() && stream.write_all(writer.record()).is_ok()
    });
    assert!((1500..6000).contains(&sent.count()));
}

/// Runs `bridge-line` on a bridge's folder, and returns what it prints.
fn lines(bridge: &Bridge, words: &[&str]) -> String {
    let fingerprint = format!("Unnamed {}\n", "A".repeat(40));
    std::fs::write(bridge.process.folder().join("fingerprint"), fingerprint).unwrap();
    let mut command = Command::new(managed::BINARY);
    command.args(["bridge-line", "--address", "127.0.0.1:1", "--data-dir", ".", "--state"]);
    command.arg(bridge.process.state_folder()).args(words).current_dir(bridge.process.folder());
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn add_line(bridge: &mut Bridge, options: &[&str]) -> Cert {
    let added = lines(bridge, &[&["--add", "anna"], options].concat());
    bridge.process.wait_for("valid now: 2");
    added.split("cert=").nth(1).unwrap()[..107].parse().unwrap()
}

/// A link of the test's own, which beats and knows its secret.
fn open_link(bridge: SocketAddr, cert: &Cert) -> (TcpStream, LinkSecret) {
    let (greeting, mut message) = Greeting::new(cert, OFFER, unix_time()).unwrap();
    let (mut stream, _) = call(bridge, &message);
    stream.read_exact(&mut message).unwrap();
    let cipher = greeting.finish(&message).unwrap().0;
    let (secret, mut writer) = (cipher.secret.unwrap(), RecordWriter::new(cipher.sealer));
    let order = Some(Order { interval: 1_000_000, standing: None });
    writer.write(&Header { frames: 1, order, reach: 1, ..Header::default() }, |_| {}).unwrap();
    stream.write_all(writer.record()).unwrap();
    // By its first record, the bridge has gone on to tor. So the links reach tor in order.
    managed::read(&mut stream, 2 * writer.record().len());
    (stream, secret)
}

fn resuming(cert: &Cert, secret: LinkSecret) -> [u8; HANDSHAKE_LEN] {
    Greeting::resuming(cert, OFFER, secret, unix_time()).unwrap().1
}

fn call(bridge: SocketAddr, hello: &[u8]) -> (TcpStream, SystemTime) {
    let (called, mut stream) = (SystemTime::now(), managed::dial(bridge));
    stream.write_all(hello).unwrap();
    (stream, called)
}

fn unix_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

const OFFER: Offer = Offer { records: Records::OF_ONE_FRAME, unshaped: false };
