//! A client and a bridge with real bytes and real encryption, joined by an unkind virtual network.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{
    Answer, Bridge, Client, Direction, End, Event, Forecast, Header, Limits, MILLISECOND, Micros,
    PREFIX_LEN, Question, SECOND, Shaper, Subject, Terms, Violation, Visit,
};
use atamaraw_proto::wire::{
    Acceptor, BridgeKeys, Cipher, Greeting, HANDSHAKE_LEN, Offer, Outbound, RecordReader,
    RecordWriter, Step,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The script of the network and of the two hosts. Pairs are indexed by the direction of sending.
#[derive(Clone, Debug, Default)]
pub struct Conditions {
    /// Added to the `LATENCY` of each direction.
    pub delay: Micros,
    /// From each time on, this is added as well, as when others fill a router's queue.
    pub bloat: Vec<(Micros, Micros)>,
    /// The most by which one record in forty is delayed. Later records queue behind it.
    pub jitter: Micros,
    /// Of 1,000 records, how many are lost, and hold up the stream for a round trip.
    pub loss: u32,
    pub seed: u64,
    /// From each time on, the bottleneck's bytes a second. Its queue has no limit.
    pub rates: Vec<(Micros, [u64; 2])>,
    /// Nothing arrives during these times.
    pub outages: [Range<Micros>; 2],
    /// The sender's process does not run during these times.
    pub pauses: [Range<Micros>; 2],
    /// At the start the connection dies with all that is on it, and at the end the link resumes.
    pub breaks: Vec<Range<Micros>>,
    /// tor reads nothing before this time.
    pub reads_from: Micros,
    /// The sender's allowance of bytes is used up from this time.
    pub spent_from: [Option<Micros>; 2],
    pub limits: Limits,
    pub model: Model,
}

/// What stands in for a profile's model.
#[derive(Clone, Copy, Debug, Default)]
pub enum Model {
    #[default]
    Unsure,
    /// It names this set, after thinking for so long.
    Names(usize, Micros),
    /// Its answer depends on all of the demand, as a real classifier's does.
    Fickle,
    /// It always makes this forecast, after so long.
    Forecasts(Forecast, Micros),
}

/// tor writes so many bytes at this time. A write of none is its end of stream.
pub type Write = (Micros, Direction, usize);

/// One record as it left. One that is sent again has a blank header, and a lost one never arrives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sent {
    pub time: Micros,
    pub size: usize,
    pub header: Header,
    /// How long it waited at the bottleneck.
    pub wait: Micros,
    pub arrival: Micros,
}

/// All that an observer sees of one direction: each message's time and size, with 0 for the FIN.
pub type Sight = Vec<(Micros, usize)>;

pub struct VirtualLink {
    pub plan: Arc<Plan>,
    pub now: Micros,
    client: Watched,
    bridge: Bridge,
    sides: [Side; 2],
    conditions: Conditions,
}

/// The client's shaper, with a note of all that it decides and asks.
struct Watched {
    shaper: Client,
    path: Vec<Visit>,
    questions: Vec<Question>,
    model: Model,
    answers: VecDeque<(Micros, Question, Answer)>,
}

/// One end's driver, and its tor.
struct Side {
    outbound: Outbound,
    reader: RecordReader,
    writes: VecDeque<(Micros, usize)>,
    /// The records on their way here. An empty one is the FIN.
    arriving: VecDeque<(Micros, Vec<u8>)>,
    /// The network draws on this for each record, and no load changes what it draws.
    chance: ChaCha8Rng,
    offered: usize,
    written: usize,
    received: usize,
    unread: usize,
    sent: Vec<Sent>,
    passed_at: Micros,
    closed_at: Option<Micros>,
}

