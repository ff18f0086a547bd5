//! The test vectors of version 2, as the specification prints them. Plain Noise is the client.

use atamaraw_proto::shaper::{Bridge, Command, Control, Shaper};
use atamaraw_proto::wire::{Acceptor, BridgeKeys, Limits, Outbound, Step};
use atamaraw_transport::link::Inbound;

use crate::wire::{released_client, write};

/// With zeros after it, up to `length`.
fn vector(name: &str, length: usize) -> Vec<u8> {
    let mut lines = include_str!("../../docs/protocol.md").lines();
    let hex =
        lines.find_map(|line| line.strip_prefix(&format!("    {name}:"))).unwrap().replace(' ', "");
    let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    let mut bytes: Vec<_> = (0..hex.len()).step_by(2).map(byte).collect();
    bytes.resize(length, 0);
    bytes
}

#[test]
fn a_link_of_records_begins_as_specified() {
    let keys = BridgeKeys::from_bytes(&std::array::from_fn(|index| index as u8));
    let mut client = released_client();
    let hello = write(&mut client, &vector("hello", 543));
    let acceptor = Acceptor::new(keys, Limits::default());
    let caller = acceptor.verify(hello[..].try_into().unwrap(), 1_800_000_000).unwrap();
    let terms = caller.terms;
    let (cipher, reply) = caller.welcome().unwrap();
    let mut plain = vec![0; 6000];
    let length = client.read_message(&reply, &mut plain).unwrap();
    assert_eq!(plain[..length], vector("reply", 543));

    let mut client = client.into_transport_mode().unwrap();
    let (mut bridge, mut inbound) =
        (Bridge::with_terms(terms, 0), Inbound::new(cipher.opener, terms));
    let mut commands = Vec::new();
    for name in ["open", "stop"] {
        let mut record = vector("length of one frame", 593);
        client.write_message(&vector(name, 575), &mut record[2..]).unwrap();
        let accept =
            |header: &_| Ok(bridge.receive(header, 0).map(|()| commands.push(header.control))?);
        inbound.feed(&record, accept).unwrap();
    }
    let stop = Command::Stop { at: 2_400_000, multiple: 100, last_tick: 23_000_000 };
    assert_eq!(commands, [Command::Open { interval: 1000 }, stop].map(Control::Command));
    assert_eq!(inbound.data(), b"hello");
    bridge.end_mut().consume(5);

    let mut outbound = Outbound::new(cipher.sealer);
    assert_eq!(outbound.step(&mut bridge, 10_000).unwrap(), Some(Step::Send));
    let (prefix, sealed) = outbound.message().split_at(2);
    assert_eq!(prefix, vector("length of ten frames", 2));
    let length = client.read_message(sealed, &mut plain).unwrap();
    assert_eq!(plain[..length], vector("report", 32 + 10 * 543));
}
