//! Both halves of the handshake: from strangers, damaged on the way, and from peers with the keys.

use std::sync::LazyLock;

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::Limits;
use atamaraw_proto::wire::{
    Acceptor, BridgeKeys, Cert, Error, Greeting, HANDSHAKE_LEN, Offer, Refusal,
};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use snow::Builder;

use super::frames;
use super::input::{Input, flip, tagged};

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    match input.byte() % 6 {
        0 => junk(input.array()),
        1 => damaged_hello(input.0),
        2 => damaged_reply(input.0),
        3 => any_hello(input.array()),
        4 => any_reply(input.array()),
        _ => any_named_hello(input.array()),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let payload = |version: u8, time: u64, code: u8, pair: [u64; 2]| {
        let pair = pair.map(u64::to_be_bytes).concat();
        [&[0, version][..], &time.to_be_bytes(), &[code], &pair].concat()
    };
    vec![
        tagged(1, [0; HANDSHAKE_LEN]),
        tagged(2, [0; HANDSHAKE_LEN]),
        tagged(3, payload(1, NOW, 0, [0; 2])),
        tagged(3, payload(2, NOW - 7200, 0, [10_000, 256])),
        tagged(3, payload(3, NOW, 0, [10_000, 256])),
        tagged(3, payload(3, NOW, 1, [1, 1024])),
        tagged(4, payload(3, 0, 0, [1_600_000, 4_500_000])),
        tagged(4, [&payload(3, 0, 2, [0; 2])[..], &[3], &NOW.to_be_bytes()].concat()),
        tagged(5, [&payload(3, NOW, 0, [10_000, 256]), &named_cert()[64..]].concat()),
    ]
}

fn junk(message: [u8; HANDSHAKE_LEN]) -> bool {
    assert!(matches!(acceptor().accept(&message, NOW), Err(Error::WrongKey)));
    assert!(matches!(greet().0.finish(&message), Err(Error::WrongKey)));
    false
}

fn damaged_hello(mask: &[u8]) -> bool {
    let (acceptor, genuine) = (acceptor(), greet().1);
    let mut hello = genuine;
    let is_damaged = flip(&mut hello, mask);
    assert_eq!(acceptor.accept(&hello, NOW).is_err(), is_damaged);
    // A forgery must not lock out the real one, and the real one works only once.
    assert_eq!(acceptor.accept(&genuine, NOW).is_ok(), is_damaged);
    !is_damaged
}

fn damaged_reply(mask: &[u8]) -> bool {
    let (greeting, hello) = greet();
    let (_, mut reply) = acceptor().accept(&hello, NOW).unwrap();
    let is_damaged = flip(&mut reply, mask);
    assert_eq!(greeting.finish(&reply).is_err(), is_damaged);
    !is_damaged
}

fn any_hello(payload: [u8; PAYLOAD_LEN]) -> bool {
    let cert = BASE64_URL_SAFE_NO_PAD.decode(CERT.to_string()).unwrap();
    let mut client = noise().remote_public_key(&cert[..32]).unwrap().build_initiator().unwrap();
    let mut hello = [0; HANDSHAKE_LEN];
    client.write_message(&payload, &mut hello).unwrap();
    let acceptor = acceptor();
    let verified = acceptor.verify(&hello, NOW);
    let time = u64::from_be_bytes(Input(&payload[2..]).array());
    assert_eq!(verified.is_ok(), time.abs_diff(NOW) <= 7200);
    let Ok(caller) = verified else { return false };
    let reply = match caller.fault() {
        Some(refusal) => caller.refuse(refusal).unwrap(),
        None => caller.welcome(None).unwrap().1,
    };
    let mut answer = [0; PAYLOAD_LEN];
    assert_eq!(client.read_message(&reply, &mut answer), Ok(PAYLOAD_LEN));
    let refusal = match (u16::from_be_bytes([payload[0], payload[1]]), pair(&payload)) {
        (..3, _) => 5,
        (_, [1 | 1000..=1_000_000, 1..=1024]) => 0,
        _ => 4,
    };
    assert_eq!((&answer[..2], answer[10]), (&[0, 3][..], refusal));
    // Welcome or not, it is never answered again.
    assert!(matches!(acceptor.verify(&hello, NOW), Err(Error::Replay)));
    true
}

