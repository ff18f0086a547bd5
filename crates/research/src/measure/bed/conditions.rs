//! What the test bed serves, and over which lines.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::recorded;
use super::site::Site;
use crate::measure::load::Url;
use crate::measure::wiring::Line;
use crate::pages::Page;

#[derive(Clone)]
pub struct Conditions {
    /// How many sites are generated, if there are no `pages`.
    pub sites: usize,
    /// Each load of these gets the circuit that it has in the simulator.
    pub pages: Arc<[Page]>,
    /// How many pages a visit to one of their sites has.
    pub run: usize,
    /// Between client and bridge.
    pub link: Line,
    pub dip: Option<Dip>,
    /// Between the exits and the sites. Without `pages` it stands for the rest of a circuit too.
    pub beyond: Line,
}

/// A fall of the link's rate during each load.
#[derive(Clone, Copy, Debug)]
pub struct Dip {
    pub bytes_per_second: f64,
    /// From the load's start.
    pub after: Duration,
    pub length: Duration,
}

impl Conditions {
    pub fn urls(&self) -> Result<Vec<Url>> {
        match self.pages.len() {
            0 => (0..self.sites).map(|site| Site::generate(site).url().parse()).collect(),
            pages => (0..pages).map(|number| recorded::url(number).parse()).collect(),
        }
    }

    /// Whether a load changes a line, so that loads at the same time cannot share a bridge.
    pub(super) fn vary_by_load(&self) -> bool {
        !self.pages.is_empty() || self.dip.is_some()
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let megabits = |bytes_per_second: f64| bytes_per_second * 8.0 / 1e6;
        write!(f, "the test bed ({} ms", self.link.round_trip.as_millis())?;
        match self.link.bytes_per_second.map(|rates| rates.map(megabits)) {
            Some([up, down]) if up == down => write!(f, " and {up} Mbit/s")?,
            Some([up, down]) => write!(f, " and {up} Mbit/s up, {down} down")?,
            None => {}
        }
        f.write_str(" to the bridge")?;
        if self.link.loss > 0.0 {
            write!(f, " with {}% loss", (self.link.loss * 1e8).round() / 1e6)?;
        }
        if let Some(Dip { bytes_per_second, after, length }) = self.dip {
            write!(f, ", {} Mbit/s for {length:?} after {after:?}", megabits(bytes_per_second))?;
        }
        match self.pages.len() {
            0 => write!(f, ", {} ms beyond it)", self.beyond.round_trip.as_millis()),
            _ if self.run > 1 => {
                write!(f, ", runs of {} recorded pages on varied circuits)", self.run)
            }
            _ => f.write_str(", recorded pages on varied circuits)"),
        }
    }
}
