//! Reads the plans of profile formats 1 to 3, which name kinds of plan and not a graph.
//!
//! Format 1 holds a Tamaraw or a staged plan under the key `course`. Format 2 names the parts of a
//! plan one by one, and format 3 adds subtrees. Each becomes the parameters of a builder. During a
//! page its graph has the same rates and decisions, and it rests where the stored plan slept. What
//! outlasts a tree takes the ladder, since the stored tier for it had no useful count of paths.

use anyhow::{Context, Result, bail};
use atamaraw_proto::plan::{Plan, Rates, Records, State};
use atamaraw_proto::shaper::Micros;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::build::{
    Bulk, Pause, Rest, Staged, StagedPlan, Subtree, Switches, Tamaraw, Tree, TreePlan,
};

/// Reads a plan that any release has stored, and checks it.
pub fn read_plan(stored: Value) -> Result<Plan> {
    if let Some(states) = stored.get("states") {
        // By now the text's lines are forgotten, so a mistake is placed by its state.
        for (index, state) in states.as_array().into_iter().flatten().enumerate() {
            State::deserialize(state).with_context(|| format!("in state {index}"))?;
        }
        let plan = Plan::deserialize(stored)?;
        plan.validate()?;
        return Ok(plan);
    }
    match stored.get("course") {
        Some(_) => Parts::from(Format1::deserialize(stored)?).plan(),
        None => Parts::deserialize(stored)?.plan(),
    }
}

/// A plan of format 2 or 3.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Parts {
    lead: Micros,
    cooling: Option<Pause>,
    records: Option<Records>,
    rates: Option<Rates>,
    stop: Option<StopRule>,
    stages: Option<Staged>,
    switches: Option<Switches>,
    bulk: Option<Bulk>,
    idle: Option<Rest>,
    tree: Option<Tree>,
    subtrees: Option<Vec<Subtree>>,
    steady: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StopRule {
    multiple: u32,
    quiet: Micros,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Format1 {
    lead: Micros,
    cooling: Pause,
    course: Course,
    bulk: Option<Bulk>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Course {
    Tamaraw { rates: Rates, multiple: u32, quiet: Micros, switches: Switches },
    Staged(Staged),
}

impl Parts {
    fn plan(self) -> Result<Plan> {
        let Self { lead, cooling, bulk, steady, .. } = self;
        let records = self.records.unwrap_or(Records::OF_ONE_FRAME);
        let switches = self.switches.unwrap_or_default();
        let subtrees = self.subtrees.unwrap_or_default();
        let has_tiers = self.idle.is_some() || steady.is_some() || !subtrees.is_empty();
        let plan = match (self.rates, self.stop, self.stages, self.tree, self.idle, cooling) {
            (Some(rates), Some(StopRule { multiple, quiet }), None, None, None, Some(pause))
                if !has_tiers =>
            {
                Tamaraw { lead, records, rates, multiple, quiet, switches, pause, bulk }.plan()
            }
            (None, None, Some(staged), None, None, Some(pause))
                if !has_tiers && switches.is_empty() =>
            {
                StagedPlan { lead, records, staged, pause, bulk }.plan()
            }
            (None, None, None, Some(tree), Some(rest), _) if bulk.is_none() => {
                let (has_ladder, has_forecasts) = (steady.is_some(), false);
                TreePlan {
                    lead,
                    records,
                    tree,
                    rest,
                    has_ladder,
                    has_forecasts,
                    switches,
                    subtrees,
                }
                .plan()
            }
            _ => bail!(
                "it needs states; or rates, stop and cooling; or stages and cooling; or a tree and \
                 an idle rate, and no part of another of these kinds"
            ),
        };
        Ok(plan?)
    }
}

impl From<Format1> for Parts {
    fn from(Format1 { lead, cooling, course, bulk }: Format1) -> Self {
        let parts = Self { lead, cooling: Some(cooling), bulk, ..Self::default() };
        match course {
            Course::Tamaraw { rates, multiple, quiet, switches } => Self {
                rates: Some(rates),
                stop: Some(StopRule { multiple, quiet }),
                switches: Some(switches),
                ..parts
            },
            Course::Staged(stages) => Self { stages: Some(stages), ..parts },
        }
    }
}
