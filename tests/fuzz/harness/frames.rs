//! A real client and a real bridge on a virtual clock, joined by a relay that holds the keys to
//! both. The input is a script: it passes time, plays tor at either end, uses up the bridge's
//! month, and forges frames.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use atamaraw_profile::Profile;
use atamaraw_proto::shaper::{
    Bridge, Client, MILLISECOND, Micros, PAYLOAD, Plan, SECOND, Shaper, Standing, Terms, Version,
};
use atamaraw_proto::wire::{BODY_LEN, Cipher, FRAME_LEN, Outbound, Step};
use atamaraw_transport::link::Inbound;

use super::handshake::{NOW, acceptor, greet};
use super::input::{Input, flip, tagged};

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    let (plan, version) = PLANS[usize::from(input.byte()) % PLANS.len()].clone();
    play(plan, version, input.0)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let forged = |action: u8, kind: u8, time: u64, small: u32, large: u64| {
        let fields = [&time.to_be_bytes()[..], &small.to_be_bytes(), &large.to_be_bytes()];
        [&[action, kind, 0, 0, 0, 0, 0, 0, 0][..], &fields.concat()].concat()
    };
    let page = [WRITE, 40, WRITE | AT_BRIDGE, 90, WAIT, 100, READ, 255, READ | AT_BRIDGE, 255];
    let scripts = [
        [&page[..], &[ANSWER, 0, WAIT, 200, FINISH, FINISH | AT_BRIDGE, WAIT, 200]].concat(),
        [&page[..], &[STALL, 150, WAIT, 50, ABANDON, WAIT, 120]].concat(),
        vec![WAIT, 50, RESIZE, 4, 110],
        [&page[..], &[SPEND, WAIT, 255, WAIT, 255, WRITE, 30, WAIT, 150]].concat(),
        [
            &[WAIT, 20][..],
            &forged(FORGE, 2, 500_000, 130_000, 0),
            &forged(FORGE, 3, 700_000, 5, 3 * SECOND),
            &forged(FORGE, 4, 2 * SECOND, 150_000, 0),
            &[WAIT, 120],
            &forged(FORGE, 1, 0, 120_000, 0),
            &forged(FORGE | AT_BRIDGE, 5, 0, 0, 1),
        ]
        .concat(),
    ];
    let for_plan = |plan: u8| {
        // The last script has headers of version 1.
        let fitting = scripts.len() - usize::from(PLANS[usize::from(plan)].1 != Version::V1);
        scripts[..fitting].iter().map(move |script| tagged(plan, script))
    };
    (0..PLANS.len() as u8).flat_map(for_plan).collect()
}

/// Whether both ends kept the link to the end of the script, or closed it in good order.
pub(super) fn play(plan: Arc<Plan>, version: Version, script: &[u8]) -> bool {
    let (mut link, mut script) = (Link::new(plan, version), Input(script));
    while !script.0.is_empty() && link.steps_left > 0 {
        let action = script.byte();
        let at = usize::from(action & AT_BRIDGE != 0);
        if link.act(action & 0xf, at, &mut script).is_err() {
            assert!(link.was_forged, "two honest ends fell out");
            return false;
        }
    }
    if link.ends[1].received > 0 {
        link.bridge.hear_close(link.now);
        let stirs = link.bridge.deadline().is_some_and(|at| at <= link.now + 121 * SECOND);
        assert!(stirs, "a client that has gone keeps its place");
    }
    true
}

struct Link {
    plan: Arc<Plan>,
    terms: Terms,
    client: Client,
    bridge: Bridge,
    /// The client's, then the bridge's.
    ends: [End; 2],
    now: Micros,
    steps_left: usize,
    is_spent: bool,
    was_forged: bool,
}

struct End {
    outbound: Outbound,
    inbound: Inbound,
    /// The relay's keys to this end's link.
    relay: Cipher,
    /// What tor has written, and this end has yet to send.
    unsent: VecDeque<u8>,
    /// What this end has been sent, and tor has yet to read.
    unread: VecDeque<u8>,
    last_header: [u8; HEADER_LEN],
    sent: u64,
    received: u64,
    has_stopped: bool,
}

impl Link {
    fn new(plan: Arc<Plan>, version: Version) -> Self {
        let records = plan.records.filter(|_| version == Version::V2);
        let terms = Terms { version, records, ..Terms::first(plan.shortest_interval()) };
        Self {
            client: Client::with_terms(plan.clone(), terms, START),
            bridge: Bridge::with_terms(terms, START),
            plan,
            terms,
            ends: [End::new(terms), End::new(terms)],
            now: START,
            steps_left: MOST_STEPS,
            is_spent: false,
            was_forged: false,
        }
    }

