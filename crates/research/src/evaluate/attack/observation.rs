//! What an observer saw of one load, kept small.

use std::sync::{Arc, Mutex, PoisonError};
use std::vec;

use atamaraw_proto::shaper::{Cell, Micros, Oracle};

use super::packed::Packed;
use super::switches::{Switch, switches};
use crate::neural::Outline;
use crate::trace::{Defence, Signature, Trace};

#[derive(Clone)]
pub struct Observation {
    pub(super) appearance: Appearance,
    pub(super) switches: Vec<Switch>,
    pub(super) outline: Outline,
    frames: Frames,
}

/// Equal for loads that the bound takes to be alike.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Appearance {
    Defended(Signature),
    /// A digest, since the signature would be larger than the trace.
    Undefended(u64),
}

#[derive(Clone)]
enum Frames {
    /// The trace's own cells.
    Undefended,
    /// Replayed again when they are needed, with what the classifier answered, in order. Only so
    /// many count as come before the last return to rest.
    Replayed(Defence, Vec<Option<usize>>, usize),
    /// A closed loop is too slow to run again for each attack.
    Kept(Packed),
}

impl Observation {
    /// Of a replayed trace.
    pub(super) fn new(trace: &Trace, defence: Option<&Defence>) -> Self {
        let Some(defence) = defence else {
            return Self::of(&trace.cells, None, Frames::Undefended);
        };
        let recorder = Recorder { oracle: defence.oracle.as_deref(), answers: Mutex::default() };
        let outcome = defence.outcome_with(&trace.cells, Some(&recorder));
        let answers = recorder.answers.into_inner().unwrap_or_else(PoisonError::into_inner);
        let count = outcome.visible_frames() as usize;
        let cells = replay(trace, defence, &answers, count);
        Self::of(&cells, Some(outcome.signature), Frames::Replayed(defence.clone(), answers, count))
    }

    /// Of frames in time order, from time 0. Only a shaper's have a signature.
    pub fn keeping(cells: &[Cell], signature: Option<Signature>) -> Self {
        Self::of(cells, signature, Frames::Kept(Packed::new(cells)))
    }

    fn of(cells: &[Cell], signature: Option<Signature>, frames: Frames) -> Self {
        let outline = Outline::of(cells);
        let (appearance, switches) = match signature {
            Some(signature) => (Appearance::Defended(signature), switches(cells)),
            None => (Appearance::Undefended(outline.digest), Vec::new()),
        };
        Self { appearance, switches, outline, frames }
    }

    /// The time and direction of every frame. They come from the shaper and not from the
    /// signature, so an attack can find what the signature misses.
    pub(super) fn cells(&self, trace: &Trace) -> Vec<Cell> {
        match &self.frames {
            Frames::Undefended => trace.cells.clone(),
            Frames::Replayed(defence, answers, count) => replay(trace, defence, answers, *count),
            Frames::Kept(packed) => packed.cells(),
        }
    }
}

fn replay(trace: &Trace, defence: &Defence, answers: &[Option<usize>], count: usize) -> Vec<Cell> {
    let oracle = Arc::new(Recording(Mutex::new(Vec::from(answers).into_iter())));
    let defence = Defence { oracle: Some(oracle), ..defence.clone() };
    let frames = defence.frames(&trace.cells);
    frames.iter().take(count).map(|frame| Cell::new(frame.time, frame.direction)).collect()
}

struct Recorder<'a> {
    oracle: Option<&'a dyn Oracle>,
    answers: Mutex<Vec<Option<usize>>>,
}

impl Oracle for Recorder<'_> {
    fn set(&self, demand: &[Cell], time: Micros) -> Option<usize> {
        let answer = self.oracle?.set(demand, time);
        self.answers.lock().unwrap_or_else(PoisonError::into_inner).push(answer);
        answer
    }
}

struct Recording(Mutex<vec::IntoIter<Option<usize>>>);

impl Oracle for Recording {
    fn set(&self, _: &[Cell], _: Micros) -> Option<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).next()?
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use atamaraw_profile::build::{self, Tamaraw};
    use atamaraw_proto::shaper::{Direction, MILLISECOND, SECOND};

    use super::*;
    use crate::trace::{Timing, synthetic};

    /// Names set 1, whose safe time is the second.
    #[derive(Default)]
    struct Counting(AtomicUsize);

    impl Oracle for Counting {
        fn set(&self, _: &[Cell], time: Micros) -> Option<usize> {
            self.0.fetch_add(1, Ordering::Relaxed);
            (time > SECOND).then_some(1)
        }
    }

    #[test]
    fn a_load_is_classified_once_and_its_switch_is_read_from_its_frames() {
        let switch = |set: usize, rates: &str| build::Switch {
            set,
            safe_time: (set as u64 + 1) * SECOND,
            rates: rates.parse().unwrap(),
        };
        let switches = vec![switch(0, "20-6"), switch(1, "50-9")];
        let plan =
            Arc::new(Tamaraw::adaptive("40-12".parse().unwrap(), 100, switches).plan().unwrap());
        let trace = synthetic::load(0, 0, 0);
        for (timing, at) in [(Timing::Live { round_trip: 0 }, 2400), (Timing::Paper, 2000)] {
            let oracle = Arc::new(Counting::default());
            let defence = Defence { plan: plan.clone(), oracle: Some(oracle.clone()), timing };
            let observation = Observation::new(&trace, Some(&defence));
            let cells = observation.cells(&trace);
            assert_eq!(oracle.0.load(Ordering::Relaxed), 2);

            let frames = defence.frames(&trace.cells).into_iter();
            assert!(frames.map(|frame| Cell::new(frame.time, frame.direction)).eq(cells));
            let seen = observation.switches.iter().map(|seen| (seen.direction, seen.interval));
            assert!(seen.eq([(Direction::Up, 50_000), (Direction::Down, 9_000)]));
            assert!(observation.switches.iter().all(|s| (s.time / MILLISECOND).abs_diff(at) <= 50));

            let plain = Defence { oracle: None, ..defence };
            assert_eq!(Observation::new(&trace, Some(&plain)).switches, []);
        }
    }
}
