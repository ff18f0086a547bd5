//! The idle rate: slow enough to keep up for minutes, and fast enough for polls and typing.

use serde::{Deserialize, Serialize};

use super::part::{Handover, Moment, Part, Proposal, Tier, View};
use super::window::{Window, lone_cells};
use crate::shaper::limits::{PlanError, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{MILLISECOND, Micros, SECOND};

/// Serves the time between pages, in place of heartbeats, and stops the segment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Idle {
    pub rates: Rates,
    /// A page can begin only on its multiples, counted from the idle rate's start.
    pub tick: Micros,
    /// The frames in either queue that make a page.
    pub backlog: u64,
    /// The frames in the client's queue that make a page, on a sleeping link.
    pub first_burst: u64,
    /// A first burst of this many, up to `backlog`, is rather tor closing and building circuits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub circuit_burst: Option<u64>,
    /// The time to the first stop point. Each later gap is twice the last, up to `longest_gap`.
    pub first_gap: Micros,
    pub longest_gap: Micros,
    /// A stop point is taken if only lone cells came in this time before its decision.
    pub quiet: Micros,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub streaming: Option<Streaming>,
}

/// Video pauses between its pieces, so the tree may stop in each pause and never outlast it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Streaming {
    /// A pause is short if a backlog ends it within this time of the return to the idle rate.
    pub pause: Micros,
    /// After so many short pauses in a row, the steady tier takes the backlog in place of the tree.
    pub pauses: u32,
    /// It then begins as if the tree had ended at these.
    pub rates: Rates,
}

impl Default for Streaming {
    /// One short pause is common within a page. The rates would serve a page that is caught too.
    fn default() -> Self {
        Self { pause: 4 * SECOND, pauses: 2, rates: Rates { up: 10 * MILLISECOND, down: 1250 } }
    }
}

impl Default for Idle {
    /// A poll of five cells waits at most 0.4 s. A TLS hello behind tor's BEGIN is a first burst,
    /// and so are two. tor renews its spare circuits with about 15 cells at once.
    /// The first gap and the backlog are large enough that most of a page's late requests do not show.
    fn default() -> Self {
        Self {
            rates: Rates { up: 80 * MILLISECOND, down: 80 * MILLISECOND },
            tick: 200 * MILLISECOND,
            backlog: 24,
            first_burst: 3,
            circuit_burst: Some(12),
            first_gap: 8 * SECOND,
            longest_gap: 32 * SECOND,
            quiet: 2 * SECOND,
            streaming: None,
        }
    }
}

impl Part for Idle {
    type Progress = Progress;

    const TIER: Option<Tier> = Some(Tier::Idle);

    fn validate(&self, lead: Micros) -> Result<(), PlanError> {
        // Otherwise lone cells could pile up, and keep the link awake for ever.
        within("the idle interval in µs", self.slowest(), 0..=SECOND)?;
        within(
            "the idle tick in µs",
            self.tick,
            self.slowest().max(100 * MILLISECOND)..=10 * SECOND,
        )?;
        within("the backlog that opens a page", self.backlog, 2..=256)?;
        within("the first burst that opens a page", self.first_burst, 2..=256)?;
        if let Some(burst) = self.circuit_burst {
            within("the first burst that is tor's own", burst, self.first_burst + 1..=256)?;
        }
        if let Some(Streaming { pause, pauses, rates }) = self.streaming {
            within("a stream's pause in µs", pause, 1..=LONGEST_GAP)?;
            within("the pauses that make a stream", pauses.into(), 1..=100)?;
            rates.validate()?;
        }
        within("the idle rate's quiet time in µs", self.quiet, 1..=60 * SECOND)?;
        within("the idle rate's first gap in µs", self.first_gap, self.quiet + lead..=LONGEST_GAP)?;
        within("the idle rate's longest gap in µs", self.longest_gap, self.first_gap..=LONGEST_GAP)
    }

    fn possible_rates(&self) -> Vec<Rates> {
        vec![self.rates]
    }

    fn opening_tier(&self, view: &View) -> Option<Tier> {
        let page_bursts = self.first_burst..self.circuit_burst.unwrap_or(u64::MAX);
        let is_page = page_bursts.contains(&view.backlog[0]) || self.holds_a_page(view);
        Some(if is_page { Tier::Page } else { Tier::Idle })
    }

    fn take_over(&self, progress: &mut Progress, handover: &Handover) {
        let &Handover { view, time, at, lead, .. } = handover;
        // The first tick whose decision is still to come.
        let ticks = (time + lead).saturating_sub(at) / self.tick + 1;
        *progress = Progress {
            next_look: at + ticks * self.tick - lead,
            gap: self.first_gap,
            window: Window::new(view, time, self.quiet, at + self.first_gap - lead),
            // Only an opening takes effect at once.
            paused_at: (time < at).then_some(at),
            short_pauses: progress.short_pauses,
        };
    }

    fn next_decision(&self, progress: &Progress, _lead: Micros) -> Option<Micros> {
        Some(progress.next_look.min(progress.window.next_due()))
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        let (view, time, at) = (moment.view, moment.time, moment.effect());
        if progress.next_look == time {
            progress.next_look += self.tick;
            if self.holds_a_page(view) {
                return Proposal::Tier { at, tier: self.tier_for_backlog(progress, at) };
            }
        } else if let Some(reading) = progress.window.read(view) {
            if reading.demand() <= lone_cells(self.quiet + self.slowest()) {
                return Proposal::Stop { at, multiple: 1 };
            }
            progress.gap = self.longest_gap.min(2 * progress.gap);
            progress.window = Window::new(view, time, self.quiet, time + progress.gap);
        }
        Proposal::Nothing
    }

    fn rates(&self, _progress: &Progress, _earlier: Rates) -> Rates {
        self.rates
    }
}

impl Idle {
    fn holds_a_page(&self, view: &View) -> bool {
        view.backlog.iter().any(|&backlog| backlog >= self.backlog)
    }

    fn tier_for_backlog(&self, progress: &mut Progress, at: Micros) -> Tier {
        let Some(Streaming { pause, pauses, .. }) = self.streaming else { return Tier::Page };
        let was_short = progress.paused_at.is_some_and(|since| at <= since + pause);
        progress.short_pauses = if was_short { pauses.min(progress.short_pauses + 1) } else { 0 };
        if progress.short_pauses == pauses { Tier::Steady } else { Tier::Page }
    }

    fn slowest(&self) -> Micros {
        self.rates.up.max(self.rates.down)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    next_look: Micros,
    gap: Micros,
    window: Window,
    paused_at: Option<Micros>,
    short_pauses: u32,
}

const LONGEST_GAP: Micros = 300 * SECOND;