    fn act(&mut self, action: u8, at: usize, script: &mut Input) -> anyhow::Result<()> {
        let now = self.now;
        let mut amount = || usize::from(script.byte()).pow(2);
        let (end, shaper) = self.side(at);
        match action {
            WAIT => self.run_until(now + amount() as u64 * MILLISECOND / 4)?,
            STALL => self.now += amount().pow(2) as u64 / 8,
            WRITE => {
                let length = 3 * amount() * usize::from(end.outbound.wants_data(shaper));
                let bytes = &DATA[end.unsent.len() % 251..][..length];
                end.unsent.extend(bytes);
                end.outbound.enqueue(shaper, bytes.to_vec(), now);
            }
            READ => {
                let length = amount().min(end.inbound.data().len());
                assert_eq!(end.inbound.data().is_empty(), end.unread.is_empty());
                assert_eq!(end.inbound.data()[..length], end.unread.make_contiguous()[..length]);
                end.unread.drain(..length);
                end.inbound.consume(length);
                shaper.end_mut().consume(length);
            }
            FINISH => shaper.end_mut().finish(now),
            ABANDON => shaper.end_mut().abandon(now),
            ANSWER => self.answer(script.byte().into()),
            SPEND => self.is_spent ^= true,
            CORRUPT => self.corrupt(at, script.array())?,
            RESIZE => self.resize(at, script.array())?,
            _ if self.terms.version == Version::V2 => self.alter(at, script.array())?,
            _ => self.forge(at, script.array())?,
        }
        Ok(())
    }

    fn side(&mut self, at: usize) -> (&mut End, &mut dyn Shaper) {
        (&mut self.ends[at], if at == 0 { &mut self.client } else { &mut self.bridge })
    }

    fn run_until(&mut self, until: Micros) -> anyhow::Result<()> {
        while self.steps_left > 0 {
            let deadlines = [self.client.deadline(), self.bridge.deadline()];
            let running = (0..2).filter(|&at| !self.ends[at].has_stopped);
            let next = running.filter_map(|at| Some((deadlines[at]?, at))).min();
            let Some((deadline, at)) = next.filter(|&(deadline, _)| deadline <= until) else {
                break;
            };
            self.now = self.now.max(deadline);
            self.steps_left -= 1;
            self.step(at)?;
        }
        self.now = until;
        Ok(())
    }

    fn step(&mut self, at: usize) -> anyhow::Result<()> {
        let shortest = self.terms.records.map_or(self.plan.shortest_interval(), |_| 100);
        let now = self.now;
        self.bridge.set_spent(self.is_spent, now);
        let prefix = self.prefix();
        let is_refused = at == 1 && self.bridge.standing() == Standing::Refused;
        let (end, shaper) = self.side(at);
        match end.outbound.step(shaper, now).unwrap() {
            Some(Step::Send) => {}
            Some(_) => {
                end.has_stopped = true;
                self.side(1 - at).1.hear_close(now);
                return Ok(());
            }
            None => return Ok(()),
        }
        let sealed = &end.outbound.message()[prefix..];
        let mut body = vec![0; sealed.len() - TAG_LEN];
        end.relay.opener.open(sealed, &mut body).unwrap();
        let (data, padding) = body[HEADER_LEN..].split_at(length(&body));
        assert_eq!(data, &end.unsent.make_contiguous()[..data.len()]);
        assert!(padding.iter().all(|&byte| byte == 0));
        assert!(data.is_empty() || !is_refused, "a refused segment carried data");
        end.unsent.drain(..data.len());
        end.outbound.admit(shaper, now);
        end.last_header = *body.first_chunk().unwrap();
        end.sent += 1;
        // Catching up doubles the rate, and a command can bring one slot forward.
        let most = 2 * (now - START) / shortest.min(SECOND) + end.received + 2;
        assert!(end.sent <= most, "the peer made it exceed the rate");
        self.deliver(1 - at, &body)
    }

    /// Sends a frame in this end's name, with the credit that it last gave changed by the script.
    fn forge(&mut self, at: usize, header: [u8; 28]) -> anyhow::Result<()> {
        let mut body = DATA[..BODY_LEN].to_vec();
        body[..header.len()].copy_from_slice(&header);
        flip(&mut body[4..8], &self.ends[at].last_header[4..8]);
        if at == 1 {
            flip(&mut body[16..20], &self.ends[at].last_header[16..20]);
        }
        self.was_forged = true;
        self.deliver(1 - at, &body)
    }

    /// Sends this end's last header again, with the bits that the script names flipped.
    fn alter(&mut self, at: usize, mask: [u8; 28]) -> anyhow::Result<()> {
        let mut body = DATA[..BODY_LEN].to_vec();
        body[..HEADER_LEN].copy_from_slice(&self.ends[at].last_header);
        flip(&mut body[usize::from(mask[27] % 5)..][..28], &mask);
        self.was_forged = true;
        self.deliver(1 - at, &body)
    }

    /// On a link of records, sends this end's last header in a record of any length.
    fn resize(&mut self, at: usize, length: [u8; 2]) -> anyhow::Result<()> {
        if self.terms.records.is_none() {
            return Ok(());
        }
        let mut body =
            DATA[..usize::from(u16::from_be_bytes(length)).saturating_sub(TAG_LEN)].to_vec();
        body.iter_mut().zip(self.ends[at].last_header).for_each(|(byte, last)| *byte = last);
        self.was_forged = true;
        self.deliver(1 - at, &body)
    }

