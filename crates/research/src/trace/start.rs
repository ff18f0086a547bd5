//! Loads that begin on a link which is already there, and what an observer sees of them.

use std::hash::{DefaultHasher, Hash, Hasher};

use atamaraw_profile::Start;
use atamaraw_proto::plan::{Length, Plan};
use atamaraw_proto::shaper::{Cell, Direction, Micros, Oracle, SECOND};

use super::defence::Defence;
use super::format::Frame;
use super::link::{Link, Record, Stretch};
use super::signature::Signature;
use super::throttle::Throttle;
use super::traffic::{Replay, Traffic};

/// A link at the moment when a load begins. Every load finds it in the same state.
pub struct ReadyLink {
    pub(super) link: Link,
}

/// What became of a load, until its last return to rest or its last data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Carried {
    /// Of every frame from the first opening until the last return to rest, and so empty for a load
    /// that never opens the plan. In another load's tail, it begins with the load.
    pub signature: Signature,
    /// Both ways from the load's start, with headers and tags.
    pub wire_bytes: u64,
    /// From the load's start.
    pub last_frame: Micros,
    /// How often it opened the plan.
    pub openings: u32,
    /// The set whose rates the load took.
    pub switched_to: Option<usize>,
}

/// All that an observer has seen of a link for some time.
#[derive(Clone, Debug, Default)]
pub struct Watched {
    /// Both ways, with headers and tags.
    pub wire_bytes: u64,
    /// The time of each opening, and a digest of the records from then until the return to rest.
    pub paths: Vec<(Micros, u64)>,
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
        let cells = if start == Start::Asleep { Vec::new() } else { earlier_load() };
        let new_link = Link::new(defence.plan.clone(), round_trip, earlier_throttle);

