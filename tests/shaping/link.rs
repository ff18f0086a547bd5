//! A client and a bridge with real bytes and real encryption, joined by an unkind virtual network.

use std::collections::VecDeque;

use atamaraw_proto::shaper::{
    Bridge, Cell, Client, Command, Control, Direction, Header, Micros, Oracle, PAYLOAD, Plan,
    Report, SECOND, Shaper, Standing, Terms, Version,
};
use atamaraw_proto::wire::{Acceptor, BridgeKeys, Cipher, Greeting, Limits, Offer, Outbound, Step};
use atamaraw_transport::link::{Inbound, fit};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::loads::Fickle;

#[derive(Clone, Debug, Default)]
pub struct Conditions {
    /// The most that a frame is delayed beyond 20 ms; later frames queue behind it.
    pub jitter: Micros,
    pub seed: u64,
    /// For the client, then the bridge: the process does not run from the first time to the second.
    pub pauses: [(Micros, Micros); 2],
    /// tor reads nothing before this time.
    pub reads_from: Micros,
    /// The bridge's month is used up from this time.
    pub spent_from: Option<Micros>,
    pub is_version_1: bool,
    /// From each time on, the bottleneck's bytes a second up and down. Its queue has no limit.
    pub rates: Vec<(Micros, [u64; 2])>,
    /// Added to the 20 ms of each direction.
    pub delay: Micros,
    /// Of 1,000 messages, how many are lost, and hold up the stream for a round trip.
    pub loss: u32,
    pub limits: Option<Limits>,
}

pub struct VirtualLink {
    pub client: Client,
    bridge: Bridge,
    pub sides: [Side; 2],
    pub heard_by_bridge: Vec<(Micros, Header)>,
    pub heard_by_client: Vec<(Micros, Header)>,
    conditions: Conditions,
    /// One for each direction, and neither for the data, so that no load changes the script.
    chance: [ChaCha8Rng; 2],
    pub now: Micros,
}

pub struct Side {
    outbound: Outbound,
    inbound: Inbound,
    /// What tor writes, and when. An empty write is its end of stream.
    offers: VecDeque<(Micros, Vec<u8>)>,
    /// Pieces of frames. An empty one is the FIN.
    arriving: VecDeque<(Micros, Vec<u8>)>,
    pub offered: Vec<u8>,
    pub delivered: Vec<u8>,
    sent_at: Vec<Micros>,
    pub sizes: Vec<usize>,
    /// How long each message waited at the bottleneck.
    pub waits: Vec<Micros>,
    passed_at: Micros,
    pub closed_at: Option<Micros>,
}

impl VirtualLink {
    pub fn new(plan: Plan, conditions: Conditions) -> Self {
        let keys = BridgeKeys::generate().unwrap();
        let version = if conditions.is_version_1 { Version::V1 } else { Version::V2 };
        let offer = Offer { version, ..Offer::newest(plan.records) };
        let limits = conditions.limits.unwrap_or(Terms::newest(None).limits);
        let (greeting, hello) = Greeting::new(&keys.cert(), offer, 0).unwrap();
        let (bridge, reply) = Acceptor::new(keys, limits).accept(&hello, 0).unwrap();
        let (client, terms) = greeting.finish(&reply).unwrap();
        Self {
            client: Client::with_terms(fit(&plan.into(), &terms).unwrap().0, terms, 0),
            bridge: Bridge::with_terms(terms, 0),
            sides: [client, bridge].map(|cipher| Side::new(cipher, terms)),
            heard_by_bridge: Vec::new(),
            heard_by_client: Vec::new(),
            chance: [0, 1].map(|way| ChaCha8Rng::seed_from_u64(conditions.seed ^ way)),
            conditions,
            now: 0,
        }
    }

    pub fn offer(&mut self, direction: Direction, time: Micros, length: usize) {
        let side = &mut self.sides[direction as usize];
        let mut bytes = vec![0; length];
        ChaCha8Rng::seed_from_u64(side.offered.len() as u64).fill(&mut bytes[..]);
        side.offered.extend(&bytes);
        side.offers.push_back((time, bytes));
    }

    pub fn offer_cells(&mut self, cells: &[Cell]) {
        cells.iter().for_each(|cell| self.offer(cell.direction(), cell.time(), PAYLOAD));
    }

    pub fn offer_end(&mut self, direction: Direction, time: Micros) {
        self.offer(direction, time, 0);
    }

    pub fn send_times(&self, direction: Direction) -> &[Micros] {
        &self.sides[direction as usize].sent_at
    }

    /// For each direction, the times of its frames and of its FIN.
    pub fn observed(&self) -> [(Vec<Micros>, Option<Micros>); 2] {
        self.sides.each_ref().map(|side| (side.sent_at.clone(), side.closed_at))
    }

    /// Runs until nothing is left to happen.
    pub fn run(&mut self) {
        while self.step() {}
    }

    pub fn run_until_first_sleep(&mut self) {
        while !self.client.is_asleep() && self.step() {}
    }

