//! An attacker's score, and the bounds that it must not beat.

use std::fmt;

use anyhow::{Context, Result};
use atamaraw_profile::Estimate;
use serde::{Deserialize, Serialize};

/// Whether the loads include pages that the attacker does not monitor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum World {
    /// Every load is of a monitored site.
    Closed,
    /// Unmonitored pages are one more class.
    Open,
}

/// How well an attack did on the test part.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(untagged)]
pub enum Score {
    Closed {
        accuracy: Estimate,
    },
    Open {
        /// Of the monitored loads, those given their own site.
        recall: Estimate,
        /// Of the loads given any site, those given their own. `None` if no load was given one.
        precision: Option<Estimate>,
        /// Of the unmonitored loads, those given a site.
        false_positive_rate: Estimate,
    },
}

/// The share of monitored loads that belong to the commonest site of their signature.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Bounds {
    /// Over all loads. A score is a sample, and may pass it by chance.
    pub bound: f64,
    pub bound_loads: usize,
    /// Over the scored loads alone. It is looser, but no function of the signature passes it.
    pub ceiling: f64,
    pub ceiling_loads: usize,
}

/// How an attack did better than the signatures allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Leak {
    /// By more than the score's interval.
    AboveBound,
    AboveCeiling,
}

impl Score {
    /// Takes each scored load's site and the attacker's guess. `None` stands for no site.
    pub(super) fn new(world: World, loads: &[(Option<u64>, Option<u64>)]) -> Result<Self> {
        let count = |holds: fn(Option<u64>, Option<u64>) -> bool| {
            loads.iter().filter(|(site, guess)| holds(*site, *guess)).count()
        };
        let right = count(|site, guess| site.is_some() && site == guess);
        let monitored = count(|site, _| site.is_some());
        let share = Estimate::new(right, monitored).context("no monitored load is scored")?;
        if world == World::Closed {
            return Ok(Self::Closed { accuracy: share });
        }
        let false_positives = count(|site, guess| site.is_none() && guess.is_some());
        Ok(Self::Open {
            recall: share,
            precision: Estimate::new(right, count(|_, guess| guess.is_some())),
            false_positive_rate: Estimate::new(false_positives, loads.len() - monitored)
                .context("no unmonitored load is scored")?,
        })
    }

    /// The share of monitored loads given their own site, which is what the bounds limit.
    pub fn named_rightly(self) -> Estimate {
        match self {
            Self::Closed { accuracy: share } | Self::Open { recall: share, .. } => share,
        }
    }
}

impl Bounds {
    /// `None` if the score keeps within both.
    pub fn leak(self, score: Score) -> Option<Leak> {
        let share = score.named_rightly();
        if share.value > self.ceiling {
            return Some(Leak::AboveCeiling);
        }
        (share.low > self.bound).then_some(Leak::AboveBound)
    }
}

/// What the attack does, to follow its name.
impl fmt::Display for Leak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AboveBound => "beats the bound by more than its interval",
            Self::AboveCeiling => "beats the ceiling, so it sees more than the signature holds",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_site_counts_against_precision_and_recall_alike() {
        let (a, b) = (Some(1), Some(2));
        let loads = [(a, a), (b, b), (a, b), (a, None), (b, None), (None, a), (None, None)];
        let Score::Open { recall, precision, false_positive_rate } =
            Score::new(World::Open, &loads).unwrap()
        else {
            panic!("the world is open")
        };
        let shares = [recall, precision.unwrap(), false_positive_rate];
        assert_eq!(shares.map(|s| (s.value, s.samples)), [(0.4, 5), (0.5, 4), (0.5, 2)]);
    }
}
