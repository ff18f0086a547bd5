//! Prints a link of the released code, on a virtual clock. `scripts/release-fixtures` builds it
//! beside that commit's `shaper` and `wire`. Given a Unix time, it prints only a hello.
//!
//! A line is a time in µs, an end, what that end did, and any bytes in base64.

#![allow(dead_code, unused_imports)]

mod codec;
mod session;
mod shaper;
mod wire;

use std::collections::VecDeque;
use std::error::Error;

use base64::prelude::*;
use session::{Inbound, Outbound, Step};
use shaper::{Bridge, Client, Micros, Plan, SECOND, Shaper, Switch};
use wire::{Acceptor, BridgeKeys, Cipher, Greeting, Limits};

const CLIENT_EPHEMERAL: [u8; 32] = [1; 32];
const BRIDGE_EPHEMERAL: [u8; 32] = [2; 32];
const UNIX_TIME: u64 = 1_800_000_000;
const LATENCY: Micros = 20_000;

struct End {
    name: &'static str,
    outbound: Outbound,
    inbound: Inbound,
    /// What tor writes. Nothing is its end of stream.
    writes: VecDeque<(Micros, usize)>,
    /// Nothing is the FIN.
    arriving: VecDeque<(Micros, Vec<u8>)>,
    closed: bool,
}

fn main() -> Result<(), Box<dyn Error>> {
    let keys = BridgeKeys::from_bytes(&std::array::from_fn(|index| index as u8));
    if let Some(time) = std::env::args().nth(1) {
        println!("{}", BASE64_STANDARD.encode(Greeting::new(&keys.cert(), time.parse()?)?.1));
        return Ok(());
    }
    let (greeting, hello) = Greeting::new(&keys.cert(), UNIX_TIME)?;
    let (bridge_cipher, reply) = Acceptor::new(keys, Limits::default()).accept(&hello, UNIX_TIME)?;
    note(0, "client", "greets", &hello);
    note(0, "bridge", "greets", &reply);

    let switch = Switch { set: 0, safe_time: SECOND, rates: "400-250".parse()? };
    let mut plan = Plan::adaptive("500-400".parse()?, 4, vec![switch]);
    plan.cooling.ticks = 4;
    plan.validate()?;
    let (mut client, mut bridge) = (Client::new(plan.into(), 0), Bridge::new(1000, 0));
    // A switch, a resume, and a second segment for which the bridge wakes the client.
    let mut ends = [
        End::new("client", greeting.finish(&reply)?.0, &[(0, 600), (7_100, 1200), (31_000, 0)]),
        End::new("bridge", bridge_cipher, &[(300, 1500), (30_000, 1200), (31_000, 0)]),
    ];
    loop {
        let wakes = [ends[0].wake(&client), ends[1].wake(&bridge)];
        let Some(now) = wakes.into_iter().flatten().min() else { return Ok(()) };
        let [near, far] = &mut ends;
        if wakes[0] == Some(now) {
            near.act(&mut client, far, now)?;
        } else {
            far.act(&mut bridge, near, now)?;
        }
        if let Some(question) = client.take_question() {
            client.answer(&question, Some(0));
        }
    }
}

impl End {
    fn new(name: &'static str, cipher: Cipher, writes: &[(Micros, usize)]) -> Self {
        Self {
            name,
            outbound: Outbound::new(cipher.sealer),
            inbound: Inbound::new(cipher.opener),
            writes: writes.iter().map(|&(ms, length)| (ms * 1000, length)).collect(),
            arriving: VecDeque::new(),
            closed: false,
        }
    }

    fn wake(&self, shaper: &dyn Shaper) -> Option<Micros> {
        let times = [self.arriving.front().map(|next| next.0), self.writes.front().map(|w| w.0)];
        times.into_iter().flatten().chain(shaper.deadline().filter(|_| !self.closed)).min()
    }

    fn act(
        &mut self,
        shaper: &mut dyn Shaper,
        peer: &mut Self,
        now: Micros,
    ) -> Result<(), Box<dyn Error>> {
        while let Some((_, bytes)) = self.arriving.pop_front_if(|next| next.0 <= now) {
            if bytes.is_empty() {
                shaper.hear_close(now);
            }
            self.inbound.feed(&bytes, |header| Ok(shaper.receive(header, now)?))?;
            while let length @ 1.. = self.inbound.data().len() {
                self.inbound.consume(length);
                shaper.end_mut().consume(length);
            }
        }
        while let Some((_, length)) = self.writes.pop_front_if(|next| next.0 <= now) {
            let bytes: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
            note(now, self.name, "takes", &bytes);
            match length {
                0 => shaper.end_mut().finish(now),
                _ => self.outbound.enqueue(shaper, bytes, now),
            }
        }
        let sent = match if self.closed { None } else { self.outbound.step(shaper, now)? } {
            Some(Step::Send) => self.outbound.frame().to_vec(),
            Some(Step::Close) => Vec::new(),
            Some(Step::PeerSilent) => return Err("an end gave up on its peer".into()),
            None => return Ok(()),
        };
        self.closed = sent.is_empty();
        note(now, self.name, "sends", &sent);
        peer.arriving.push_back((now + LATENCY, sent));
        Ok(())
    }
}

fn note(time: Micros, end: &str, act: &str, bytes: &[u8]) {
    println!("{}", format!("{time} {end} {act} {}", BASE64_STANDARD.encode(bytes)).trim_end());
}