impl VirtualLink {
    /// Shakes hands. The client's first record then leaves at time 0.
    pub fn new(plan: impl Into<Arc<Plan>>, conditions: Conditions, load: &[Write]) -> Self {
        let plan = plan.into();
        let ([client, bridge], terms) = shake_hands(&plan, conditions.limits);
        let mut sides = [Side::new(client, conditions.seed), Side::new(bridge, !conditions.seed)];
        let mut load = load.to_vec();
        load.sort_by_key(|&(time, ..)| time);
        for (time, direction, bytes) in load {
            sides[direction as usize].writes.push_back((time, bytes));
            sides[direction as usize].offered += bytes;
        }
        let shaper = Client::new(plan.clone(), terms, 0);
        let client = Watched {
            path: vec![shaper.latest_visit()],
            shaper,
            questions: Vec::new(),
            model: conditions.model,
            answers: VecDeque::new(),
        };
        Self { plan, now: 0, client, bridge: Bridge::new(terms, 0), sides, conditions }
    }

    /// Runs up to and including `time`.
    pub fn until(mut self, time: Micros) -> Self {
        while self.step(time) {}
        self
    }

    /// Runs until both ends have sent their FIN.
    pub fn until_closed(self) -> Self {
        let link = self.until(PATIENCE);
        assert!(link.sides.iter().all(|side| side.closed_at.is_some()), "the link never closed");
        link
    }

    /// Runs until all data has been delivered, and both ends rest.
    pub fn until_done(mut self) -> Self {
        while !(self.has_delivered_all() && self.client.is_resting() && self.bridge.is_resting()) {
            assert!(self.step(PATIENCE), "the link never finished its work");
        }
        self
    }

    pub fn client(&self) -> &Client {
        &self.client.shaper
    }

    /// The states so far, each cut short at any opening. The last may still lie ahead.
    pub fn path(&self) -> &[Visit] {
        &self.client.path
    }

    /// When each path began and when it came to rest, on the plan's clock.
    pub fn spells(&self) -> Vec<Range<Micros>> {
        let rests = |visit: &Visit| self.plan.states[visit.state].is_resting();
        let paths = self.path().split(rests).filter(|visits| !visits.is_empty());
        paths.map(|visits| visits[0].start..visits[visits.len() - 1].end).collect()
    }

    pub fn questions(&self) -> &[Question] {
        &self.client.questions
    }

    pub fn sent(&self, direction: Direction) -> &[Sent] {
        &self.sides[direction as usize].sent
    }

    pub fn send_times(&self, direction: Direction) -> Vec<Micros> {
        self.sent(direction).iter().map(|record| record.time).collect()
    }

    /// The frames that left after `span.start`, up to and including `span.end`.
    pub fn frames(&self, direction: Direction, span: Range<Micros>) -> u64 {
        let is_within = |record: &&Sent| span.start < record.time && record.time <= span.end;
        self.sent(direction).iter().filter(is_within).map(|it| u64::from(it.header.frames)).sum()
    }

    /// When the last record with data arrived.
    pub fn last_data(&self, direction: Direction) -> Micros {
        self.sent(direction).iter().rfind(|record| record.header.length > 0).unwrap().arrival
    }

    pub fn fins(&self) -> [Option<Micros>; 2] {
        self.sides.each_ref().map(|side| side.closed_at)
    }

    /// Both directions, from the handshake to the FIN.
    pub fn observed(&self) -> [Sight; 2] {
        self.sides.each_ref().map(|side| {
            let records = side.sent.iter().map(|record| (record.time, record.size));
            let fin = side.closed_at.map(|time| (time, 0));
            [(0, HANDSHAKE_LEN)].into_iter().chain(records).chain(fin).collect()
        })
    }

    /// The bytes of this direction that the far tor has read. Each was checked as it arrived.
    pub fn delivered(&self, direction: Direction) -> usize {
        let receiver = &self.sides[direction.opposite() as usize];
        receiver.received - receiver.unread
    }

    pub fn has_delivered_all(&self) -> bool {
        Direction::BOTH.into_iter().all(|it| self.delivered(it) == self.sides[it as usize].offered)
    }

