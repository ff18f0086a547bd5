//! Tells a resting link from an open one by the times of its records, as any observer could.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use atamaraw_proto::plan::{Length, Plan, State};
use atamaraw_proto::shaper::{Direction, Micros};

/// What a plan's rest looks like on the wire. The default is the control's, whose rest is silence.
#[derive(Clone, Copy, Debug, Default)]
pub struct RestingPace {
    /// The shortest time between two resting records, upstream and downstream.
    gaps: Option<[Duration; 2]>,
    /// How long the link must rest before an opening begins a page afresh.
    pub(super) memory: Duration,
}

/// The latest records of one direction of a link.
#[derive(Default)]
pub(super) struct Recent(VecDeque<Instant>);

impl RestingPace {
    /// The pace of a valid plan. An open state that is no faster in either direction looks like rest.
    pub fn of(plan: &Plan) -> Self {
        let resting = || plan.states.iter().filter(|state| state.is_resting());
        let gap = |direction| {
            let shortest = resting().map(|state| state.rates.interval(direction)).min();
            Duration::from_micros(shortest.unwrap_or(0).max(plan.records.slot))
        };
        let memory = resting().map(|state| time_until_fresh(plan, state)).max().unwrap_or(0);
        Self { gaps: Some(Direction::BOTH.map(gap)), memory: Duration::from_micros(memory) }
    }

    /// Notes a record, and says whether it came too soon for rest. One record that a busy machine
    /// held up leaves a short gap too, so the last few gaps must be short together.
    pub(super) fn is_open(&self, recent: &mut Recent, direction: Direction, time: Instant) -> bool {
        let Some(gaps) = self.gaps else { return true };
        let short = gaps[direction as usize] * 3 / 4;
        let is_open = recent.0.front().zip(recent.0.back()).is_none_or(|(&oldest, &latest)| {
            time - latest < short && time - oldest < short * recent.0.len() as u32
        });
        if recent.0.len() == GAPS {
            recent.0.pop_front();
        }
        recent.0.push_back(time);
        is_open
    }
}

/// How long it is from the start of a resting state until an opening leads to the plan's first state.
fn time_until_fresh(plan: &Plan, first: &State) -> Micros {
    let rest = std::iter::successors(Some(first), |state| plan.states.get(state.next));
    let remembers =
        |state: &&State| state.opening.as_ref().is_some_and(|it| it.resumes || it.to != 0);
    let mut time = 0;
    for state in rest.take_while(remembers) {
        let Length::Time(length) = state.length else { break };
        time += length;
        if time >= LONGEST_MEMORY {
            return LONGEST_MEMORY;
        }
    }
    time
}

const GAPS: usize = 8;
/// A plan may never forget, and nobody would wait longer than this between two loads.
const LONGEST_MEMORY: Micros = 600_000_000;

#[cfg(test)]
mod tests {
    use atamaraw_profile::Profile;

    use super::*;

    fn pace(profile: &str) -> RestingPace {
        RestingPace::of(&Profile::load(profile, u64::MAX).unwrap().manifest.plan)
    }

    #[test]
    fn a_path_ends_with_its_last_record_and_a_late_beat_does_not_open_another() {
        let (pace, epoch) = (pace("tamaraw-40-12-100"), Instant::now());
        assert_eq!(pace.memory, Duration::from_secs(20));
        let beats = (1..20).map(|beat| 760 + 1000 * beat + if beat == 15 { 600 } else { 0 });
        let mut recent = Recent::default();
        let open = (0..20).map(|frame| 40 * frame).chain(beats).filter(|&ms| {
            pace.is_open(&mut recent, Direction::Up, epoch + Duration::from_millis(ms))
        });
        assert!(open.eq((0..20).map(|frame| 40 * frame)));
    }
}
