//! A fast model of one segment, for searches. It takes the shaper's own decisions, but serves
//! whole runs of slots at once. A property test holds it equal to the shaper.

use super::activity::Activity;
use super::header::Command;
use super::parts::View;
use super::plan::Plan;
use super::schedule::{Run, Schedule};
use super::segment::{Next, Segment};
use super::signature::Signature;
use super::terms::Records;
use super::units::{Cell, Direction, Micros};

/// A load's cells by direction, prepared once for many replays.
#[derive(Clone, Debug)]
pub struct Arrivals {
    /// Each distinct time, and the cells up to and including it. Narrow, to stay in the cache.
    steps: [Box<[(u32, u32)]>; 2],
    time_sum: u128,
}

/// What became of one load in its first segment.
#[derive(Clone, Debug)]
pub struct FastReplay {
    pub signature: Signature,
    pub last_real: Micros,
    pub last_frame: Micros,
    /// The sum over cells of how long each waited. Meaningless if any is unsent.
    pub delay: u128,
    /// Cells left over when the link fell asleep, which a fast replay does not follow.
    pub unsent: u64,
    pub switched_to: Option<usize>,
    pub resumed: bool,
    /// Of a staged plan, as `Staged::bit`s.
    pub tracks_used: u128,
}

struct Queue<'a> {
    direction: Direction,
    /// Those that have yet to arrive.
    steps: &'a [(u32, u32)],
    /// The trace's time when this end's clock reads 0.
    offset: Micros,
    total: u64,
    arrived: u64,
    sent: u64,
    last_slot: Micros,
    last_data: Option<Micros>,
    previous_data: Option<Micros>,
    departure_sum: u64,
}

impl Arrivals {
    /// `None` for a load of over an hour.
    pub fn new(cells: &[Cell]) -> Option<Self> {
        let mut steps = [Vec::<(u32, u32)>::new(), Vec::new()];
        for cell in cells {
            let (steps, time) =
                (&mut steps[cell.direction() as usize], cell.time().try_into().ok()?);
            let count = steps.last().map_or(1, |&(_, count)| count + 1);
            steps.pop_if(|(last, _)| *last == time);
            steps.push((time, count));
        }
        let time_sum = cells.iter().map(|cell| u128::from(cell.time())).sum();
        Some(Self { steps: steps.map(Vec::into_boxed_slice), time_sum })
    }
}

impl FastReplay {
    /// The classifier's answer is always `set`. Credit is taken never to run out, which holds for
    /// round trips up to about a second.
    pub fn run(plan: &Plan, load: &Arrivals, round_trip: Micros, set: Option<usize>) -> Self {
        let mut segment = Segment::open(plan, [0; 2]);
        let mut bridge = Schedule::downstream(0, 1);
        let mut up = Queue::new(Direction::Up, load, 0);
        let mut down = Queue::new(Direction::Down, load, round_trip / 2);
        let mut signature = Signature::default();
        let mut resumed = false;
        loop {
            while let Some(command) = segment.next_command() {
                resumed |= matches!(command, Command::Resume { .. });
                match command {
                    Command::Open { interval } => bridge = Schedule::downstream(0, interval),
                    command => bridge.obey(command),
                }
            }
            let is_over = !segment.is_shaping_on() && up.unsent() + down.unsent() == 0;
            let Some(time) = segment.next_decision(plan).filter(|_| !is_over) else { break };
            up.serve(&mut segment.upstream, time - 1, &mut signature);
            up.admit(time);
            down.serve(&mut bridge, time.saturating_sub(round_trip.max(1)), &mut signature);
            let mut activity = Activity::since(0);
            up.recent_data().for_each(|slot| activity.note(slot));
            down.recent_data().for_each(|slot| activity.note(slot + round_trip));
            let view = View {
                backlog: [up.backlog().min(QUEUE_FRAMES), down.backlog().min(QUEUE_FRAMES - 1)],
                carried: [up.sent, down.sent],
                quiet: activity.quiet(time),
                quiet_but_for_a_lone_cell: activity.quiet_but_for_a_lone_cell(time),
                ..View::default()
            };
            if segment.decide(plan, &view, time) == Next::Ask {
                segment.answer(time, set);
            }
        }
        up.serve(&mut segment.upstream, Micros::MAX, &mut signature);
        down.serve(&mut bridge, Micros::MAX, &mut signature);
        let departures = u128::from(up.departure_sum) + u128::from(down.departure_sum);
        Self {
            signature,
            last_real: up.last_data.max(down.last_data.map(|slot| slot + down.offset)).unwrap_or(0),
            last_frame: up.last_slot.max(down.last_slot + down.offset),
            delay: departures.saturating_sub(load.time_sum),
            unsent: up.unsent() + down.unsent(),
            switched_to: segment.switched_to(),
            resumed,
            tracks_used: segment.tracks_used(),
        }
    }
}

impl<'a> Queue<'a> {
    fn new(direction: Direction, load: &'a Arrivals, offset: Micros) -> Self {
        let steps = &load.steps[direction as usize];
        let total = steps.last().map_or(0, |&(_, count)| count.into());
        let (arrived, sent, last_slot, departure_sum) = (0, 0, 0, 0);
        Self {
            direction,
            steps,
            offset,
            total,
            arrived,
            sent,
            last_slot,
            last_data: None,
            previous_data: None,
            departure_sum,
        }
    }

    fn backlog(&self) -> u64 {
        self.arrived - self.sent
    }

    fn unsent(&self) -> u64 {
        self.total - self.sent
    }

    /// The last two slots that held data.
    fn recent_data(&self) -> impl Iterator<Item = Micros> {
        self.previous_data.into_iter().chain(self.last_data)
    }

    /// Counts the cells that are ready at `time` on this end's clock.
    fn admit(&mut self, time: Micros) {
        let is_ready = |&(ready, _): &(u32, u32)| Micros::from(ready) <= time + self.offset;
        // Long strides first: a backlog lets many arrive between two looks.
        let mut ready = 0;
        while self.steps.get(ready + 15).is_some_and(is_ready) {
            ready += 16;
        }
        ready += self.steps[ready..].iter().take_while(|step| is_ready(step)).count();
        if ready > 0 {
            self.arrived = self.steps[ready - 1].1.into();
            self.steps = &self.steps[ready..];
        }
    }

    fn serve(&mut self, schedule: &mut Schedule, until: Micros, signature: &mut Signature) {
        while let Some(Run { first, gap, slots }) = schedule.take_run(until) {
            signature.push_run(first + self.offset, gap, slots, self.direction);
            self.last_slot = first + (slots - 1) * gap;
            let mut slot = 0;
            while slot < slots {
                self.admit(first + slot * gap);
                let count = self.backlog().min(slots - slot);
                if count == 0 {
                    let Some(&(ready, _)) = self.steps.first() else { break };
                    slot = (Micros::from(ready) - self.offset - first).div_ceil(gap);
                    continue;
                }
                let (start, end) = (first + slot * gap, first + (slot + count - 1) * gap);
                self.departure_sum += count * (start + end + 2 * self.offset) / 2;
                self.previous_data = if count > 1 { Some(end - gap) } else { self.last_data };
                self.last_data = Some(end);
                self.sent += count;
                slot += count;
            }
            self.admit(self.last_slot);
        }
    }
}

const QUEUE_FRAMES: u64 = Records::USUAL_QUEUE as u64;