    /// Wakes the end whose turn it is, unless that is after `limit`.
    fn step(&mut self, limit: Micros) -> bool {
        let wakes = [self.wake(0, &self.client), self.wake(1, &self.bridge)];
        let index = usize::from(wakes[1] < wakes[0]);
        let now = wakes[index];
        if now > limit {
            return false;
        }
        if self.conditions.breaks.first().is_some_and(|gap| gap.end <= now) {
            self.now = self.now.max(self.conditions.breaks.remove(0).end);
            self.resume();
            return true;
        }
        self.now = now;
        let shaper: &mut dyn Shaper = if index == 0 { &mut self.client } else { &mut self.bridge };
        let [side, peer] = self.sides.get_disjoint_mut([index, 1 - index]).unwrap();
        side.read_link(shaper, now);
        if now >= self.conditions.reads_from {
            shaper.end_mut().stream.consume(std::mem::take(&mut side.unread));
        }
        side.read_tor(shaper, now);
        if side.closed_at.is_some() {
            return true;
        }
        let is_spent = self.conditions.spent_from[index].is_some_and(|from| now >= from);
        shaper.end_mut().set_spent(is_spent, now);

        let mut tapped = Tapped { shaper, header: Header::default() };
        let message = match side.outbound.step(&mut tapped, now).unwrap() {
            None => return true,
            Some(Step::PeerSilent) => panic!("end {index} gave up on its peer at {now}"),
            Some(Step::Send) => side.outbound.record().to_vec(),
            Some(Step::Close) => Vec::new(),
        };
        let (wait, arrival) = side.cross(message.len(), &self.conditions, index, now);
        let arrival = peer.arriving.back().map_or(0, |&(time, _)| time).max(arrival);
        let is_lost = self.conditions.breaks.first().is_some_and(|gap| arrival >= gap.start);
        let arrival = if is_lost { Micros::MAX } else { arrival };
        match message.len() {
            0 => side.closed_at = Some(now),
            size => side.sent.push(Sent { time: now, size, header: tapped.header, wait, arrival }),
        }
        peer.arriving.push_back((arrival, message));
        while side.outbound.take_acknowledged().is_some() {}
        side.read_tor(tapped.shaper, now);
        true
    }

    /// Both ends move to a new connection with new keys, each from the other's receipt.
    fn resume(&mut self) {
        let (ciphers, _) = shake_hands(&self.plan, self.conditions.limits);
        let receipts = [self.bridge.end().receipt(), self.client.end().receipt()];
        for ((side, cipher), receipt) in self.sides.iter_mut().zip(ciphers).zip(receipts) {
            side.outbound.resume(RecordWriter::new(cipher.sealer), &receipt).unwrap();
            side.reader = RecordReader::new(cipher.opener);
            side.arriving.clear();
        }
    }

    fn wake(&self, index: usize, shaper: &dyn Shaper) -> Micros {
        let side = &self.sides[index];
        let times = [
            Some(side.outbound.deadline(shaper)).filter(|_| side.closed_at.is_none()),
            side.arriving.front().map(|&(time, _)| time),
            side.writes.front().map(|&(time, _)| time).filter(|_| side.outbound.wants_data(shaper)),
            Some(self.conditions.reads_from).filter(|_| side.unread > 0),
        ];
        let time = times.into_iter().flatten().min().unwrap_or(Micros::MAX).max(self.now);
        after(&self.conditions.pauses[index], time)
    }
}

impl Side {
    fn new(cipher: Cipher, seed: u64) -> Self {
        Self {
            outbound: Outbound::new(cipher.sealer),
            reader: RecordReader::new(cipher.opener),
            writes: VecDeque::new(),
            arriving: VecDeque::new(),
            chance: ChaCha8Rng::seed_from_u64(seed),
            offered: 0,
            written: 0,
            received: 0,
            unread: 0,
            sent: Vec::new(),
            passed_at: 0,
            closed_at: None,
        }
    }

