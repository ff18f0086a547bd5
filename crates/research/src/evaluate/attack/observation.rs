//! What an observer saw of one load, kept small: its frames are made again when they are needed.

use std::sync::{Arc, Mutex, PoisonError};
use std::vec;

use atamaraw_profile::Start;
use atamaraw_proto::shaper::{Cell, Micros, Oracle, Signature};

use super::switches::{Switch, switches};
use crate::neural::Outline;
use crate::pages::Loads;
use crate::trace::{Defence, ReadyLink, Trace};

#[derive(Clone)]
pub struct Observation {
    pub appearance: Appearance,
    pub switches: Vec<Switch>,
    pub outline: Outline,
    /// What the defence's classifier answered, in order.
    answers: Vec<Option<usize>>,
}

/// Equal for loads that the bound takes to be alike.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Appearance {
    Defended(Signature),
    /// A digest, since the signature would be larger than the trace.
    Undefended(u64),
}

impl Observation {
    /// With `pages`, the trace stands for one of their loads, which is made again in closed loop.
    pub fn new(trace: &Trace, defence: Option<&Defence>, pages: Option<&Loads>) -> Self {
        let Some(defence) = defence else {
            let outline = Outline::of(&trace.cells);
            let appearance = Appearance::Undefended(outline.digest);
            return Self { appearance, switches: Vec::new(), outline, answers: Vec::new() };
        };
        let recorder = Recorder { oracle: defence.oracle.as_deref(), answers: Mutex::default() };
        let closed_loop =
            pages.and_then(|pages| Some((pages, ReadyLink::new(defence, Start::Asleep)?)));
        let appearance = Appearance::Defended(match closed_loop {
            Some((pages, link)) => {
                pages.shape(trace, &link, Some(&recorder), |_| {}).carried.signature
            }
            None => defence.outcome_with(&trace.cells, Some(&recorder)).signature,
        });
        let answers = recorder.answers.into_inner().unwrap_or_else(PoisonError::into_inner);
        let cells = replay(trace, defence, pages, &answers);
        Self { appearance, switches: switches(&cells), outline: Outline::of(&cells), answers }
    }

    /// The time and direction of every frame. They come from the shaper and not from the
    /// signature, so an attack can find what the signature misses.
    pub fn cells(
        &self,
        trace: &Trace,
        defence: Option<&Defence>,
        pages: Option<&Loads>,
    ) -> Vec<Cell> {
        defence.map_or_else(
            || trace.cells.clone(),
            |defence| replay(trace, defence, pages, &self.answers),
        )
    }
}

fn replay(
    trace: &Trace,
    defence: &Defence,
    pages: Option<&Loads>,
    answers: &[Option<usize>],
) -> Vec<Cell> {
    let oracle = Arc::new(Recording(Mutex::new(Vec::from(answers).into_iter())));
    let defence = Defence { oracle: Some(oracle), ..defence.clone() };
    let frames = match pages {
        Some(pages) => pages.frames(trace, &defence),
        None => defence.frames(&trace.cells),
    };
    frames.iter().map(|frame| Cell::new(frame.time, frame.direction)).collect()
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

    use atamaraw_proto::shaper::{self, Direction, MILLISECOND, Plan, SECOND};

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
        let switch = |set: usize, rates: &str| shaper::Switch {
            set,
            safe_time: (set as u64 + 1) * SECOND,
            rates: rates.parse().unwrap(),
        };
        let switches = vec![switch(0, "20-6"), switch(1, "50-9")];
        let plan = Arc::new(Plan::adaptive("40-12".parse().unwrap(), 100, switches));
        let trace = synthetic::load(0, 0, 0);
        for (timing, at) in [(Timing::Live { round_trip: 0 }, 2400), (Timing::Paper, 2000)] {
            let oracle = Arc::new(Counting::default());
            let defence = Defence { plan: plan.clone(), oracle: Some(oracle.clone()), timing };
            let observation = Observation::new(&trace, Some(&defence), None);
            let cells = observation.cells(&trace, Some(&defence), None);
            assert_eq!(oracle.0.load(Ordering::Relaxed), 2);

            let frames = defence.frames(&trace.cells).into_iter();
            assert!(frames.map(|frame| Cell::new(frame.time, frame.direction)).eq(cells));
            let seen = observation.switches.iter().map(|seen| (seen.direction, seen.interval));
            assert!(seen.eq([(Direction::Up, 50_000), (Direction::Down, 9_000)]));
            assert!(observation.switches.iter().all(|s| (s.time / MILLISECOND).abs_diff(at) <= 50));

            let plain = Defence { oracle: None, ..defence };
            assert_eq!(Observation::new(&trace, Some(&plain), None).switches, []);
        }
    }
}
