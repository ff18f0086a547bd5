//! The one place that orders a plan's parts, and merges what they propose into decisions.

use std::mem::discriminant;

use super::limits::{INTERVALS, PlanError, require};
use super::parts::{
    Bulk, Handover, INFERENCE_ALLOWANCE, Idle, Moment, Part, Proposal, Staged, Steady, StopRule,
    Subtrees, Switches, Tier, Tree, Version1Limit, View,
};
use super::plan::Plan;
use super::rates::Rates;
use super::units::Micros;

/// Runs `$body` for each part that the plan has, in order. Of parts that are due together the
/// earlier decides first, and each part's rates lie over those of the parts before it.
macro_rules! each_part {
    ($plan:expr, $progress:expr, |$part:ident, $own:pat_param| $body:block) => {
        each_part!(
            $plan, $progress, |$part, $own| $body,
            [rates, stop, stages, switches, bulk, idle, tree, subtrees, steady, version_1]
        )
    };
    ($plan:expr, $progress:expr, |$part:ident, $own:pat_param| $body:block, [$($name:ident),*]) => {{
        let Progress { $($name),* } = $progress;
        $(if let (Some($part), $own) = (&$plan.$name, $name) $body)*
    }};
}

#[derive(Clone, Debug, Default)]
struct Progress {
    rates: <Rates as Part>::Progress,
    stop: <StopRule as Part>::Progress,
    stages: <Staged as Part>::Progress,
    switches: <Switches as Part>::Progress,
    bulk: <Bulk as Part>::Progress,
    idle: <Idle as Part>::Progress,
    tree: <Tree as Part>::Progress,
    subtrees: <Subtrees as Part>::Progress,
    steady: <Steady as Part>::Progress,
    version_1: <Version1Limit as Part>::Progress,
}

/// Follows a plan through one segment.
#[derive(Clone, Debug, Default)]
pub struct Decider {
    progress: Progress,
    tier: Tier,
    trees_opened: u32,
    in_force: Option<Rates>,
    last_change: Micros,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Ask,
    Rates { at: Micros, rates: Rates },
    Stop { at: Micros, multiple: u32 },
}

impl Decider {
    /// Begins shaping at `time`, on opening or on a resume. Returns the rates to use.
    pub fn start(&mut self, plan: &Plan, view: &View, time: Micros) -> Rates {
        each_part!(plan, &mut self.progress, |part, own| {
            part.start(own, view, time, plan.lead);
            self.tier = part.opening_tier(view).unwrap_or(self.tier);
        });
        self.hand_over(plan, self.tier, view, time, time);
        *self.in_force.insert(self.rates(plan))
    }

    /// Call it after any change to the downstream's slots, on which stop points may depend.
    pub fn note_slots(&mut self, plan: &Plan, moment: &Moment) {
        each_part!(plan, &mut self.progress, |part, own| {
            part.note_slots(own, moment);
        });
    }

    pub fn next_decision(&self, plan: &Plan) -> Micros {
        let mut next = Micros::MAX;
        each_part!(plan, &self.progress, |part, own| {
            if has_a_say(part, self.tier) {
                next = next.min(part.next_decision(own, plan.lead).unwrap_or(Micros::MAX));
            }
        });
        next
    }

    /// Makes one decision that is due at this moment.
    pub fn decide(&mut self, plan: &Plan, moment: &Moment) -> Option<Decision> {
        let (mut at, mut deciders, mut new_tier) = (moment.effect(), 0, None);
        each_part!(plan, &mut self.progress, |part, own| {
            let is_due = has_a_say(part, self.tier)
                && part.next_decision(own, plan.lead) == Some(moment.time);
            if is_due && (deciders == 0 || joins_earlier(part)) {
                deciders += 1;
                match part.decide(own, moment) {
                    Proposal::Nothing => {}
                    Proposal::Ask => return Some(Decision::Ask),
                    Proposal::Rates { at: proposed } => at = proposed,
                    Proposal::Tier { at: proposed, tier } => {
                        (at, new_tier) = (proposed, Some(tier))
                    }
                    Proposal::Stop { at, multiple } => {
                        return Some(Decision::Stop { at, multiple });
                    }
                }
            }
        });
        debug_assert!(deciders > 0);
        if let Some(tier) = new_tier {
            self.hand_over(plan, tier, moment.view, moment.time, at);
        }
        let rates = self.rates(plan);
        (self.in_force.replace(rates) != Some(rates)).then(|| {
            self.last_change = self.last_change.max(at);
            Decision::Rates { at: self.last_change, rates }
        })
    }