    fn read_link(&mut self, shaper: &mut dyn Shaper, now: Micros) {
        while let Some((_, record)) = self.arriving.pop_front_if(|(time, _)| *time <= now) {
            let Some((prefix, sealed)) = record.split_first_chunk::<PREFIX_LEN>() else {
                shaper.end_mut().close(now);
                continue;
            };
            assert_eq!(usize::from(u16::from_be_bytes(*prefix)), sealed.len());
            let (header, data) = self.reader.read(sealed).unwrap();
            assert!(data == stream(self.received, data.len()), "the data changed on its way");
            assert_eq!(self.outbound.receive(shaper, &header, now), Ok(()), "at {now}: {header:?}");
            self.received += data.len();
            self.unread += data.len();
        }
    }

    fn read_tor(&mut self, shaper: &mut dyn Shaper, now: Micros) {
        self.outbound.admit(shaper, now);
        while self.outbound.wants_data(shaper)
            && let Some((time, bytes)) = self.writes.pop_front_if(|(time, _)| *time <= now)
        {
            let length = bytes.min(LONGEST_READ);
            if bytes == 0 {
                shaper.end_mut().stream.finish();
            } else if length < bytes {
                self.writes.push_front((time, bytes - length));
            }
            self.outbound.enqueue(shaper, stream(self.written, length).to_vec(), now);
            self.written += length;
        }
    }

    /// How long a message that leaves now waits at the bottleneck, and when it could arrive.
    fn cross(
        &mut self,
        size: usize,
        net: &Conditions,
        way: usize,
        now: Micros,
    ) -> (Micros, Micros) {
        let start = self.passed_at.max(now);
        let rates = net.rates.iter().rfind(|(from, _)| *from <= start);
        self.passed_at = start + rates.map_or(0, |(_, rates)| size as u64 * SECOND / rates[way]);
        let bloat = net.bloat.iter().rfind(|(from, _)| *from <= now).map_or(0, |(_, bloat)| *bloat);
        let (latency, chance) = (LATENCY + net.delay + bloat, &mut self.chance);
        let jitter = u64::from(chance.random_ratio(1, 40)) * chance.random_range(0..=net.jitter);
        let resending = u64::from(chance.random_ratio(net.loss, 1000)) * 2 * latency;
        (start - now, after(&net.outages[way], self.passed_at + latency + jitter + resending))
    }
}

impl Watched {
    fn note_path(&mut self) {
        let visit = self.shaper.latest_visit();
        if self.path.last() == Some(&visit) {
            return;
        }
        // An opening cancels the rest that had been decided for later.
        while self.path.pop_if(|last| last.start >= visit.start).is_some() {}
        self.path.last_mut().unwrap().end = visit.start;
        self.path.push(visit);
    }

    fn ask_model(&mut self, now: Micros) {
        let Some(question) = self.shaper.take_question() else { return };
        let (answer, thinking) = match (self.model, &question.subject) {
            (Model::Names(set, thinking), Subject::Set { .. }) => (Answer::Set(set), thinking),
            (Model::Forecasts(forecast, thinking), _) => (Answer::Forecast(forecast), thinking),
            (Model::Fickle, Subject::Set { demand, .. }) => {
                let sum: u64 = demand.cells().iter().map(|cell| cell.time() + 1).sum();
                (Answer::Set((sum % 3) as usize), 0)
            }
            (Model::Fickle, Subject::Forecast(recent)) => {
                let [more, soon, left] =
                    [7919, 104_729, 31].map(|by| (recent.age + recent.page[1]) * by % 9973);
                (Answer::Forecast(Forecast { more, soon, left }), 0)
            }
            _ => (Answer::None, 0),
        };
        self.questions.push(question.clone());
        self.answers.push_back((now + thinking, question, answer));
    }
}

impl Shaper for Watched {
    fn end(&self) -> &End {
        self.shaper.end()
    }

    fn end_mut(&mut self) -> &mut End {
        self.shaper.end_mut()
    }