        let (mut link, mut earlier) = (new_link.clone(), Replay::new(&cells));
        let (mut last_data, mut last_record) = (0, 0);
        link.carry(&mut earlier, None, |Record { time, header, .. }, _| {
            last_record = time;
            last_data = if header.length > 0 { time } else { last_data };
        });
        let time = match start {
            Start::Asleep => {
                let visit = link.client().latest_visit();
                let beat = link.now.max(visit.start) + time_until_beat(&defence.plan, visit.state);
                between_records(&mut link, &mut earlier, beat + round_trip + EARLY)
            }
            Start::Idle => between_records(&mut link, &mut earlier, last_record + EARLY),
            Start::Tail => {
                (link, earlier) = (new_link, Replay::new(&cells));
                last_data + round_trip + 1
            }
        };
        while link.next_step() < time {
            link.step(&mut earlier, None, &mut |_| {});
        }
        link.hand_over(time, throttle);
        Some(Self { link })
    }

    /// A link that opens the plan as the load begins, as a trace's does.
    pub fn unused(defence: &Defence) -> Option<Self> {
        let (round_trip, throttle) = defence.timing.link()?;
        Some(Self { link: Link::new(defence.plan.clone(), round_trip, throttle) })
    }

    /// Runs the traffic to its end, and passes `observe` every frame of the load in time order.
    pub fn carry(
        &self,
        traffic: &mut impl Traffic,
        oracle: Option<&dyn Oracle>,
        mut observe: impl FnMut(Frame),
    ) -> Carried {
        self.carry_watched(traffic, oracle, |frame, _| observe(frame))
    }

    /// The same, and `observe` also learns whether the frame belongs to the signature.
    pub fn carry_watched(
        &self,
        traffic: &mut impl Traffic,
        oracle: Option<&dyn Oracle>,
        mut observe: impl FnMut(Frame, bool),
    ) -> Carried {
        let (mut link, mut carried) = (self.link.clone(), Carried::default());
        let (earlier_openings, announced) = (link.client().openings(), link.announced_openings());
        // The time of an opening is not hidden, so a signature counts from it. A resting frame that
        // crosses the announcement on its way follows from that time, and is left out.
        let mut origin = (!link.is_resting()).then_some(0);
        let mut has_opened = [origin.is_some(); 2];
        link.carry(traffic, oracle, |record, stretch| {
            let Record { time, direction, header, .. } = record;
            let has_opened = &mut has_opened[direction as usize];
            *has_opened |= header.openings != announced;
            let shows = *has_opened && stretch == Stretch::Visible;
            if shows {
                let since_opening = time - *origin.get_or_insert(time);
                carried.signature.push_run(since_opening, 0, header.frames.into(), direction);
            }
            carried.wire_bytes += header.wire_len() as u64;
            carried.last_frame = time;
            record.frames().for_each(|frame| observe(frame, shows));
        });
        let openings = (link.client().openings() - earlier_openings) as u32;
        Carried { openings, switched_to: link.first_switch, ..carried }
    }

    /// Runs the traffic until the time that `end` gives, rest included. `observe` gets every frame
    /// outside rest, and a path that is open then is seen to its end, so that this time does not show.
    pub fn watch<T: Traffic>(
        &self,
        traffic: &mut T,
        oracle: Option<&dyn Oracle>,
        end: impl Fn(&T) -> Option<Micros>,
        mut observe: impl FnMut(Frame),
    ) -> Watched {
        let (mut link, mut wire_bytes) = (self.link.clone(), 0);
        let (mut announced, mut paths) = (link.announced_openings(), Vec::new());
        loop {
            let is_over = end(traffic).is_some_and(|end| end <= link.next_step_of_traffic());
            if is_over && link.is_resting() {
                break;
            }
            link.step(traffic, oracle, &mut |record: Record| {
                let Record { time, direction, header, is_resting } = record;
                wire_bytes += if is_over { 0 } else { header.wire_len() as u64 };
                if direction == Direction::Down && header.openings != announced {
                    announced = header.openings;
                    paths.push((time, DefaultHasher::new()));
                }
                // A resting frame that crosses an announcement follows from the opening's time.
                if let Some((opened, digest)) =
                    paths.last_mut().filter(|_| !is_resting && header.openings == announced)
                {
                    (time - *opened, direction, header.frames).hash(digest);
                    record.frames().for_each(&mut observe);
                }
            });
        }
        let paths = paths.into_iter().map(|(time, digest)| (time, digest.finish())).collect();
        Watched { wire_bytes, paths }
    }
}

/// A small page: a request, and 200 kB half a second later.
fn earlier_load() -> Vec<Cell> {
    let burst = |time, direction, cells| vec![Cell::new(time, direction); cells];
    [burst(0, Direction::Up, 20), burst(SECOND / 2, Direction::Down, 400)].concat()
}

/// How long rest takes from the start of the state `first` to the first state that repeats.
fn time_until_beat(plan: &Plan, first: usize) -> Micros {
    let mut starts = vec![None; plan.states.len()];
    let (mut index, mut time) = (first, 0);
    loop {
        if let Some(start) = starts[index].replace(time) {
            return LONGEST_REST.min(start);
        }
        if let Length::Time(length) = plan.states[index].length {
            time += length;
        }
        index = plan.states[index].next;
    }
}

/// The first time after `earliest` that lies halfway between two upstream records, so that a load
/// waits as long for the next as a click does on average. It runs the link up to the first of them.
fn between_records(link: &mut Link, traffic: &mut Replay, earliest: Micros) -> Micros {
    let mut next_record = |link: &mut Link, earliest| loop {
        let mut has_sent = false;
        link.step(traffic, None, &mut |record| has_sent = record.direction == Direction::Up);
        if has_sent && link.now >= earliest {
            return link.now;
        }
    };
    let first = next_record(link, earliest);
    first.midpoint(next_record(&mut link.clone(), first + 1))
}

/// How long after the return to rest a load begins early in rest. It is within the pause in which
/// the paper's profiles resume a page.
const EARLY: Micros = 5 * SECOND;
/// A plan that takes longer to step down is tried as it stands then.
const LONGEST_REST: Micros = 3600 * SECOND;
