//! Captures one connection's packets, and reads from them all that an observer on the path has.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::{MILLISECOND, Micros};
use bytes::Buf;
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use super::attack::Sample;
use crate::stamps;

/// The packets of the first connection to one address, as the kernel stamped them.
pub struct Capture(Receiver<Packet>);

/// One way in which a sender might show its condition.
pub struct Channel {
    pub name: String,
    /// How finely an observer on the path reads it, if it is a time.
    pub resolution: Option<Micros>,
    pub samples: Vec<Sample>,
}

#[derive(Clone, Copy)]
struct Packet {
    time: Micros,
    /// The source's, and then the destination's.
    ports: [u16; 2],
    is_from_client: bool,
    sequence: u32,
    length: u16,
    window: u16,
    /// The sender's clock in milliseconds.
    timestamp: u32,
}

impl Capture {
    pub fn start(server: SocketAddr) -> Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::TCP))
            .context("cannot capture packets")?;
        stamps::stamp(&socket)?;
        socket.set_recv_buffer_size(4 << 20)?;
        socket.set_nonblocking(true)?;
        socket.attach_filter(&of_port(server.port()))?;
        let (sender, packets) = mpsc::channel();
        thread::spawn(move || collect(&socket, server.port(), &sender));
        Ok(Self(packets))
    }

    /// The channels of both ends, which each send one record in every `interval`.
    pub fn channels(&self, interval: Micros) -> Result<Vec<Channel>> {
        let mut packets = Vec::from_iter(self.0.try_iter());
        packets.sort_by_key(|packet| packet.time);
        let mut channels = Vec::new();
        for (sender, is_client) in [("client", true), ("bridge", false)] {
            let own = || packets.iter().filter(move |it| it.is_from_client == is_client);
            let records = records(own())?;
            let lateness = |time: fn(&Packet) -> Micros| {
                let since = |(number, packet): &(u64, Packet)| Sample {
                    time: packet.time,
                    value: (time(packet) - time(&records[0].1)) as i64 - (number * interval) as i64,
                };
                records.iter().map(since).collect()
            };
            let window = |it: &(u64, Packet)| Sample { time: it.1.time, value: it.1.window.into() };
            for (name, resolution, samples) in [
                ("times", Some(100), lateness(|it| it.time)),
                ("TCP timestamps", None, lateness(|it| Micros::from(it.timestamp) * MILLISECOND)),
                ("TCP window", None, records.iter().map(window).collect()),
                ("acknowledgements", Some(100), acknowledgements(&packets, is_client)),
            ] {
                channels.push(Channel { name: format!("{sender}'s {name}"), resolution, samples });
            }
        }
        Ok(channels)
    }
}

/// The packet that ends each of a sender's records, with that record's number.
fn records<'a>(packets: impl Iterator<Item = &'a Packet>) -> Result<Vec<(u64, Packet)>> {
    // The handshake and the first records have sizes of their own.
    let data = Vec::from_iter(packets.filter(|packet| packet.length > 0).skip(20).copied());
    let mut lengths = Vec::from_iter(data.iter().map(|packet| u64::from(packet.length)));
    ensure!(!lengths.is_empty(), "no records were captured");
    lengths.sort_unstable();
    let (size, mut records) = (lengths[lengths.len() / 2], Vec::new());
    for packet in &data {
        let end =
            u64::from(packet.sequence.wrapping_sub(data[0].sequence)) + u64::from(packet.length);
        records.extend((records.len() as u64..end / size).map(|number| (number, *packet)));
    }
    Ok(records)
}

/// For each packet of data that reaches an end, how soon that sent a bare acknowledgement. The
/// kernel sends them, but a read can be what prompts it. The value is -1 ms if none came next.
fn acknowledgements(packets: &[Packet], of_client: bool) -> Vec<Sample> {
    let arrivals =
        packets.windows(2).filter(|it| it[0].is_from_client != of_client && it[0].length > 0);
    let delay = |pair: &[Packet]| {
        let is_bare = pair[1].is_from_client == of_client && pair[1].length == 0;
        let value = if is_bare { (pair[1].time - pair[0].time) as i64 } else { -1000 };
        Sample { time: pair[0].time, value }
    };
    arrivals.map(delay).collect()
}

/// It looks now and then, and never waits on the socket: to wake a reader would cost the senders.
fn collect(socket: &Socket, server_port: u16, packets: &Sender<Packet>) -> Result<()> {
    let (mut headers, mut client_port) = ([0; HEADERS_LEN], None);
    loop {
        let time = match stamps::receive(socket, &mut headers) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                thread::sleep(Duration::from_millis(37));
                continue;
            }
            received => received?.1,
        };
        let packet = parse(&headers, time, server_port);
        if client_port.is_none() {
            socket.attach_filter(&of_port(*client_port.insert(packet.ports[0])))?;
        }
        if client_port.is_some_and(|port| packet.ports.contains(&port)) {
            packets.send(packet)?;
        }
    }
}

/// Loopback's IP headers have no options, and after the SYN Linux puts the timestamp first.
fn parse(headers: &[u8; HEADERS_LEN], time: Micros, server_port: u16) -> Packet {
    let at = |offset: usize| &headers[offset..];
    let ports = [at(20).get_u16(), at(22).get_u16()];
    Packet {
        time,
        ports,
        is_from_client: ports[1] == server_port,
        sequence: at(24).get_u32(),
        length: at(2).get_u16() - 20 - 4 * u16::from(headers[32] >> 4),
        window: at(34).get_u16(),
        timestamp: at(44).get_u32(),
    }
}

/// A classic BPF program that keeps the headers of packets from or to a port.
fn of_port(port: u16) -> [SockFilter; 6] {
    const LOAD_HALF: u16 = 0x28;
    const JUMP_IF_EQUAL: u16 = 0x15;
    const RETURN: u16 = 0x06;
    [
        SockFilter::new(LOAD_HALF, 0, 0, 20),
        SockFilter::new(JUMP_IF_EQUAL, 2, 0, port.into()),
        SockFilter::new(LOAD_HALF, 0, 0, 22),
        SockFilter::new(JUMP_IF_EQUAL, 0, 1, port.into()),
        SockFilter::new(RETURN, 0, 0, HEADERS_LEN as u32),
        SockFilter::new(RETURN, 0, 0, 0),
    ]
}

const HEADERS_LEN: usize = 52;