    fn prefix(&self) -> usize {
        self.terms.records.map_or(0, |_| 2)
    }

    /// As it goes on the wire to the end `to`.
    fn seal(&mut self, to: usize, body: &[u8]) -> Vec<u8> {
        let mut sealed = vec![0; body.len() + TAG_LEN];
        self.ends[to].relay.sealer.seal(body, &mut sealed).unwrap();
        [&(sealed.len() as u16).to_be_bytes()[..self.prefix()], &sealed].concat()
    }

    fn deliver(&mut self, to: usize, body: &[u8]) -> anyhow::Result<()> {
        let frame = self.seal(to, body);
        let (now, cut) = (self.now, self.steps_left * 97 % frame.len());
        let window = if to == 0 && self.terms.records.is_some() { 4096 } else { 1024 };
        self.bridge.set_spent(self.is_spent, now);
        let (end, shaper) = self.side(to);
        end.received += 1;
        for piece in [&frame[..cut], &frame[cut..]] {
            let fed = end.inbound.feed(piece, |header| Ok(shaper.receive(header, now)?));
            fed.inspect_err(|_| end.assert_holds_only_what_it_accepted())?;
        }
        end.unread.extend(&body[HEADER_LEN..][..length(body)]);
        assert!(end.unread.len() <= window * PAYLOAD, "it holds more than its credit");
        Ok(())
    }

    fn corrupt(&mut self, at: usize, [high, low, bits]: [u8; 3]) -> anyhow::Result<()> {
        self.was_forged = true;
        let (prefix, mut frame) = (self.prefix(), self.seal(at, &[0; BODY_LEN]));
        let end = &mut self.ends[at];
        frame[prefix + usize::from(u16::from_be_bytes([high, low])) % FRAME_LEN] ^= bits.max(1);
        let error = end.inbound.feed(&frame, |_| panic!("a corrupt frame opened")).unwrap_err();
        end.assert_holds_only_what_it_accepted();
        Err(error)
    }

    fn answer(&mut self, choice: usize) {
        let Some(question) = self.client.take_question() else { return };
        assert!(question.demand.cells().is_sorted_by_key(|cell| cell.time()));
        self.client.answer(&question, self.plan.switches().get(choice).map(|switch| switch.set));
    }
}

impl End {
    fn new(terms: Terms) -> Self {
        let (greeting, hello) = greet();
        let (relay, reply) = acceptor().accept(&hello, NOW).unwrap();
        let Cipher { sealer, opener } = greeting.finish(&reply).unwrap().0;
        Self {
            outbound: Outbound::new(sealer),
            inbound: Inbound::new(opener, terms),
            relay,
            unsent: VecDeque::new(),
            unread: VecDeque::new(),
            last_header: [0; HEADER_LEN],
            sent: 0,
            received: 0,
            has_stopped: false,
        }
    }

    fn assert_holds_only_what_it_accepted(&mut self) {
        let mut held = Vec::new();
        while let data @ [_, ..] = self.inbound.data() {
            held.extend_from_slice(data);
            self.inbound.consume(data.len());
        }
        assert_eq!(held, self.unread.make_contiguous());
    }
}

fn length(body: &[u8]) -> usize {
    u16::from_be_bytes([body[2], body[3]]).into()
}

static PLANS: LazyLock<[(Arc<Plan>, Version); 6]> = LazyLock::new(|| {
    let plan = |name| Arc::new(Profile::load(name, u64::MAX).unwrap().manifest.plan);
    [
        (plan("adaptive"), Version::V1),
        (plan("budget"), Version::V1),
        (plan("tamaraw-200-100-3"), Version::V1),
        (plan("budget"), Version::V2),
        (plan("tamaraw-200-100-3@50"), Version::V2),
        (plan("tamaraw-20-4-300@10"), Version::V2),
    ]
});
static DATA: LazyLock<Vec<u8>> =
    LazyLock::new(|| (0..200_000).map(|index| (index % 251) as u8 + 1).collect());

// An action is one of these in its low bits, and then its arguments.
pub(super) const WAIT: u8 = 0;
const STALL: u8 = 1;
pub(super) const WRITE: u8 = 2;
const READ: u8 = 3;
const FINISH: u8 = 4;
const ABANDON: u8 = 5;
pub(super) const ANSWER: u8 = 6;
const CORRUPT: u8 = 7;
const SPEND: u8 = 8;
const FORGE: u8 = 9;
const RESIZE: u8 = 10;
pub(super) const AT_BRIDGE: u8 = 0x10;

const HEADER_LEN: usize = BODY_LEN - PAYLOAD;
const TAG_LEN: usize = 16;
const START: Micros = 5 * SECOND;
const MOST_STEPS: usize = 1500;
