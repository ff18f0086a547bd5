//! A whole sealed link of wire version 3, and the reply that a client of an older version gets.
//!
//! Today's ends choose their own ephemeral keys. So each shakes hands with plain Noise, which passes
//! their plaintexts on, and seals them again under fixed keys for the transcript.

use std::collections::VecDeque;
use std::fs;
use std::path::Path;

use atamaraw_proto::plan::{Edge, Gauge, Length, Opening, Plan, Records, State};
use atamaraw_proto::shaper::{
    Bridge, Client, Limits, MILLISECOND as MS, Micros, PREFIX_LEN, SECOND, Shaper,
};
use atamaraw_proto::wire::{
    Acceptor, BridgeKeys, Cipher, Greeting, HANDSHAKE_LEN, Offer, Outbound, Refusal, Step,
};
use atamaraw_transport::link::Inbound;
use base64::prelude::*;
use snow::{Builder, HandshakeState, TransportState};

pub const UNIX_TIME: u64 = 1_800_000_000;
const LATENCY: Micros = 20 * MS;
const NAMES: [&str; 2] = ["client", "bridge"];

#[test]
fn todays_ends_send_the_recorded_link_byte_for_byte() {
    let (today, recorded) = (transcript(), include_str!("fixtures/wire_v3.txt"));
    let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join("wire_v3.txt");
    fs::write(&copy, today.join("\n") + "\n").unwrap();
    assert!(recorded.lines().eq(&today), "today's link differs, and is in {}", copy.display());
}

#[test]
fn a_client_of_version_1_or_2_is_told_to_upgrade() {
    let time = UNIX_TIME.to_be_bytes();
    let first = [&[0, 1], &time[..]].concat();
    let second =
        [&[0, 2], &time[..], &[0], &10_000u64.to_be_bytes(), &256u64.to_be_bytes()].concat();
    for mut payload in [first, second] {
        payload.resize(543, 0);
        let mut client = plain_client();
        let hello = write(&mut client, &payload);
        if payload[1] == 1 {
            let released = include_str!("fixtures/hello_v1.txt").trim();
            assert_eq!(BASE64_STANDARD.encode(hello), released);
        }
        let caller = acceptor().verify(&hello, UNIX_TIME).unwrap();
        assert_eq!(caller.fault(), Some(Refusal::Version));

        // Such a client reads the version first, and tells its user to upgrade the older end.
        let reply = read(&mut client, &caller.refuse(Refusal::Version).unwrap());
        assert_eq!((&reply[..2], reply[10]), (&[0, 3][..], 5));
    }
}

/// One of today's ends, with the plain Noise that faces it.
struct End {
    shaper: Box<dyn Shaper>,
    outbound: Outbound,
    inbound: Inbound,
    facing: TransportState,
    /// Seals this end's plaintexts under the fixed keys.
    fixed: TransportState,
    /// Plaintexts from the peer, and writes from tor. An empty one is an end of stream.
    arriving: VecDeque<(Micros, Vec<u8>)>,
    writes: VecDeque<(Micros, Vec<u8>)>,
    is_closed: bool,
}

/// A path, a rest, an opening that the client asks for, and the close.
fn transcript() -> Vec<String> {
    let mut lines = Vec::new();
    let mut ends = shake_hands(&mut lines);
    let data = |length| Vec::from_iter((0..length).map(|index| (index % 251) as u8));
    ends[0].writes = [(0, data(700)), (1600 * MS, data(1700)), (3 * SECOND, data(0))].into();
    ends[1].writes = [(100 * MS, data(2000)), (3200 * MS, data(0))].into();

    while let Some((now, index)) = (0..2).filter_map(|it| Some((ends[it].wake()?, it))).min() {
        assert!(now < 10 * SECOND, "the link never closed");
        let [end, peer] = ends.get_disjoint_mut([index, 1 - index]).unwrap();
        let mut note = |act, bytes: &[u8]| lines.push(line(now, index, act, bytes));
        while let Some((_, bytes)) = end.writes.pop_front_if(|next| next.0 <= now) {
            note("takes", &bytes);
            match bytes.is_empty() {
                true => end.shaper.end_mut().stream.finish(),
                false => end.outbound.enqueue(&mut *end.shaper, bytes, now),
            }
        }
        end.receive(now);
        if let Some(body) = end.send(now) {
            note("sends", &seal(&mut end.fixed, &body));
            peer.arriving.push_back((now + LATENCY, body));
        }
    }
    let received = ends.map(|end| end.shaper.end().stream.received());
    assert_eq!(received, [2000, 2400]);
    lines
}

fn shake_hands(lines: &mut Vec<String>) -> [End; 2] {
    let (plan, mut facing_client, mut facing_bridge) = (plan(), plain_bridge(), plain_client());
    let offer = Offer::shaped(plan.records);
    let (greeting, hello) = Greeting::new(&keys().cert(), offer, UNIX_TIME).unwrap();
    let offered = read(&mut facing_client, &hello);
    let (bridge, reply) =
        acceptor().accept(&write(&mut facing_bridge, &offered), UNIX_TIME).unwrap();
    let replied = read(&mut facing_bridge, &reply);
    let (client, terms) = greeting.finish(&write(&mut facing_client, &replied)).unwrap();

    let mut fixed = [plain_client(), plain_bridge()];
    for (index, payload) in [offered, replied].iter().enumerate() {
        let message = write(&mut fixed[index], payload);
        read(&mut fixed[1 - index], &message);
        lines.push(line(0, index, "greets", &message));
    }
    let [fixed_client, fixed_bridge] = fixed;
    [
        End::new(Box::new(Client::new(plan.into(), terms, 0)), client, facing_client, fixed_client),
        End::new(Box::new(Bridge::new(terms, 0)), bridge, facing_bridge, fixed_bridge),
    ]
}

