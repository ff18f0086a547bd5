//! What every part of a plan may read, and what it may propose.

use crate::shaper::limits::PlanError;
use crate::shaper::rates::Rates;
use crate::shaper::schedule::Schedule;
use crate::shaper::units::Micros;

/// One rule of a plan. Times are on the segment's clock.
pub trait Part {
    /// Where one segment stands under this rule.
    type Progress;

    /// Whether it decides together with an earlier part that is due at the same time, so that the
    /// two need one command.
    const JOINS_EARLIER: bool = false;

    /// The kind of tier that it serves, if it has a say only then.
    const TIER: Option<Tier> = None;

    /// Whether the shaper can run it with this lead.
    fn validate(&self, lead: Micros) -> Result<(), PlanError>;

    /// Every pair of rates that it can set by itself.
    fn possible_rates(&self) -> Vec<Rates> {
        Vec::new()
    }

    /// Shaping begins at `time`: 0 for an opening, or the tick of a resume.
    fn start(&self, _progress: &mut Self::Progress, _view: &View, _time: Micros, _lead: Micros) {}

    /// The tier in which shaping should begin.
    fn opening_tier(&self, _view: &View) -> Option<Tier> {
        None
    }

    /// Its tier begins.
    fn take_over(&self, _progress: &mut Self::Progress, _handover: &Handover) {}

    /// The downstream's coming slots are new, or have changed.
    fn note_slots(&self, _progress: &mut Self::Progress, _moment: &Moment) {}

    /// When `decide` is next due.
    fn next_decision(&self, _progress: &Self::Progress, _lead: Micros) -> Option<Micros> {
        None
    }

    fn decide(&self, _progress: &mut Self::Progress, _moment: &Moment) -> Proposal {
        Proposal::Nothing
    }

    /// What it makes of the rates that the parts before it chose.
    fn rates(&self, _progress: &Self::Progress, earlier: Rates) -> Rates {
        earlier
    }
}

/// What the traffic is taken to be. A part may propose a tier without knowing who serves it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tier {
    /// Polls, typing, tor's housekeeping, or nothing.
    #[default]
    Idle,
    Page,
    /// A page of this anonymity set.
    Set(usize),
    /// It has outlasted a page.
    Steady,
}

/// The start of a tier, which is decided at `time` and takes effect at `at`.
#[derive(Clone, Copy)]
pub struct Handover<'a> {
    /// `None` in a plan without tiers.
    pub tier: Option<Tier>,
    pub time: Micros,
    pub at: Micros,
    pub lead: Micros,
    pub view: &'a View,
    /// Those in force until then.
    pub rates: Rates,
}

/// All that a decision may rest on.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub time: Micros,
    pub lead: Micros,
    pub view: &'a View,
    pub upstream: &'a Schedule,
    pub downstream: &'a Schedule,
}

/// What the client knows of the traffic. Pairs are upstream, then downstream, in frames of data.
#[derive(Clone, Copy, Debug, Default)]
pub struct View {
    pub backlog: [u64; 2],
    /// Since the segment opened.
    pub carried: [u64; 2],
    /// How long since a frame with data left or arrived.
    pub quiet: Micros,
    pub quiet_but_for_a_lone_cell: Micros,
    /// From the bridge since the link began, with data or without.
    pub frames_arrived: u64,
    /// How much later than usual the bridge's latest slot arrived.
    pub lag: Micros,
    /// How far a slow link has set the segment's clock back.
    pub setback: Micros,
}

/// What a part wants at one of its decision times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proposal {
    Nothing,
    /// Ask the classifier.
    Ask,
    /// The part's rates hold from `at`, if they have changed.
    Rates {
        at: Micros,
    },
    /// The traffic belongs to another tier from `at`.
    Tier {
        at: Micros,
        tier: Tier,
    },
    /// Stop each direction at its first multiple of `multiple` slots from `at` on.
    Stop {
        at: Micros,
        multiple: u32,
    },
}

impl Moment<'_> {
    /// When a decision of this moment takes effect.
    pub fn effect(&self) -> Micros {
        self.time + self.lead
    }
}

impl View {
    pub(super) fn is_empty(&self) -> bool {
        self.backlog == [0; 2]
    }

    /// Frames of data that have entered either queue.
    pub(super) fn demand(&self) -> u64 {
        self.backlog.iter().chain(&self.carried).sum()
    }
}
