//! Wire version 1: each of today's ends, in the place of a released one in a recorded link.
//!
//! Today's ends choose their own ephemeral keys, so plain Noise stands in for the released peer. It
//! opens the recording with the fixed keys, and seals the same plaintext for the new link.

use std::collections::VecDeque;

use atamaraw_proto::shaper::{Bridge, Client, Micros, Plan, SECOND, Shaper, Switch, Terms};
use atamaraw_proto::wire::{Acceptor, BridgeKeys, Cipher, Greeting, Limits, Offer, Outbound, Step};
use atamaraw_transport::link::Inbound;
use base64::prelude::*;
use snow::{Builder, HandshakeState, TransportState};

const UNIX_TIME: u64 = 1_800_000_000;
const LATENCY: Micros = 20_000;
const MESSAGE: usize = 591;

/// Bytes at a time. None are an end of stream.
type Timeline = VecDeque<(Micros, Vec<u8>)>;

#[test]
fn todays_bridge_answers_the_released_client_with_the_same_frames() {
    let (hello, recording) = (&recorded("client greets")[0].1, Recording::open());
    let acceptor = Acceptor::new(keys(), Limits::default());
    let (cipher, reply) = acceptor.accept(hello[..].try_into().unwrap(), UNIX_TIME).unwrap();

    let mut peer = released_client();
    assert_eq!(&write(&mut peer, &recording.hello), hello);
    assert_eq!(read(&mut peer, &reply), recording.reply);
    let (sent, delivered) = play(&mut Bridge::new(1000, 0), |_| {}, cipher, peer, "bridge");
    assert_same_frames(&sent, &recording.down);
    assert_eq!(delivered, stream("client takes"));
}

#[test]
fn todays_client_sends_the_released_bridge_the_same_frames() {
    let (greeting, hello) = Greeting::new(&keys().cert(), Offer::newest(None), UNIX_TIME).unwrap();
    let (mut peer, recording) = (released_bridge(), Recording::open());
    // The released bridge ignores the version on offer, and all after the flags.
    assert_eq!(read(&mut peer, &hello)[2..11], recording.hello[2..11]);
    let reply = write(&mut peer, &recording.reply);
    let (cipher, terms) = greeting.finish(reply[..].try_into().unwrap()).unwrap();
    assert_eq!(terms, Terms::first(1000));

    let switch = Switch { set: 0, safe_time: SECOND, rates: "400-250".parse().unwrap() };
    let mut plan = Plan::adaptive("500-400".parse().unwrap(), 4, vec![switch]);
    plan.cooling.ticks = 4;
    let answer = |client: &mut Client| {
        if let Some(question) = client.take_question() {
            client.answer(&question, Some(0));
        }
    };
    let (sent, delivered) = play(&mut Client::new(plan.into(), 0), answer, cipher, peer, "client");
    assert_same_frames(&sent, &recording.up);
    assert_eq!(delivered, stream("bridge takes"));
}

#[test]
fn the_recording_holds_every_kind_of_header() {
    let Recording { up, down, .. } = Recording::open();
    let mut kinds = Vec::from_iter(up.iter().chain(&down).filter_map(|(_, body)| body.first()));
    kinds.sort();
    kinds.dedup();
    assert_eq!(kinds, [&0, &1, &2, &3, &4, &5]);
}

/// Gives `shaper` all that the released `end` was given, at the same times. Returns the plaintext of
/// its frames, and what it handed to tor.
fn play<S: Shaper>(
    shaper: &mut S,
    after_each_step: impl Fn(&mut S),
    cipher: Cipher,
    peer: HandshakeState,
    end: &str,
) -> (Timeline, Vec<u8>) {
    let mut peer = peer.into_transport_mode().unwrap();
    let Recording { up, down, .. } = Recording::open();
    let mut arriving = if end == "client" { down } else { up };
    arriving.iter_mut().for_each(|(time, _)| *time += LATENCY);
    let mut writes = recorded(&format!("{end} takes"));
    let (mut outbound, mut inbound) =
        (Outbound::new(cipher.sealer), Inbound::new(cipher.opener, Terms::first(1000)));
    let (mut sent, mut delivered, mut closed) = (Timeline::new(), Vec::new(), false);
    loop {
        let inputs = [arriving.front(), writes.front()].into_iter().flatten().map(|next| next.0);
        let Some(now) = inputs.chain(shaper.deadline().filter(|_| !closed)).min() else {
            return (sent, delivered);
        };
        assert!(now < 600 * SECOND, "the link never closed");
        while let Some((_, body)) = arriving.pop_front_if(|next| next.0 <= now) {
            if body.is_empty() {
                shaper.hear_close(now);
                continue;
            }
            let mut frame = [0; MESSAGE];
            peer.write_message(&body, &mut frame).unwrap();
            inbound.feed(&frame, |header| Ok(shaper.receive(header, now)?)).unwrap();
            while let length @ 1.. = inbound.data().len() {
                delivered.extend(inbound.data());
                inbound.consume(length);
                shaper.end_mut().consume(length);
            }
        }
        while let Some((_, bytes)) = writes.pop_front_if(|next| next.0 <= now) {
            match bytes.is_empty() {
                true => shaper.end_mut().finish(now),
                false => outbound.enqueue(shaper, bytes, now),
            }
        }
        match if closed { None } else { outbound.step(shaper, now).unwrap() } {
            Some(Step::Send) => sent.push_back((now, open(&mut peer, outbound.message()))),
            Some(Step::Close) => {
                sent.push_back((now, Vec::new()));
                closed = true;
            }
            Some(Step::PeerSilent) => panic!("the {end} gave up on its peer"),
            None => {}
        }
        after_each_step(shaper);
    }
}