fn plan() -> Plan {
    let quiet = Edge { when: vec![Gauge::Busier.now().at_most(0)], to: 1 };
    let page = State::new("100-50".parse().unwrap(), Length::Time(800 * MS), 0);
    let up = vec![Gauge::UpBacklog.now().at_least(2)];
    let opening = Opening { tick: 200 * MS, up, down_backlog: 2, to: 0, resumes: false };
    let rest = State::new("400-400".parse().unwrap(), Length::Time(60 * SECOND), 1);
    Plan {
        lead: 300 * MS,
        records: Records { slot: 100 * MS, queue: 256 },
        states: vec![
            State { edges: vec![quiet], ..page },
            State { opening: Some(opening), ..rest },
        ],
    }
}

impl End {
    fn new(
        shaper: Box<dyn Shaper>,
        cipher: Cipher,
        facing: HandshakeState,
        fixed: HandshakeState,
    ) -> Self {
        Self {
            shaper,
            outbound: Outbound::new(cipher.sealer),
            inbound: Inbound::new(cipher.opener),
            facing: facing.into_transport_mode().unwrap(),
            fixed: fixed.into_transport_mode().unwrap(),
            arriving: VecDeque::new(),
            writes: VecDeque::new(),
            is_closed: false,
        }
    }

    fn wake(&self) -> Option<Micros> {
        let inputs = [self.arriving.front(), self.writes.front()].into_iter().flatten();
        inputs.map(|next| next.0).chain([self.shaper.deadline()]).min().filter(|_| !self.is_closed)
    }

    fn receive(&mut self, now: Micros) {
        while let Some((_, body)) = self.arriving.pop_front_if(|next| next.0 <= now) {
            if body.is_empty() {
                self.shaper.end_mut().close(now);
            }
            let record = seal(&mut self.facing, &body);
            self.inbound
                .feed(&record, |header| {
                    Ok(self.outbound.receive(&mut *self.shaper, header, now)?)
                })
                .unwrap();
            while let length @ 1.. = self.inbound.data().len() {
                self.inbound.consume(length);
                self.shaper.end_mut().stream.consume(length);
            }
        }
    }

    /// The plaintext of the record that is due, or an empty one for the FIN.
    fn send(&mut self, now: Micros) -> Option<Vec<u8>> {
        let step = self.outbound.step(&mut *self.shaper, now).unwrap()?;
        assert_ne!(step, Step::PeerSilent);
        self.is_closed = step == Step::Close;
        Some(if self.is_closed {
            Vec::new()
        } else {
            open(&mut self.facing, self.outbound.record())
        })
    }
}

fn line(time: Micros, end: usize, act: &str, bytes: &[u8]) -> String {
    format!("{time} {} {act} {}", NAMES[end], BASE64_STANDARD.encode(bytes)).trim_end().to_owned()
}

fn secret() -> [u8; 64] {
    std::array::from_fn(|index| index as u8)
}

pub fn keys() -> BridgeKeys {
    BridgeKeys::from_bytes(&secret())
}

pub fn acceptor() -> Acceptor {
    Acceptor::new(keys(), Limits::default())
}

pub fn plain_client() -> HandshakeState {
    let cert = BASE64_URL_SAFE_NO_PAD.decode(keys().cert().to_string()).unwrap();
    let secret = secret();
    noise(&secret, &[1; 32]).remote_public_key(&cert[..32]).unwrap().build_initiator().unwrap()
}

pub fn plain_bridge() -> HandshakeState {
    let secret = secret();
    noise(&secret, &[2; 32]).local_private_key(&secret[..32]).unwrap().build_responder().unwrap()
}

fn noise<'a>(secret: &'a [u8; 64], ephemeral: &'a [u8]) -> Builder<'a> {
    let noise = Builder::new("Noise_NKpsk0_25519_ChaChaPoly_BLAKE2s".parse().unwrap());
    let noise = noise.prologue(b"atamaraw").unwrap().psk(0, secret.last_chunk().unwrap()).unwrap();
    noise.fixed_ephemeral_key_for_testing_only(ephemeral)
}

pub fn write(noise: &mut HandshakeState, payload: &[u8]) -> [u8; HANDSHAKE_LEN] {
    let mut message = [0; HANDSHAKE_LEN];
    assert_eq!(noise.write_message(payload, &mut message).unwrap(), 591);
    message
}

pub fn read(noise: &mut HandshakeState, message: &[u8]) -> Vec<u8> {
    let mut payload = [0; HANDSHAKE_LEN];
    let length = noise.read_message(message, &mut payload).unwrap();
    payload[..length].to_vec()
}

/// A record with its length. The FIN, which has no plaintext, has no bytes either.
pub fn seal(noise: &mut TransportState, body: &[u8]) -> Vec<u8> {
    if body.is_empty() {
        return Vec::new();
    }
    let mut sealed = vec![0; body.len() + 16];
    noise.write_message(body, &mut sealed).unwrap();
    [&(sealed.len() as u16).to_be_bytes()[..], &sealed].concat()
}

pub fn open(noise: &mut TransportState, record: &[u8]) -> Vec<u8> {
    let (prefix, sealed) = record.split_at(PREFIX_LEN);
    assert_eq!(prefix, (sealed.len() as u16).to_be_bytes());
    let mut body = vec![0; sealed.len()];
    let length = noise.read_message(sealed, &mut body).unwrap();
    body[..length].to_vec()
}
