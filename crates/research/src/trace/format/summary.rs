//! What a reader took its input for, so that a misreading shows.

use std::fmt;

use atamaraw_proto::shaper::{Micros, seconds};
use serde::Serialize;

use super::sites::SiteNames;

/// Every command that reads traces or pages prints this.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub format: String,
    pub sites: usize,
    pub loads: usize,
    /// Those of the loads that belong to no site.
    pub unmonitored: usize,
    pub median_cells: u64,
    pub median_seconds: f64,
    pub outgoing_share: f64,
    pub left_out: Vec<String>,
    #[serde(skip)]
    pub site_names: SiteNames,
}

/// A load's cells up and down, and its duration.
pub type Extent = ([u64; 2], Micros);

impl Summary {
    /// There is at least one load.
    pub(crate) fn new(
        format: String,
        sites: usize,
        loads: &[Extent],
        left_out: Vec<String>,
    ) -> Self {
        let median = |of: fn(&Extent) -> u64| {
            *Vec::from_iter(loads.iter().map(of)).select_nth_unstable(loads.len() / 2).1
        };
        let [up, down] = [0, 1].map(|way| loads.iter().map(|load| load.0[way] as f64).sum::<f64>());
        Self {
            format,
            sites,
            loads: loads.len(),
            unmonitored: 0,
            median_cells: median(|([up, down], _)| up + down),
            median_seconds: seconds(median(|load| load.1)),
            outgoing_share: up / (up + down),
            left_out,
            site_names: SiteNames::new(),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counted = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let (sites, loads) = (counted(self.sites, "site"), counted(self.loads, "load"));
        write!(f, "Read as {}: {sites}, {loads}", self.format)?;
        if self.unmonitored > 0 {
            write!(f, " ({} unmonitored)", self.unmonitored)?;
        }
        let left_out =
            if self.left_out.is_empty() { "nothing".into() } else { self.left_out.join("; and ") };
        write!(
            f,
            ", median {} cells and {:.2} s, {:.0}% outgoing; left out {left_out}",
            self.median_cells,
            self.median_seconds,
            100.0 * self.outgoing_share
        )
    }
}
