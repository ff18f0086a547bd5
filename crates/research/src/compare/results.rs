//! What a comparison found.

use atamaraw_profile::{Estimate, Named};
use serde::Serialize;

use super::costs::Overheads;
use super::peers::TuningScore;
use crate::evaluate::attack::Attack;

/// Every defence that has been attacked so far.
#[derive(Serialize)]
pub struct Results {
    /// The data set's name, without its path.
    pub data: String,
    /// Those that would give these results again.
    pub options: String,
    pub method: String,
    pub sites: usize,
    /// The recordings of those sites.
    pub pages: usize,
    /// Those over which each defence is priced.
    pub sessions: usize,
    pub test_loads: usize,
    pub tuning_sites: usize,
    pub attacks: Vec<Attack>,
    pub defences: Vec<Entry>,
    /// Peers of which no setting that was tried finished its pages.
    pub unusable: Vec<String>,
    pub is_complete: bool,
}

/// One defence at one setting.
#[derive(Clone, Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub label: Label,
    #[serde(flatten)]
    pub overheads: Overheads,
    /// With ever more training data. A report has no entry without one.
    pub rounds: Vec<Round>,
    /// Whether the attacks had stopped improving in the last round.
    pub has_levelled: bool,
}

/// Says which defence an entry is of.
#[derive(Clone, Serialize)]
pub struct Label {
    pub name: String,
    pub role: Role,
    /// Defences of one family are one line of a plot.
    pub family: String,
    pub settings: String,
    pub tuning: Option<TuningScore>,
    /// What a profile says of itself, unless that is of more sites than are attacked here.
    pub published: Option<Named>,
}

/// Why a defence is in the comparison.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Control,
    Profile,
    Peer,
}

/// Every attack, after learning from so many loads of each site.
#[derive(Clone, Serialize)]
pub struct Round {
    pub loads: usize,
    /// Never empty.
    pub findings: Vec<Finding>,
}

/// One attack on one defence.
#[derive(Clone, Copy, Serialize)]
pub struct Finding {
    pub attack: Attack,
    pub accuracy: Estimate,
    /// After learning from labels that were dealt out at random.
    pub shuffled: Option<Estimate>,
}

impl Entry {
    /// The round with the most training data.
    pub fn last(&self) -> &Round {
        self.rounds.last().expect("it was attacked")
    }

    /// Of the best attack in the last round.
    pub fn accuracy(&self) -> Estimate {
        self.last().best().accuracy
    }

    /// Both overheads added, in percent.
    pub fn points(&self) -> f64 {
        100.0 * self.overheads.total.value
    }
}

impl Round {
    /// The first of the most accurate.
    pub fn best(&self) -> &Finding {
        let findings = self.findings.iter().rev();
        findings
            .max_by(|a, b| a.accuracy.value.total_cmp(&b.accuracy.value))
            .expect("it was attacked")
    }

    pub(super) fn finding(&self, attack: Attack) -> Option<&Finding> {
        self.findings.iter().find(|finding| finding.attack == attack)
    }

    /// Whether no attack would pass the best by a point if it gained as much again. So an attack
    /// that is behind but catching up counts too.
    pub(super) fn is_level_with(&self, earlier: &Self) -> bool {
        let limit = self.best().accuracy.value + LEAST_GAIN;
        let mut pairs = self.findings.iter().zip(&earlier.findings);
        pairs.all(|(now, before)| {
            (2.0 * now.accuracy.value - before.accuracy.value).min(1.0) < limit
        })
    }
}

const LEAST_GAIN: f64 = 0.01;

#[cfg(test)]
impl Round {
    /// Takes the hits among 1,000 of kFP and of RF.
    pub(super) fn of(hits: [usize; 2]) -> Self {
        let finding = |(attack, hits)| Finding {
            attack,
            accuracy: Estimate::new(hits, 1000).unwrap(),
            shuffled: None,
        };
        Self {
            loads: 1,
            findings: [Attack::Kfp, Attack::Rf].into_iter().zip(hits).map(finding).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attacks_are_level_only_when_none_is_gaining_or_catching_up() {
        for (earlier, later, is_level) in [
            ([300, 200], [305, 230], true),
            ([300, 200], [320, 200], false),
            ([300, 200], [300, 280], false),
            ([1000, 800], [1000, 990], true),
        ] {
            assert_eq!(Round::of(later).is_level_with(&Round::of(earlier)), is_level, "{later:?}");
        }
    }
}
