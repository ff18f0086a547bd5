//! Chooses the demo's pages. Their weights are fixed, and whether they look alike has no say.

use std::iter::repeat_n;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_profile::Start;
use atamaraw_proto::shaper::{Cell, MILLISECOND, Micros, SECOND};

use super::pages::{WEIGHTS, page};
use crate::pages::{Access, Circuit, ClosedLoop, Page, Session, Unshaped};
use crate::trace::{Defence, ReadyLink, Trace};

pub struct Choice {
    pub examples: Vec<Example>,
    /// Whether the profile is too slow for today's pages, so that these are lighter.
    pub is_light: bool,
    /// How long a page waits for its new link to rest, if it does.
    pub click_after: Option<Duration>,
}

/// A page on the typical circuit, and its load with no defence.
pub struct Example {
    pub page: Page,
    pub trace: Trace,
    pub unshaped: Unshaped,
    /// Whether it was picked because the classifier names a set for it.
    pub is_picked: bool,
}

impl Choice {
    pub fn new(defence: &Defence) -> Result<Self> {
        let fits = |share: &f64| {
            let trace = Example::new(share * WEIGHTS[WEIGHTS.len() / 2], 0).trace;
            defence.estimated_frames(&trace) <= MOST_FRAMES
                && defence.outcome_with(&trace.cells, None).last_real <= LONGEST
        };
        let share = [1.0, LIGHT].into_iter().find(fits);
        let share = share.context("this profile is too slow for a short demo")?;
        let example =
            |seed: usize| Example::new(share * WEIGHTS[seed % WEIGHTS.len()], seed as u64);
        let mut examples = Vec::from_iter((0..WEIGHTS.len()).map(example));
        if let Some(link) = ReadyLink::unused(defence).filter(|_| defence.plan.asks_for_sets()) {
            let switches = |seed: &usize| {
                let example = example(*seed);
                let mut page = example.begin();
                let carried = link.carry(&mut page, defence.oracle.as_deref(), |_| {});
                carried.switched_to.is_some() && carried.last_frame <= LONGEST
            };
            if let Some(seed) = [FAMILIAR].into_iter().chain(0..TRIALS).find(switches) {
                examples[seed % WEIGHTS.len()] =
                    Example { is_picked: seed >= WEIGHTS.len(), ..example(seed) };
            }
        }
        // A page mostly finds its link at rest, but a new link begins with an opening of its own.
        let rests_at =
            (Start::usual(&defence.plan) == Start::Idle).then(|| defence.outcome(&[]).last_frame);
        let click_after = rests_at.filter(|&time| time <= LONGEST_WAIT).map(|time| time + SETTLING);
        Ok(Self {
            examples,
            is_light: share == LIGHT,
            click_after: click_after.map(Duration::from_micros),
        })
    }
}

impl Example {
    fn new(megabytes: f64, seed: u64) -> Self {
        let (page, mut cells) = (page(megabytes, seed), Vec::new());
        let session = Session::bare(&page, Circuit::TYPICAL);
        let unshaped = Unshaped::observed(session, Access::default(), |time, direction, count| {
            cells.extend(repeat_n(Cell::new(time, direction), count as usize));
        });
        let trace = Trace { name: String::new(), site: None, instance: 0, part: None, cells };
        Self { page, trace, unshaped, is_picked: false }
    }

    /// The page's load, for any link to carry.
    pub fn begin(&self) -> ClosedLoop<'_> {
        ClosedLoop::new(Session::bare(&self.page, Circuit::TYPICAL))
    }
}

/// The share of today's weights that a slow profile is given.
const LIGHT: f64 = 0.1;
/// The most that the middle page, or one that is picked, may take.
const LONGEST: Micros = 20 * SECOND;
/// The classifier of `adaptive` names a set for few generated pages, and this is the seed of one.
const FAMILIAR: usize = 1508;
/// How many others are tried, for a classifier that turns it away.
const TRIALS: usize = 24;
const LONGEST_WAIT: Micros = 3 * SECOND;
/// The observer needs some resting records before it can tell the next opening from them.
const SETTLING: Micros = 700 * MILLISECOND;
/// A simulation of more would take much of the demo's time.
const MOST_FRAMES: u64 = 10_000_000;
