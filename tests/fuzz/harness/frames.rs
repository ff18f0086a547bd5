//! A real client and a real bridge on a virtual clock, joined by a relay that holds the keys to
//! both. The input is a script: it passes time, plays tor at either end, uses up an end's bytes,
//! alters records on their way, and takes the place of either end to forge its own.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use atamaraw_profile::Profile;
use atamaraw_profile::build::Switches;
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{
    Answer, Bridge, Client, Forecast, HEADER_LEN, Header, Limits, MILLISECOND, Micros, Order,
    PAYLOAD, PREFIX_LEN, SECOND, Shaper, StandingOrder, Subject, TAG_LEN, Terms, record_len,
};
use atamaraw_proto::wire::{Cipher, Outbound, Step, encode_header};
use atamaraw_transport::link::Inbound;

use super::handshake::{NOW, acceptor, greet};
use super::input::{Input, flip, tagged};

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    let choice = input.byte();
    let low = Limits { bytes_per_second: [3000, 20_000] };
    let limits = if choice & LOW_LIMITS == 0 { Limits::default() } else { low };
    play(PLANS[usize::from(choice & !LOW_LIMITS) % PLANS.len()].clone(), limits, input.0)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let forged = |action: u8, header| [&[action][..], &encode_header(&header)].concat();
    let order = |time, reach, standing| {
        let order = Some(Order { interval: 50_000, standing });
        forged(FORGE, Header { time, reach, order, ..Header::default() })
    };
    let standing = StandingOrder { tick: 100_000, backlog: 2, interval: 20_000, reach: 900 };
    let record = |openings, time, reach| {
        forged(FORGE | AT_BRIDGE, Header { openings, time, reach, ..Header::default() })
    };
    let page = [WRITE, 40, WRITE | AT_BRIDGE, 90, WAIT, 100, READ, 255, READ | AT_BRIDGE, 255];
    let scripts = [
        [&page[..], &[ANSWER, 0, WAIT, 200, FINISH, FINISH | AT_BRIDGE, WAIT, 200]].concat(),
        [&page[..], &[STALL, 120, WAIT, 50, ABANDON, WAIT, 120]].concat(),
        [&page[..], &[SPEND | AT_BRIDGE, WAIT, 255, WAIT, 255, WRITE, 30, WAIT, 150]].concat(),
        [&[WAIT, 220][..], &page, &[ALTER, 20, 0, 9, 0, 0, WAIT, 70]].concat(),
        vec![WAIT, 50, ALTER | AT_BRIDGE, 26, 0, 1, 0, 0, WAIT, 50, RESIZE, 4, 122],
        // A forged client begins, orders rest, and is opened by the bridge's backlog.
        [
            &order(0, 500_000, None)[..],
            &[WAIT, 30],
            &order(500_000, 3_000_000, Some(standing)),
            &[WAIT, 60, WRITE | AT_BRIDGE, 40, WAIT, 60],
            &forged(FORGE, Header { openings: 1, reach: 9_000_000, ..Header::default() }),
            &[WAIT, 120],
        ]
        .concat(),
        // A forged bridge lets the client run on.
        [
            &[WAIT, 0][..],
            &record(0, 0, 200_000),
            &[WAIT, 30],
            &record(0, 200_000, 9_000_000),
            &[WAIT, 160],
        ]
        .concat(),
    ];
    let choices = (0..PLANS.len() as u8).chain([LOW_LIMITS]);
    let mut seeds =
        Vec::from_iter(choices.flat_map(|choice| scripts.iter().map(move |it| tagged(choice, it))));
    // Under the last plan the client has by then come to rest, so the forged bridge can open it.
    let opening =
        [record(0, 1_300_000, 2_500_000), record(1, 2_000_000, 3_000_000), vec![WAIT, 90]];
    seeds.push(tagged(PLANS.len() as u8 - 1, [&[WAIT, 80][..], &opening.concat()].concat()));
    seeds
}

/// Runs a page under whatever limits a bridge has named.
pub(super) fn survive(limits: Limits) {
    assert!(play(PLANS[0].clone(), limits, &[WRITE, 40, WAIT, 30]));
}

/// Whether both ends kept the link to the end of the script, or closed it in good order.
pub(super) fn play(plan: Arc<Plan>, limits: Limits, script: &[u8]) -> bool {
    let (mut link, mut script) = (Link::new(plan, limits), Input(script));
    while !script.0.is_empty() && link.steps_left > 0 {
        let action = script.byte();
        let at = usize::from(action & AT_BRIDGE != 0);
        if link.act(action & 0xf, at, &mut script).is_err() {
            assert!(link.was_forged, "two honest ends fell out");
            return false;
        }
    }
    assert!(
        link.bridge.deadline() <= link.now + 120 * SECOND,
        "a client that has gone keeps its place"
    );
    true
}

