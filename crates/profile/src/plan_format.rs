//! A plan as `profile.json` holds it. Format 1 knows two fixed combinations of parts, each called
//! a course. Format 2 names the parts themselves. Format 3 adds subtrees, and beside the plan
//! a calibration.

use atamaraw_proto::shaper::{Bulk, Cooling, Micros, Plan, Rates, Staged, StopRule, Switches};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

pub const NEWEST_VERSION: u64 = 3;
/// An earlier release would pass over a calibration, and switch on every guess.
pub const CALIBRATED_VERSION: u64 = 3;

/// The oldest format that can hold the plan, so that older releases open all that they can run.
pub fn version(plan: &Plan) -> u64 {
    match (Format1::of(plan), &plan.subtrees) {
        (Some(_), _) => 1,
        (None, None) => 2,
        (None, Some(_)) => 3,
    }
}

pub fn serialize<S: Serializer>(plan: &Plan, serializer: S) -> Result<S::Ok, S::Error> {
    match Format1::of(plan) {
        Some(stored) => stored.serialize(serializer),
        None => plan.serialize(serializer),
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Plan, D::Error> {
    let stored = Value::deserialize(deserializer)?;
    let plan = match stored.get("course") {
        Some(_) => Format1::deserialize(stored).map(Plan::from),
        None => Plan::deserialize(stored),
    };
    plan.map_err(D::Error::custom)
}

/// For `#[serde(with)]` on an `Option<Plan>` in another stored file, so that it too keeps its format.
pub mod optional {
    use super::{Deserialize, Deserializer, Plan, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    struct Stored(#[serde(with = "super")] Plan);

    /// Writes the oldest format that can hold the plan.
    pub fn serialize<S: Serializer>(plan: &Option<Plan>, to: S) -> Result<S::Ok, S::Error> {
        plan.clone().map(Stored).serialize(to)
    }

    /// Reads either format.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Plan>, D::Error> {
        Ok(Option::<Stored>::deserialize(from)?.map(|stored| stored.0))
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Format1 {
    lead: Micros,
    cooling: Cooling,
    course: Course,
    #[serde(default)]
    bulk: Option<Bulk>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Course {
    Tamaraw { rates: Rates, multiple: u32, quiet: Micros, switches: Switches },
    Staged(Staged),
}

impl Format1 {
    fn of(plan: &Plan) -> Option<Self> {
        let course = match (plan.rates, plan.stop) {
            (Some(rates), Some(StopRule { multiple, quiet })) => {
                let switches = plan.switches.clone().unwrap_or_default();
                Course::Tamaraw { rates, multiple, quiet, switches }
            }
            _ => Course::Staged(plan.stages.clone()?),
        };
        let stored =
            Self { lead: plan.lead, cooling: plan.cooling, course, bulk: plan.bulk.clone() };
        (Plan::from(stored.clone()) == *plan).then_some(stored)
    }
}

impl From<Format1> for Plan {
    fn from(Format1 { lead, cooling, course, bulk }: Format1) -> Self {
        let plan = Self { bulk, ..Self::without_parts(lead, cooling) };
        match course {
            Course::Tamaraw { rates, multiple, quiet, switches } => Self {
                rates: Some(rates),
                stop: Some(StopRule { multiple, quiet }),
                switches: (!switches.is_empty()).then_some(switches),
                ..plan
            },
            Course::Staged(stages) => Self { stages: Some(stages), ..plan },
        }
    }
}