    pub fn step(&mut self) -> bool {
        let wakes = [self.wake(0, &self.client), self.wake(1, &self.bridge)];
        let Some(next) = wakes.into_iter().flatten().min() else { return false };
        self.now = next;
        assert!(self.now < 3600 * SECOND, "the link never went idle");
        let index = usize::from(wakes[0] != Some(next));
        if index == 1 {
            self.bridge
                .set_spent(self.conditions.spent_from.is_some_and(|from| next >= from), next);
        }
        let shaper: &mut dyn Shaper = if index == 0 { &mut self.client } else { &mut self.bridge };
        let [side, peer] = self.sides.get_disjoint_mut([index, 1 - index]).unwrap();

        while let Some((_, bytes)) = side.arriving.pop_front_if(|(time, _)| *time <= next) {
            if bytes.is_empty() {
                shaper.hear_close(next);
            }
            let accept = |header: &Header| {
                [&mut self.heard_by_client, &mut self.heard_by_bridge][index].push((next, *header));
                Ok(shaper.receive(header, next)?)
            };
            side.inbound.feed(&bytes, accept).unwrap();
        }
        while next >= self.conditions.reads_from && !side.inbound.data().is_empty() {
            let length = side.inbound.data().len();
            side.delivered.extend(side.inbound.data());
            side.inbound.consume(length);
            shaper.end_mut().consume(length);
        }
        while shaper.end().stream.room() > 0
            && let Some((time, mut bytes)) = side.offers.pop_front_if(|(time, _)| *time <= next)
        {
            let rest = bytes.split_off(bytes.len().min(shaper.end().stream.room()));
            if bytes.is_empty() {
                shaper.end_mut().finish(next);
            } else if !rest.is_empty() {
                side.offers.push_front((time, rest));
            }
            side.outbound.enqueue(shaper, bytes, next);
        }
        match side.closed_at.is_none().then(|| side.outbound.step(shaper, next).unwrap()).flatten()
        {
            Some(Step::Send) => {
                side.sent_at.push(next);
                let (message, chance) = (side.outbound.message(), &mut self.chance[index]);
                let Conditions { jitter, delay, loss, .. } = self.conditions;
                let start = side.passed_at.max(next);
                let rates = self.conditions.rates.iter().rfind(|(from, _)| *from <= start);
                let passing = |rates: [u64; 2]| message.len() as u64 * SECOND / rates[index];
                side.passed_at = start + rates.map_or(0, |&(_, rates)| passing(rates));
                side.sizes.push(message.len());
                side.waits.push(start - next);
                let mut arrival = side.passed_at + 20_000 + delay;
                arrival += u64::from(chance.random_ratio(1, 40)) * chance.random_range(0..=jitter);
                arrival += u64::from(chance.random_ratio(loss, 1000)) * 2 * (20_000 + delay);
                let arrival = peer.arriving.back().map_or(0, |&(time, _)| time).max(arrival);
                let (first, second) = message.split_at(chance.random_range(1..message.len()));
                peer.arriving.extend([(arrival, first.to_vec()), (arrival, second.to_vec())]);
            }
            Some(Step::Close) => {
                side.closed_at = Some(next);
                let arrival = peer.arriving.back().map_or(0, |&(time, _)| time).max(next + 20_000);
                peer.arriving.push_back((arrival, Vec::new()));
            }
            Some(Step::PeerSilent) => panic!("an end gave up on its peer"),
            None => {}
        }
        if let Some(question) = self.client.take_question() {
            let set = Fickle.set(&question.demand.cells(), question.safe_time);
            self.client.answer(&question, set);
        }
        true
    }

    fn wake(&self, index: usize, shaper: &dyn Shaper) -> Option<Micros> {
        let side = &self.sides[index];
        let time = [
            shaper.deadline().filter(|_| side.closed_at.is_none()),
            side.arriving.front().map(|&(time, _)| time),
            side.offers.front().map(|&(time, _)| time).filter(|_| shaper.end().stream.room() > 0),
            Some(self.conditions.reads_from).filter(|_| !side.inbound.data().is_empty()),
        ];
        let time = time.into_iter().flatten().min()?.max(self.now);
        let (from, until) = self.conditions.pauses[index];
        Some(if (from..until).contains(&time) { until } else { time })
    }
}

impl Side {
    fn new(cipher: Cipher, terms: Terms) -> Self {
        Self {
            outbound: Outbound::new(cipher.sealer),
            inbound: Inbound::new(cipher.opener, terms),
            offers: VecDeque::new(),
            arriving: VecDeque::new(),
            offered: Vec::new(),
            delivered: Vec::new(),
            sent_at: Vec::new(),
            sizes: Vec::new(),
            waits: Vec::new(),
            passed_at: 0,
            closed_at: None,
        }
    }
}

/// Mostly plausible, so that a run gets past its first few.
pub fn header() -> impl Strategy<Value = Header> {
    let time = || prop_oneof![9 => 0..30 * SECOND, 1 => any::<u64>()];
    let interval = || prop_oneof![9 => 1000..500_000u64, 1 => 0..u64::from(u32::MAX)];
    let command = prop_oneof![
        interval().prop_map(|interval| Command::Open { interval }),
        (time(), interval()).prop_map(|(at, interval)| Command::Rate { at, interval }),
        (time(), interval()).prop_map(|(at, interval)| Command::Resume { at, interval }),
        (time(), 0..300u32, time()).prop_map(|(at, multiple, last_tick)| Command::Stop {
            at,
            multiple,
            last_tick
        }),
    ];
    let report = (0..3u8, time(), prop_oneof![Just(1000), any::<u32>()], any::<bool>()).prop_map(
        |(segment, clock, entered, wake)| Report {
            segment,
            clock,
            entered,
            late_commands: 0,
            wake,
            standing: [Standing::Welcome, Standing::Spent, Standing::Refused]
                [clock as usize % 64 / 31],
        },
    );
    let control = prop_oneof![command.prop_map(Control::Command), report.prop_map(Control::Report)];
    (control, 0..30u16, prop::bool::weighted(0.05), prop::bool::weighted(0.05)).prop_map(
        |(control, length, end, abandoned)| Header {
            length,
            end,
            abandoned,
            control,
            ..Header::PADDING
        },
    )
}