    /// Returns whether the classifier's answer to the question of this `time` was in time.
    pub fn answer(&mut self, time: Micros, set: Option<usize>) -> bool {
        self.progress.switches.answer(time, set)
    }

    /// From when safe times count.
    pub fn origin(&self) -> Micros {
        self.progress.switches.origin
    }

    pub fn switched_to(&self) -> Option<usize> {
        self.progress.switches.switched_to()
    }

    pub fn tracks_used(&self) -> u128 {
        self.progress.stages.tracks_used
    }

    pub fn trees_opened(&self) -> u32 {
        self.trees_opened
    }

    pub fn tier(&self) -> Tier {
        self.tier
    }

    pub fn node(&self) -> usize {
        self.progress.tree.node
    }

    fn hand_over(&mut self, plan: &Plan, tier: Tier, view: &View, time: Micros, at: Micros) {
        let is_stream = (self.tier, tier) == (Tier::Idle, Tier::Steady);
        let streaming = plan.idle.and_then(|idle| idle.streaming).filter(|_| is_stream);
        // Without a steady tier, what outlasts a page opens another.
        self.tier = if tier == Tier::Steady && plan.steady.is_none() { Tier::Idle } else { tier };
        // A stream stands in for the tree, and may well be the rest of a page.
        self.trees_opened += u32::from(tier == Tier::Page || is_stream);
        let rates = streaming.map(|it| it.rates).or(self.in_force).unwrap_or(SLOWEST);
        let tier = plan.idle.map(|_| self.tier);
        let handover = Handover { tier, time, at, lead: plan.lead, view, rates };
        each_part!(plan, &mut self.progress, |part, own| {
            if has_a_say(part, self.tier) {
                part.take_over(own, &handover);
            }
        });
    }

    fn rates(&self, plan: &Plan) -> Rates {
        let mut rates = SLOWEST;
        each_part!(plan, &self.progress, |part, own| {
            if has_a_say(part, self.tier) {
                rates = part.rates(own, rates);
            }
        });
        rates
    }
}

fn has_a_say<P: Part>(_: &P, tier: Tier) -> bool {
    P::TIER.is_none_or(|own| discriminant(&own) == discriminant(&tier))
}

fn joins_earlier<P: Part>(_: &P) -> bool {
    P::JOINS_EARLIER
}

impl Plan {
    /// Whether the shaper can run this plan. Plans from outside must pass before they are used.
    pub fn validate(&self) -> Result<(), PlanError> {
        self.validate_frame()?;
        for rates in self.possible_rates() {
            rates.validate()?;
            require(
                self.lead > rates.up + INFERENCE_ALLOWANCE,
                "the lead is too short for a command to find an upstream slot",
            )?;
        }
        each_part!(self, Progress::default(), |part, _| {
            Part::validate(part, self.lead)?;
        });
        self.records.map_or(Ok(()), |records| records.validate_for(self.shortest_interval()))
    }

    /// The shortest interval that the plan can ever use, in either direction.
    pub fn shortest_interval(&self) -> Micros {
        let chosen = self.possible_rates().into_iter().map(|rates| rates.up.min(rates.down));
        let lifted = self.bulk.iter().flat_map(|bulk| bulk.steps.iter().copied());
        chosen.chain(lifted).min().unwrap_or(Micros::MAX)
    }

    /// The shortest intervals that the plan chooses in each direction, outside any bulk tier.
    pub fn fastest_rates(&self) -> Option<Rates> {
        let faster = |a: Rates, b: Rates| Rates { up: a.up.min(b.up), down: a.down.min(b.down) };
        self.possible_rates().into_iter().reduce(faster)
    }

    pub(super) fn possible_rates(&self) -> Vec<Rates> {
        let mut rates = Vec::new();
        each_part!(self, Progress::default(), |part, _| {
            rates.extend(part.possible_rates());
        });
        rates
    }
}

const SLOWEST: Rates = Rates { up: *INTERVALS.end(), down: *INTERVALS.end() };