struct Link {
    plan: Arc<Plan>,
    limits: Limits,
    client: Client,
    bridge: Bridge,
    /// The client's, then the bridge's.
    ends: [End; 2],
    now: Micros,
    steps_left: usize,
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
    /// The bits that the relay flips in this end's next header.
    alteration: [u8; HEADER_LEN],
    wire_bytes_sent: u64,
    is_spent: bool,
    /// It has closed, or the script has taken its place.
    has_stopped: bool,
}

impl Link {
    fn new(plan: Arc<Plan>, limits: Limits) -> Self {
        let terms = Terms { records: plan.records, limits };
        Self {
            client: Client::new(plan.clone(), terms, START),
            bridge: Bridge::new(terms, START),
            plan,
            limits,
            ends: [End::new(), End::new()],
            now: START,
            steps_left: MOST_STEPS,
            was_forged: false,
        }
    }

    fn act(&mut self, action: u8, at: usize, script: &mut Input) -> anyhow::Result<()> {
        let now = self.now;
        let mut amount = || usize::from(script.byte()).pow(2);
        self.was_forged |= action >= CORRUPT;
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
                shaper.end_mut().stream.consume(length);
            }
            FINISH => shaper.end_mut().stream.finish(),
            ABANDON => shaper.end_mut().stream.abandon(),
            ANSWER => self.answer(script.byte().into()),
            SPEND => end.is_spent ^= true,
            CORRUPT => self.corrupt(at, script.array())?,
            RESIZE => self.resize(at, script.array())?,
            ALTER => {
                let place = usize::from(script.byte()) % HEADER_LEN;
                flip(&mut end.alteration[place..], &script.array::<4>());
            }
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
            let next = running.map(|at| (deadlines[at], at)).min();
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
        let (now, limit) = (self.now, self.limits.bytes_per_second[at].max(record_len(1) as u64));
        let (end, shaper) = self.side(at);
        shaper.end_mut().set_spent(end.is_spent, now);
        match end.outbound.step(shaper, now).unwrap() {
            Some(Step::Send) => {}
            Some(_) => {
                end.has_stopped = true;
                self.side(1 - at).1.end_mut().close(now);
                return Ok(());
            }
            None => return Ok(()),
        }
        // The records before this one have kept to the limit, but for the clock's rounding.
        let most = limit.saturating_mul(now - START + 20 * MILLISECOND) / SECOND;
        assert!(end.wire_bytes_sent <= most.saturating_mul(101) / 100, "it exceeded the limit");
        end.wire_bytes_sent += end.outbound.record().len() as u64;

