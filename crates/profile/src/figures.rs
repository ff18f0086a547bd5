//! What a profile cost and leaked on a set of loads.

use atamaraw_proto::plan::Plan;
use serde::{Deserialize, Serialize};

/// What a profile does to browsing. The plan's count of paths is the fourth headline figure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Headline {
    /// On which pages the figures were found, and how.
    pub method: String,
    /// `None` if there were too few sites or visits to tell.
    pub named: Option<Named>,
    pub costs: Option<Costs>,
}

/// How often the best observer names the site of a visit, among equally likely sites.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Named {
    pub defended: Estimate,
    pub undefended: Estimate,
    /// Among how many sites the observer chooses.
    pub sites: usize,
    /// The visits to each site from which the observer learns. Undefended, that is at most 64.
    pub visits: usize,
    /// The pages of each visit, all on one site.
    pub pages: usize,
    /// The share of pages that opened the plan more than once before the next click.
    pub opened_twice: f64,
}

/// Ratios of sums over sessions, rest included, as fractions.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Costs {
    pub sessions: usize,
    pub bandwidth_overhead: f64,
    pub time_overhead: f64,
}

/// Simulated figures. Overheads are ratios of sums, as fractions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Figures {
    pub traces: usize,
    pub real_cells: u64,
    pub bandwidth_overhead: f64,
    /// To the last real cell. `None` if the loads took no time and now do.
    pub time_overhead: Option<f64>,
    /// To the last frame.
    pub time_overhead_padded: Option<f64>,
    pub mean_delay_seconds: f64,
    pub signatures: usize,
    /// The share of loads that belong to the commonest site of their signature.
    pub bound: f64,
    /// The paper's bound, which takes every load to be given its right set.
    pub theorem_bound: Option<f64>,
    /// A signature-to-site table, learned on the earlier loads and scored on the later.
    pub table_accuracy: Option<Estimate>,
    /// The share of loads that took an anonymity set's rates.
    pub switched: f64,
    /// The share of labelled loads that took a set with no pattern of their site. `None` without
    /// sets, or without such loads.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wrong_set: Option<f64>,
    /// The bounds above are from the opening of a segment. These also count how it came to open.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub starts: Vec<StartFigures>,
}

/// The state of the link when a load begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Start {
    /// On the slowest beat of rest. Stored profiles know it by this name.
    Asleep,
    /// Early in rest.
    Idle,
    /// While the link still pads another load.
    Tail,
}

/// What loads leak that all begin in one way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StartFigures {
    pub start: Start,
    pub signatures: usize,
    pub bound: f64,
    pub table_accuracy: Option<Estimate>,
    /// The share of loads that the signature count does not cover. `None` without a tree.
    pub opened_twice: Option<f64>,
}

/// A share of a sample, with its 95% Wilson interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
    pub samples: usize,
}

impl Figures {
    /// The worse of the bounds on a sleeping and on an idle link, if they were found.
    pub fn headline_bound(&self) -> Option<f64> {
        let usual = self.starts.iter().filter(|figures| figures.start != Start::Tail);
        usual.map(|figures| figures.bound).reduce(f64::max)
    }

    /// The bandwidth and time overheads added, in percent.
    pub fn points(&self) -> Option<f64> {
        Some(100.0 * (self.bandwidth_overhead + self.time_overhead?))
    }
}

impl Start {
    /// In the order of reports.
    pub const ALL: [Self; 3] = [Self::Asleep, Self::Idle, Self::Tail];

    /// How a page mostly finds the link. Most follow another within seconds, and so come early in
    /// rest, unless the plan would then take them for more of the page before.
    pub fn usual(plan: &Plan) -> Self {
        let mut openings = plan.states.iter().filter_map(|state| state.opening.as_ref());
        if openings.any(|opening| opening.resumes) { Self::Asleep } else { Self::Idle }
    }
}

impl Estimate {
    /// `None` for an empty sample.
    pub fn new(hits: usize, samples: usize) -> Option<Self> {
        const Z: f64 = 1.959_964;
        let n = (samples > 0).then_some(samples as f64)?;
        let value = hits as f64 / n;
        let centre = value + Z * Z / (2.0 * n);
        let spread = Z * (value * (1.0 - value) / n + Z * Z / (4.0 * n * n)).sqrt();
        let [low, high] =
            [centre - spread, centre + spread].map(|end| (end / (1.0 + Z * Z / n)).clamp(0.0, 1.0));
        Some(Self { value, low, high, samples })
    }
}

impl std::fmt::Display for Estimate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{:.3} ({:.3} to {:.3})", self.value, self.low, self.high))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_wilsons() {
        // The roots of (81/263 - p)² = 1.96² p(1 - p)/263.
        let estimate = Estimate::new(81, 263).unwrap();
        assert!((estimate.low - 0.2553).abs() < 1e-4 && (estimate.high - 0.3662).abs() < 1e-4);
    }
}
