//! A client's bare acknowledgements. The kernel sends them, but a read can be what prompts it.

use std::net::SocketAddr;
use std::sync::mpsc::{self, Receiver};
use std::thread;

use anyhow::{Context, Result};
use atamaraw_proto::shaper::Micros;
use socket2::{Domain, Protocol, Socket, Type};

use super::attack::Gap;
use crate::stamps;

pub struct Acks(Receiver<(Micros, Packet)>);

#[derive(Clone, Copy, PartialEq)]
enum Packet {
    FrameToClient,
    BareAck,
}

impl Acks {
    /// `bridge` is the address that the client has dialled.
    pub fn capture(bridge: SocketAddr) -> Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::TCP))
            .context("cannot capture packets; run this under `unshare -rn`, with lo up")?;
        stamps::stamp(&socket)?;
        let (sender, packets) = mpsc::channel();
        thread::spawn(move || -> Result<()> {
            let mut headers = [0; 60];
            loop {
                let (_, time) = stamps::receive(&socket, &mut headers)?;
                if let Some(packet) = classify(&headers, bridge.port()) {
                    sender.send((time, packet))?;
                }
            }
        });
        Ok(Self(packets))
    }

    /// From each frame to its acknowledgement, or else to the next frame.
    pub fn delays(&self) -> Vec<Gap> {
        let mut packets: Vec<_> = self.0.try_iter().collect();
        packets.sort_by_key(|&(time, _)| time);
        let after_frames = packets.windows(2).filter(|pair| pair[0].1 == Packet::FrameToClient);
        after_frames.map(|pair| Gap { from: pair[0].0, to: pair[1].0, expected: 0 }).collect()
    }
}

/// Loopback's IP headers have no options, so TCP's begins at byte 20.
fn classify(headers: &[u8; 60], bridge_port: u16) -> Option<Packet> {
    let number = |at: usize| u16::from_be_bytes([headers[at], headers[at + 1]]);
    let is_bare = number(2) == 20 + 4 * u16::from(headers[32] >> 4);
    match (number(20) == bridge_port, number(22) == bridge_port) {
        (true, _) if !is_bare => Some(Packet::FrameToClient),
        (_, true) if is_bare => Some(Packet::BareAck),
        _ => None,
    }
}