        let sealed = &end.outbound.record()[PREFIX_LEN..];
        let mut body = vec![0; sealed.len() - TAG_LEN];
        end.relay.opener.open(sealed, &mut body).unwrap();
        let (data, padding) = body[HEADER_LEN..].split_at(length(&body));
        assert_eq!(data, &end.unsent.make_contiguous()[..data.len()]);
        assert!(padding.iter().all(|&byte| byte == 0));
        end.unsent.drain(..data.len());
        end.outbound.admit(shaper, now);
        end.last_header = *body.first_chunk().unwrap();
        flip(&mut body, &std::mem::replace(&mut end.alteration, [0; HEADER_LEN]));
        self.deliver(1 - at, &body)
    }

    /// Sends a header in this end's name. Its counts are added to true ones, so that zeros pass.
    fn forge(&mut self, at: usize, header: [u8; HEADER_LEN]) -> anyhow::Result<()> {
        let mut body = [&header[..], &DATA[..PAYLOAD]].concat();
        let last = &self.ends[at].last_header;
        let count = |bytes: &[u8]| u32::from_be_bytes(Input(bytes).array());
        let acknowledged = match header[0] & LAGGING {
            0 => self.ends[1 - at].wire_bytes_sent as u32,
            _ => count(&last[12..]),
        };
        for (place, base) in [(4, count(&last[4..])), (8, count(&last[8..])), (12, acknowledged)] {
            let sum = base.wrapping_add(count(&header[place..]));
            body[place..][..4].copy_from_slice(&sum.to_be_bytes());
        }
        self.ends[at].last_header = *body.first_chunk().unwrap();
        self.ends[at].has_stopped = true;
        self.deliver(1 - at, &body)
    }

    /// Sends this end's last counts in a record of any length.
    fn resize(&mut self, at: usize, length: [u8; 2]) -> anyhow::Result<()> {
        let mut header = self.ends[at].last_header;
        header[2..4].fill(0);
        header[30..].fill(0);
        let length = usize::from(u16::from_be_bytes(length)).saturating_sub(TAG_LEN);
        let body = Vec::from_iter(header.iter().chain(&*DATA).copied().take(length));
        self.deliver(1 - at, &body)
    }

    /// As it goes on the wire to the end `to`.
    fn seal(&mut self, to: usize, body: &[u8]) -> Vec<u8> {
        let mut sealed = vec![0; body.len() + TAG_LEN];
        self.ends[to].relay.sealer.seal(body, &mut sealed).unwrap();
        [&(sealed.len() as u16).to_be_bytes()[..], &sealed].concat()
    }

    fn deliver(&mut self, to: usize, body: &[u8]) -> anyhow::Result<()> {
        // An end whose place the script has taken would only be confused by the answers.
        if self.ends[to].has_stopped && self.was_forged {
            return Ok(());
        }
        let record = self.seal(to, body);
        let (now, cut) = (self.now, self.steps_left * 97 % record.len());
        let (end, shaper) = self.side(to);
        for piece in [&record[..cut], &record[cut..]] {
            let fed =
                end.inbound.feed(piece, |header| Ok(end.outbound.receive(shaper, header, now)?));
            fed.inspect_err(|_| end.assert_holds_only_what_it_accepted())?;
        }
        end.unread.extend(&body[HEADER_LEN..][..length(body)]);
        assert!(end.unread.len() <= [4096, 1024][to] * PAYLOAD, "it holds more than its credit");
        Ok(())
    }

    fn corrupt(&mut self, at: usize, [high, low, bits]: [u8; 3]) -> anyhow::Result<()> {
        let mut record = self.seal(at, &[0; HEADER_LEN + PAYLOAD]);
        let (end, sealed) = (&mut self.ends[at], &mut record[PREFIX_LEN..]);
        sealed[usize::from(u16::from_be_bytes([high, low])) % sealed.len()] ^= bits.max(1);
        let error = end.inbound.feed(&record, |_| panic!("a corrupt record opened")).unwrap_err();
        end.assert_holds_only_what_it_accepted();
        Err(error)
    }

    fn answer(&mut self, choice: usize) {
        let Some(question) = self.client.take_question() else { return };
        let is_forecast = match &question.subject {
            Subject::Set { demand, .. } => {
                assert!(demand.cells().is_sorted_by_key(|cell| cell.time()));
                false
            }
            Subject::Forecast(recent) => {
                assert!((0..2).all(|way| recent.windows.is_sorted_by_key(|window| window[way])));
                true
            }
        };
        let set = Switches::of(&self.plan).get(choice).map(|switch| switch.set);
        let value = 50 * choice as u64;
        let forecast = Answer::Forecast(Forecast { more: value, soon: value, left: value });
        let answer = if is_forecast { forecast } else { set.map_or(Answer::None, Answer::Set) };
        self.client.answer(&question, answer);
    }
}

impl End {
    fn new() -> Self {
        let (greeting, hello) = greet();
        let (relay, reply) = acceptor().accept(&hello, NOW).unwrap();
        let Cipher { sealer, opener, .. } = greeting.finish(&reply).unwrap().0;
        Self {
            outbound: Outbound::new(sealer),
            inbound: Inbound::new(opener),
            relay,
            unsent: VecDeque::new(),
            unread: VecDeque::new(),
            last_header: [0; HEADER_LEN],
            alteration: [0; HEADER_LEN],
            wire_bytes_sent: 0,
            is_spent: false,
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

static PLANS: LazyLock<[Arc<Plan>; 6]> = LazyLock::new(|| {
    [
        "web",
        "adaptive",
        "budget",
        "tamaraw-20-4-300@10",
        "tamaraw-200-100-3@50",
        "tamaraw-200-100-3",
    ]
    .map(|name| Arc::new(Profile::load(name, u64::MAX).unwrap().manifest.plan))
});
static DATA: LazyLock<Vec<u8>> =
    LazyLock::new(|| (0..200_000).map(|index| (index % 251) as u8 + 1).collect());

// An action is one of these in its low bits, and then its arguments. From `CORRUPT` on, they cheat.
pub(super) const WAIT: u8 = 0;
const STALL: u8 = 1;
pub(super) const WRITE: u8 = 2;
const READ: u8 = 3;
const FINISH: u8 = 4;
const ABANDON: u8 = 5;
pub(super) const ANSWER: u8 = 6;
const SPEND: u8 = 7;
const CORRUPT: u8 = 8;
const RESIZE: u8 = 9;
const ALTER: u8 = 10;
const FORGE: u8 = 11;
pub(super) const AT_BRIDGE: u8 = 0x10;

/// A bit of the input's first byte, whose other bits choose the plan.
const LOW_LIMITS: u8 = 0x80;
/// A flag that the protocol ignores. A forged header that has it acknowledges nothing new.
const LAGGING: u8 = 0x80;
const START: Micros = 5 * SECOND;
const MOST_STEPS: usize = 1500;