/// Only the one token that the bridge knows gets an answer, and no other is taken for the original.
fn any_named_hello(payload: [u8; PAYLOAD_LEN]) -> bool {
    let cert = named_cert();
    let client = noise_with(cert[32..].first_chunk().unwrap()).remote_public_key(&cert[..32]);
    let mut hello = [0; HANDSHAKE_LEN];
    client.unwrap().build_initiator().unwrap().write_message(&payload, &mut hello).unwrap();
    let valid = [None, Some(BridgeKeys::from_bytes(&SECRET).token(SALT))];
    let find = |token| valid.iter().position(|&line| line == token);
    let line = acceptor().verify_among(&hello, NOW, true, find).ok().map(|(_, line)| line);
    let time = u64::from_be_bytes(Input(&payload[2..]).array());
    let is_valid = payload[27..43] == cert[64..] && time.abs_diff(NOW) <= 7200;
    assert_eq!(line, is_valid.then_some(1));
    is_valid
}

fn named_cert() -> Vec<u8> {
    BASE64_URL_SAFE_NO_PAD
        .decode(BridgeKeys::from_bytes(&SECRET).named_cert(SALT).to_string())
        .unwrap()
}

fn any_reply(payload: [u8; PAYLOAD_LEN]) -> bool {
    let mut bridge = noise().local_private_key(&SECRET[..32]).unwrap().build_responder().unwrap();
    let (greeting, mut message) = greet();
    bridge.read_message(&message, &mut [0; PAYLOAD_LEN]).unwrap();
    bridge.write_message(&payload, &mut message).unwrap();
    let finished = greeting.finish(&message);
    let is_known = matches!(payload, [0, 3, ..]);
    assert_eq!(matches!(finished, Err(Error::OtherVersion(_))), !is_known);
    let is_refused = is_known && payload[10] != 0;
    assert_eq!(matches!(finished, Err(Error::Refused(_))), is_refused);
    if let Err(Error::Refused(refusal @ Refusal::Spent(renewal))) = &finished {
        let date = (1..=3).contains(&payload[27]).then(|| Input(&payload[28..]).array());
        assert_eq!(renewal.map(|renewal| renewal.at.to_be_bytes()), date);
        assert_eq!(refusal.to_string().contains("more from"), date.is_some());
        return true;
    }
    let Ok((_, terms)) = finished else { return false };
    assert_eq!(terms.limits.bytes_per_second, pair(&payload));
    frames::survive(terms.limits);
    true
}

/// The client's slot and queue, or the bridge's limits.
fn pair(payload: &[u8]) -> [u64; 2] {
    [11, 19].map(|at| u64::from_be_bytes(Input(&payload[at..]).array()))
}

pub(super) fn acceptor() -> Acceptor {
    Acceptor::new(BridgeKeys::from_bytes(&SECRET), Limits::default())
}

pub(super) fn greet() -> (Greeting, [u8; HANDSHAKE_LEN]) {
    Greeting::new(&CERT, Offer::shaped(Records::OF_ONE_FRAME), NOW).unwrap()
}

/// A second implementation, from `docs/protocol.md`.
fn noise() -> Builder<'static> {
    noise_with(SECRET.last_chunk().unwrap())
}

fn noise_with(shared_key: &[u8; 32]) -> Builder<'_> {
    let builder = Builder::new("Noise_NKpsk0_25519_ChaChaPoly_BLAKE2s".parse().unwrap());
    builder.prologue(b"atamaraw").unwrap().psk(0, shared_key).unwrap()
}

pub(super) const NOW: u64 = 1_800_000_000;
const PAYLOAD_LEN: usize = 543;
const SALT: &[u8] = b"salt";
static SECRET: [u8; 64] = [7; 64];
static CERT: LazyLock<Cert> = LazyLock::new(|| BridgeKeys::from_bytes(&SECRET).cert());
