//! How sure the classifier must be before it names a set.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

/// The confidence that a guess needs. A guess's confidence is Holmes's in the site, times the
/// forest's share for the pattern.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    pub odds: Odds,
    /// The least confidence for each set that switches, at its safe time.
    pub thresholds: BTreeMap<usize, f32>,
}

/// Turns Holmes's distances into a probability, by a softmax over the sites and "none of them".
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Odds {
    /// A site that is this much farther is e times less likely.
    pub temperature: f32,
    /// The excess distance at which a site is as likely as an unknown page.
    pub unknown: f32,
}

impl Calibration {
    /// Refuses values with which a confidence would mean nothing.
    pub fn validate(&self) -> Result<()> {
        let Odds { temperature, unknown } = self.odds;
        ensure!((0.001..=10.0).contains(&temperature), "its temperature is not from 0.001 to 10");
        ensure!((-2.0..=2.0).contains(&unknown), "its unknown page's distance is not from -2 to 2");
        let is_share = |threshold| (0.0..=1.0).contains(threshold);
        ensure!(self.thresholds.values().all(is_share), "a threshold is not from 0 to 1");
        Ok(())
    }

    /// Whether a guess of this confidence may name the set.
    pub fn admits(&self, set: usize, confidence: f32) -> bool {
        self.thresholds.get(&set).is_some_and(|&threshold| confidence >= threshold)
    }
}

impl Odds {
    /// The probability of one site, given every site's excess distance.
    pub fn of(self, site: usize, excesses: &[f32]) -> f32 {
        let rivals = excesses.iter().chain([&self.unknown]);
        1.0 / rivals.map(|rival| ((excesses[site] - rival) / self.temperature).exp()).sum::<f32>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_close_rival_and_a_great_distance_each_halve_the_confidence() {
        let odds = Odds { temperature: 0.01, unknown: 0.4 };
        for (excesses, expected) in [([0.0, 0.9], 1.0), ([0.1, 0.1], 0.5), ([0.4, 0.9], 0.5)] {
            assert!((odds.of(0, &excesses) - expected).abs() < 1e-6, "{excesses:?}");
        }
        assert_eq!(odds.of(0, &[2.0, 2.0]), 0.0);
    }
}
