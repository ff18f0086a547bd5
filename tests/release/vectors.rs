//! The test vectors, read from the specification itself. Plain Noise stands in for the peer.

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{
    Bridge, HEADER_LEN, Header, Limits, MILLISECOND as MS, Order, Shaper, StandingOrder,
};
use atamaraw_proto::wire::{Greeting, Offer, Outbound, Step, decode_header, encode_header};
use atamaraw_transport::link::Inbound;

use crate::wire::{UNIX_TIME, acceptor, keys, open, plain_bridge, plain_client, read, seal, write};

/// The text after the vector's name, without spaces.
fn text(name: &str) -> String {
    let mut lines = include_str!("../../docs/protocol.md").lines();
    lines.find_map(|line| line.strip_prefix(&format!("    {name}:"))).unwrap().replace(' ', "")
}

/// The vector's bytes, with zeros after them up to `length`.
fn vector(name: &str, length: usize) -> Vec<u8> {
    let hex = text(name);
    let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    let mut bytes: Vec<_> = (0..hex.len()).step_by(2).map(byte).collect();
    assert!(bytes.len() <= length);
    bytes.resize(length, 0);
    bytes
}

fn body(name: &str, frames: usize) -> Vec<u8> {
    vector(name, 44 + frames * 543)
}

#[test]
fn the_certs_follow_from_the_keys_as_specified() {
    assert_eq!(keys().cert().to_string(), text("original"));
    assert_eq!(keys().named_cert(&[b'0'; 32]).to_string(), text("named"));
}

#[test]
fn a_client_shakes_hands_as_specified() {
    let offer = Offer::shaped(Records { slot: 10 * MS, queue: 256 });
    let (greeting, hello) = Greeting::new(&keys().cert(), offer, UNIX_TIME).unwrap();
    let mut bridge = plain_bridge();
    assert_eq!(read(&mut bridge, &hello), vector("hello", 543));
    let (_, terms) = greeting.finish(&write(&mut bridge, &vector("reply", 543))).unwrap();
    assert_eq!(terms.limits, Limits { bytes_per_second: [1_600_000, 4_500_000] });
}

#[test]
fn a_bridge_obeys_rests_and_opens_as_specified() {
    let mut client = plain_client();
    let caller = acceptor().verify(&write(&mut client, &vector("hello", 543)), UNIX_TIME).unwrap();
    let mut bridge = Bridge::new(caller.terms, 0);
    let (cipher, reply) = caller.welcome(None).unwrap();
    assert_eq!(read(&mut client, &reply), vector("reply", 543));

    let mut client = client.into_transport_mode().unwrap();
    let mut inbound = Inbound::new(cipher.opener);
    for name in ["begin", "rest"] {
        let record = seal(&mut client, &body(name, 1));
        assert_eq!(record[..2], vector("length of one frame", 2));
        inbound.feed(&record, |header| Ok(bridge.receive(header, 0)?)).unwrap();
    }
    assert_eq!(inbound.data(), b"hello");
    bridge.end_mut().stream.consume(5);

    let (mut outbound, mut sent) = (Outbound::new(cipher.sealer), Vec::new());
    for milliseconds in 0..=1200 {
        if milliseconds == 1190 {
            outbound.enqueue(&mut bridge, vec![0; 5000], 1190 * MS);
        }
        while outbound.step(&mut bridge, milliseconds * MS).unwrap() == Some(Step::Send) {
            let record = outbound.record();
            sent.push((milliseconds, open(&mut client, record), record[..2].to_vec()));
        }
    }
    let times = (0..=1000).step_by(10).chain([1080, 1160, 1200]);
    assert!(sent.iter().map(|record| record.0).eq(times));
    assert_eq!(sent[0].1, body("first", 1));
    assert_eq!(sent[1], (10, body("second", 10), vector("length of ten frames", 2)));
    assert_eq!(sent[103].1, body("opening", 1));
}

#[test]
fn each_field_of_a_header_has_its_specified_place() {
    let standing =
        StandingOrder { tick: 0x1e1f2021, backlog: 0x2223, interval: 0x242526, reach: 0x2728 };
    let header = Header {
        frames: 2,
        end: true,
        abandoned: false,
        asks_to_open: true,
        spent: false,
        window_full: true,
        openings: 0x02,
        length: 0x0304,
        entered: 0x05060708,
        consumed: 0x090a0b0c,
        acknowledged: 0x0d0e0f10,
        read_at: 0xa1a2a3a4,
        ack_delay: 0x1112,
        time: 0x13141516,
        reach: 0x1718191a,
        order: Some(Order { interval: 0x1b1c1d, standing: Some(standing) }),
    };
    let bytes: [u8; HEADER_LEN] = vector("layout", 44).try_into().unwrap();
    assert_eq!((decode_header(&bytes, 2), encode_header(&header)), (Ok(header), bytes));
    let flags =
        |abandoned, spent| encode_header(&Header { abandoned, spent, ..Header::default() })[0];
    assert_eq!([flags(true, false), flags(false, true)], [2, 8]);
}
