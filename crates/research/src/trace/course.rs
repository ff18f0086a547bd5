//! The whole course of one simulated load: its demand, its frames, and its path through the plan.

use std::iter::repeat_n;

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Answer, Cell, Client, Direction, Micros, Oracle, Visit};

use super::format::Frame;
use super::start::ReadyLink;
use super::traffic::Traffic;

/// All times count from the load's start.
#[derive(Clone, Debug, Default)]
pub struct Course {
    /// The cells, as tor offered them to either end.
    pub demand: Vec<Cell>,
    /// Every frame until the last return to rest or the last data.
    pub frames: Vec<Frame>,
    /// The states outside rest, in order.
    pub path: Vec<Step>,
    /// The set whose rates the load took.
    pub switched_to: Option<usize>,
}

/// One state of a load's path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// The state's index in the plan.
    pub state: usize,
    pub start: Micros,
    pub end: Micros,
    /// What the model said before the state's edges were tried.
    pub answer: Answer,
    /// The state that followed.
    pub next: usize,
}

/// The states that a client has decided so far, each with the model's answer.
#[derive(Clone)]
pub(super) struct Path(Vec<(Visit, Answer)>);

/// Traffic that remembers what it has offered.
struct Noted<'a, T> {
    traffic: &'a mut T,
    offered: [u64; 2],
    cells: Vec<Cell>,
}

impl ReadyLink {
    /// Runs the traffic to its end, as [`ReadyLink::carry`] does, and keeps all that happened.
    pub fn follow(
        &self,
        traffic: &mut impl Traffic,
        plan: &Plan,
        oracle: Option<&dyn Oracle>,
    ) -> Course {
        let mut link = self.link.clone();
        link.path = Some(Path(vec![(link.client().latest_visit(), Answer::None)]));
        let mut traffic = Noted { traffic, offered: [0; 2], cells: Vec::new() };
        // Each of the bridge's records has a time on the plan's clock, which a slow link holds back.
        let (mut frames, mut clock) = (Vec::new(), Vec::new());
        link.carry(&mut traffic, oracle, |record, _| {
            frames.extend(record.frames());
            if record.direction == Direction::Down {
                clock.push((record.header.time, record.time));
            }
        });
        let on_loads_clock = |time: Micros| {
            // A header holds the low bits of its time.
            let since = |record: u32| i64::from((time as u32).wrapping_sub(record) as i32);
            let later = clock.partition_point(|&(record, _)| since(record) > 0);
            let nearest = clock.get(later).or(clock.last());
            nearest.map_or(0, |&(record, left)| left.saturating_add_signed(since(record)))
        };
        let visits = link.path.take().map_or_else(Vec::new, |path| path.0);
        let steps = visits.iter().zip(&visits[1..]).map(|(&(visit, answer), (next, _))| Step {
            state: visit.state,
            start: on_loads_clock(visit.start),
            end: on_loads_clock(visit.end),
            answer,
            next: next.state,
        });
        Course {
            path: steps.filter(|step| !plan.states[step.state].is_resting()).collect(),
            demand: traffic.cells,
            frames,
            switched_to: link.first_switch,
        }
    }
}

impl Path {
    /// Takes the client's latest state, if that is new.
    pub fn note(&mut self, client: &Client) {
        let visit = client.latest_visit();
        if self.0.last().is_none_or(|(last, _)| *last != visit) {
            self.0.push((visit, Answer::None));
        }
    }

    /// Takes the answer to the latest state's question.
    pub fn note_answer(&mut self, answer: Answer) {
        if let Some((_, latest)) = self.0.last_mut() {
            *latest = answer;
        }
    }
}

impl<T: Traffic> Traffic for Noted<'_, T> {
    const CELL_BYTES: usize = T::CELL_BYTES;

    fn offered(&mut self, direction: Direction, now: Micros, delivered: u64) -> u64 {
        let offered = self.traffic.offered(direction, now, delivered);
        let before = std::mem::replace(&mut self.offered[direction as usize], offered);
        self.cells.extend(repeat_n(Cell::new(now, direction), (offered - before) as usize));
        offered
    }

    fn next_offer(&self, direction: Direction) -> Option<Micros> {
        self.traffic.next_offer(direction)
    }
}

#[cfg(test)]
mod tests {
    use atamaraw_profile::classify::Engine;
    use atamaraw_profile::{Profile, Start};
    use atamaraw_proto::shaper::{MILLISECOND, SECOND};

    use super::*;
    use crate::trace::{Defence, Replay, Timing, synthetic};

    #[test]
    fn a_path_follows_the_plans_edges_and_accounts_for_the_frames() {
        // The pause makes the link rest in mid-load.
        let page = synthetic::load(3, 0, 0).cells;
        let later = page.iter().map(|it| Cell::new(it.time() + 700 * SECOND, it.direction()));
        let cells = Vec::from_iter(page.iter().copied().chain(later));
        for name in ["web", "adaptive", "budget"] {
            let profile = Profile::load(name, u64::MAX).unwrap().start(&Engine::BuiltIn).unwrap();
            let timing = Timing::Live { round_trip: 100 * MILLISECOND };
            let (defence, plan) = (Defence::new(&profile, timing).unwrap(), &profile.plan);
            for link in [ReadyLink::unused(&defence), ReadyLink::new(&defence, Start::Asleep)] {
                let (link, oracle) = (link.unwrap(), defence.oracle.as_deref());
                let course = link.follow(&mut Replay::new(&cells), plan, oracle);
                let mut frames = Vec::new();
                link.carry(&mut Replay::new(&cells), oracle, |frame| frames.push(frame));
                assert!(course.frames == frames && course.demand.len() == cells.len(), "{name}");

                let stops = course.path.iter().filter(|step| plan.states[step.next].is_resting());
                assert!(stops.count() >= 2, "{name}");
                for step in &course.path {
                    let state = &plan.states[step.state];
                    assert!(state.followers().contains(&step.next), "{name}: {step:?}");
                    assert_eq!(
                        state.asks_for_a_forecast(),
                        matches!(step.answer, Answer::Forecast(_))
                    );
                    let down = frames.iter().filter(|frame| frame.direction == Direction::Down);
                    let sent = down.filter(|it| (step.start..step.end).contains(&it.time)).count();
                    let [due, slot] =
                        [step.end - step.start, plan.records.slot].map(|it| it / state.rates.down);
                    assert!(
                        (sent as u64).abs_diff(due) <= 2 + 4 * slot,
                        "{name}: {sent}, {step:?}"
                    );
                }
            }
        }
    }
}