fn assert_same_frames(today: &Timeline, released: &Timeline) {
    today.iter().zip(released).for_each(|(today, released)| assert_eq!(today, released));
    assert_eq!(today.len(), released.len());
}

/// The recorded link's plaintext.
pub struct Recording {
    pub hello: Vec<u8>,
    reply: Vec<u8>,
    up: Timeline,
    down: Timeline,
}

impl Recording {
    pub fn open() -> Self {
        let (mut client, mut bridge) = (released_client(), released_bridge());
        let hello = read(&mut bridge, &recorded("client greets")[0].1);
        write(&mut client, &hello);
        let reply = read(&mut client, &recorded("bridge greets")[0].1);
        write(&mut bridge, &reply);
        let [up, down] = [(bridge, "client sends"), (client, "bridge sends")].map(|(end, act)| {
            let mut end = end.into_transport_mode().unwrap();
            recorded(act).iter().map(|(time, frame)| (*time, open(&mut end, frame))).collect()
        });
        Self { hello, reply, up, down }
    }
}

fn recorded(act: &str) -> Timeline {
    let event = |line: &str| {
        let (time, bytes) = line.split_once(act)?;
        Some((time.trim().parse().unwrap(), BASE64_STANDARD.decode(bytes.trim()).unwrap()))
    };
    include_str!("fixtures/wire_v1.txt").lines().filter_map(event).collect()
}

fn stream(act: &str) -> Vec<u8> {
    recorded(act).into_iter().flat_map(|(_, bytes)| bytes).collect()
}

fn secret() -> [u8; 64] {
    std::array::from_fn(|index| index as u8)
}

fn keys() -> BridgeKeys {
    BridgeKeys::from_bytes(&secret())
}

pub fn released_client() -> HandshakeState {
    let cert = BASE64_URL_SAFE_NO_PAD.decode(keys().cert().to_string()).unwrap();
    let secret = secret();
    noise(&secret, &[1; 32]).remote_public_key(&cert[..32]).unwrap().build_initiator().unwrap()
}

fn released_bridge() -> HandshakeState {
    let secret = secret();
    noise(&secret, &[2; 32]).local_private_key(&secret[..32]).unwrap().build_responder().unwrap()
}

fn noise<'a>(secret: &'a [u8; 64], ephemeral: &'a [u8]) -> Builder<'a> {
    let noise = Builder::new("Noise_NKpsk0_25519_ChaChaPoly_BLAKE2s".parse().unwrap());
    let noise = noise.prologue(b"atamaraw").unwrap().psk(0, secret.last_chunk().unwrap()).unwrap();
    noise.fixed_ephemeral_key_for_testing_only(ephemeral)
}

pub fn write(noise: &mut HandshakeState, payload: &[u8]) -> Vec<u8> {
    let mut message = vec![0; MESSAGE];
    assert_eq!(noise.write_message(payload, &mut message).unwrap(), MESSAGE);
    message
}

fn read(noise: &mut HandshakeState, message: &[u8]) -> Vec<u8> {
    let mut payload = [0; MESSAGE];
    let length = noise.read_message(message, &mut payload).unwrap();
    payload[..length].to_vec()
}

fn open(noise: &mut TransportState, frame: &[u8]) -> Vec<u8> {
    let mut body = [0; MESSAGE];
    let length = if frame.is_empty() { 0 } else { noise.read_message(frame, &mut body).unwrap() };
    body[..length].to_vec()
}