    fn enqueue(&mut self, bytes: usize, now: Micros) {
        self.shaper.enqueue(bytes, now);
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        self.shaper.receive(header, now).map(|()| self.note_path())
    }

    fn is_resting(&self) -> bool {
        self.shaper.is_resting()
    }

    fn deadline(&self) -> Micros {
        self.shaper.deadline()
    }

    fn poll(&mut self, now: Micros) -> Option<Event> {
        while let Some((_, question, answer)) = self.answers.pop_front_if(|(time, ..)| *time <= now)
        {
            self.shaper.answer(&question, answer);
        }
        let event = self.shaper.poll(now);
        self.note_path();
        self.ask_model(now);
        event
    }
}

/// Either shaper, with the header of its latest record before that was sealed.
struct Tapped<'a> {
    shaper: &'a mut dyn Shaper,
    header: Header,
}

impl Shaper for Tapped<'_> {
    fn end(&self) -> &End {
        self.shaper.end()
    }

    fn end_mut(&mut self) -> &mut End {
        self.shaper.end_mut()
    }

    fn enqueue(&mut self, bytes: usize, now: Micros) {
        self.shaper.enqueue(bytes, now);
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        self.shaper.receive(header, now)
    }

    fn is_resting(&self) -> bool {
        self.shaper.is_resting()
    }

    fn deadline(&self) -> Micros {
        self.shaper.deadline()
    }

    fn poll(&mut self, now: Micros) -> Option<Event> {
        let event = self.shaper.poll(now);
        if let Some(Event::Record(header)) = event {
            self.header = header;
        }
        event
    }
}

/// The keys of the client and of the bridge.
fn shake_hands(plan: &Plan, limits: Limits) -> ([Cipher; 2], Terms) {
    let keys = BridgeKeys::generate().unwrap();
    let (greeting, hello) = Greeting::new(&keys.cert(), Offer::shaped(plan.records), 0).unwrap();
    let (bridge, reply) = Acceptor::new(keys, limits).accept(&hello, 0).unwrap();
    let (client, terms) = greeting.finish(&reply).unwrap();
    ([client, bridge], terms)
}

/// Runs a load over a good link, until it is delivered and the link rests.
pub fn carry(plan: impl Into<Arc<Plan>>, load: &[Write]) -> VirtualLink {
    VirtualLink::new(plan, Conditions::default(), load).until_done()
}

/// Names the first message in which two links differ, since whole links are too long to print.
#[track_caller]
pub fn assert_alike(one: &[Sight; 2], other: &[Sight; 2]) {
    for (direction, (one, other)) in Direction::BOTH.into_iter().zip(one.iter().zip(other)) {
        let agreed = one.iter().zip(other).take_while(|(a, b)| a == b).count();
        assert_eq!(one.get(agreed), other.get(agreed), "{direction:?}, message {agreed}");
    }
}

/// What was seen before `time`.
pub fn before(time: Micros, link: &VirtualLink) -> [Sight; 2] {
    link.observed().map(|sight| sight.into_iter().take_while(|&(sent, _)| sent < time).collect())
}

/// The first time from `time` on that is outside `gap`.
fn after(gap: &Range<Micros>, time: Micros) -> Micros {
    if gap.contains(&time) { gap.end } else { time }
}

/// The bytes that tor writes from `offset` on. Their period is a prime, so any shift shows.
fn stream(offset: usize, length: usize) -> &'static [u8] {
    const PERIOD: usize = 65_521;
    static BYTES: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut period = vec![0; PERIOD];
        ChaCha8Rng::seed_from_u64(0).fill(&mut period[..]);
        period.repeat(2)
    });
    &BYTES[offset % PERIOD..][..length]
}

/// The least time that a message takes in either direction.
pub const LATENCY: Micros = 20 * MILLISECOND;
const LONGEST_READ: usize = 16 * 1024;
/// A link that has not done its work by this time never will.
const PATIENCE: Micros = 3600 * SECOND;
