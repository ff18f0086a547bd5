//! Loads that begin on a link which is already there, and what an observer sees of them.

use atamaraw_profile::Start;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, Oracle, SECOND, Signature};

use super::defence::Defence;
use super::format::Frame;
use super::simulator::{Link, Message};
use super::throttle::Throttle;
use super::traffic::{Replay, Traffic};

/// The times of lone frames before a segment opens count to this. Exact ones would make every
/// signature unique, although a circuit's own delay varies by more from load to load.
const LONE_RESOLUTION: Micros = 100 * MILLISECOND;

/// A link at the moment when a load begins. Every load finds it in the same state.
pub struct ReadyLink {
    link: Link,
    start: Start,
}

/// What became of a load, until the link slept.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Carried {
    /// Of every frame from the load's start, or on a sleeping link from its first frame.
    pub signature: Signature,
    /// Without the lone frames before the segment, and their wait.
    pub from_opening: Signature,
    /// Both ways, with headers and tags.
    pub wire_bytes: u64,
    /// From the load's start.
    pub last_frame: Micros,
    /// How often it was served by a tree from its root.
    pub trees: u32,
    /// The set whose rates the load took.
    pub switched_to: Option<usize>,
}

impl ReadyLink {
    /// `None` under the paper's timing, which has no link.
    pub fn new(defence: &Defence, start: Start) -> Option<Self> {
        let (round_trip, throttle) = defence.timing.link()?;
        // A link that slows down in mid-page does so in the load, and not before it.
        let earlier_throttle = throttle.map(|throttle| match throttle.from {
            0 => throttle,
            _ => Throttle { from: Micros::MAX, ..throttle },
        });
        let earlier = if start == Start::Asleep { Vec::new() } else { earlier_load() };
        let run_until = |end: Micros, messages: &mut Vec<Message>| {
            let mut link = Link::new(defence.plan.clone(), round_trip, earlier_throttle);
            let mut replay = Replay::new(&earlier);
            while link.next_step().is_some_and(|time| time < end) {
                link.step(&mut replay, None, &mut |message| messages.push(message));
            }
            link
        };
        let mut messages = Vec::new();
        let slept = run_until(Micros::MAX, &mut messages);
        let time = match start {
            Start::Asleep => slept.now.next_multiple_of(SECOND) + 3 * SECOND,
            Start::Idle => early_in_last_rate(&messages),
            Start::Tail => {
                let last_data = messages.iter().rfind(|message| message.header.length > 0);
                last_data.map_or(0, |message| message.time) + round_trip + 1
            }
        };
        let mut link = if time > slept.now { slept } else { run_until(time, &mut Vec::new()) };
        link.hand_over(time, throttle);
        Some(Self { link, start })
    }

    /// Runs the traffic to its end, and passes `observe` every frame in time order.
    pub fn carry(
        &self,
        traffic: &mut impl Traffic,
        oracle: Option<&dyn Oracle>,
        mut observe: impl FnMut(Frame),
    ) -> Carried {
        let (mut link, mut carried) = (self.link.clone(), Carried::default());
        let earlier_segments = link.client().segments_opened();
        let earlier_trees = link.client().trees_opened();
        let (mut first, mut opening) = match self.start {
            Start::Asleep => (None, None),
            Start::Idle | Start::Tail => (Some(0), Some(0)),
        };
        let mut messages = Vec::new();
        while link.step(traffic, oracle, &mut |message| messages.push(message)) {
            let has_opened = link.client().segments_opened() > earlier_segments;
            for message in messages.drain(..) {
                let Message { time, direction, header } = message;
                if has_opened && direction == Direction::Up {
                    opening.get_or_insert(time);
                }
                let wait = opening.unwrap_or(time) - *first.get_or_insert(time);
                let since_opening = opening.map(|opening| time - opening);
                let seen = wait - wait % LONE_RESOLUTION + since_opening.unwrap_or(0);
                let frames = header.framing.frames() as u64;
                carried.signature.push_run(seen, 0, frames, direction);
                if let Some(time) = since_opening {
                    carried.from_opening.push_run(time, 0, frames, direction);
                }
                carried.wire_bytes += header.framing.wire_len() as u64;
                carried.last_frame = time;
                message.frames().for_each(&mut observe);
            }
        }
        let trees = link.client().trees_opened() - earlier_trees;
        Carried { trees, switched_to: link.first_switch, ..carried }
    }
}

/// A small page: a request, and 200 kB half a second later.
fn earlier_load() -> Vec<Cell> {
    let burst = |time, direction, cells| vec![Cell::new(time, direction); cells];
    [burst(0, Direction::Up, 20), burst(SECOND / 2, Direction::Down, 400)].concat()
}

/// A quarter of the way through the heartbeats or the idle rate with which a segment ends.
fn early_in_last_rate(messages: &[Message]) -> Micros {
    let downstream = messages.iter().filter(|message| message.direction == Direction::Down);
    let times = Vec::from_iter(downstream.map(|message| message.time));
    let [.., before, last] = times[..] else { return 0 };
    let is_as_slow = |pair: &&[Micros]| 5 * (pair[1] - pair[0]) >= 4 * (last - before);
    let first = times.windows(2).rev().take_while(is_as_slow).last().map_or(last, |pair| pair[0]);
    first + (last - first) / 4
}
