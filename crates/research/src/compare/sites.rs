//! Chooses the sites that are attacked, and the others on which peers are tuned.

use std::cmp::Reverse;

use anyhow::{Result, ensure};

use super::contender::Conditions;
use crate::pages::{Loads, Page};
use crate::trace::Part;
use crate::trace::format::ReadLimits;

/// Some sites, with the same number of loads of each.
pub struct Sample {
    pub loads: Loads,
    pub loads_of_each: usize,
}

/// Only the sites of the test part are attacked, and only the others serve for tuning.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Attack,
    Tuning,
}

impl Sample {
    /// Takes the sites with the most recorded pages, since a site that never changes is easier to
    /// name than a real one.
    pub fn new(
        pages: &[Page],
        purpose: Purpose,
        [most_sites, loads_of_each]: [usize; 2],
        conditions: Conditions,
        limits: &ReadLimits,
    ) -> Result<Self> {
        let is_wanted =
            |own: &&[Page]| (own[0].part() == Part::Test) == (purpose == Purpose::Attack);
        let mut sites = Vec::from_iter(pages.chunk_by(|a, b| a.site == b.site).filter(is_wanted));
        let (count, verb) = (sites.len(), purpose.verb());
        ensure!(
            count >= 2,
            "2 or more sites are needed to {verb}, and the pages hold {count}; a hash of its name \
             gives three sites in ten to the attacks, and the rest to tuning, which --no-peers leaves out"
        );
        sites.sort_by_cached_key(|own| (Reverse(own.len()), own[0].fingerprint()));
        let chosen = sites.iter().take(most_sites).flat_map(|own| own.iter().take(loads_of_each));
        let Conditions { timing, seed, .. } = conditions;
        let loads =
            Loads::balanced(chosen.cloned().collect(), loads_of_each, seed, timing, limits)?;
        Ok(Self { loads, loads_of_each })
    }

    pub fn sites(&self) -> usize {
        self.loads.traces.len() / self.loads_of_each
    }

    /// Splits each site's loads 7:1:2. A test load costs no training, and narrows the intervals.
    pub fn parts(&self) -> impl Iterator<Item = Part> {
        let test = self.loads_of_each - (self.loads_of_each / 5).max(1);
        let validation = test - (self.loads_of_each / 10).max(1);
        self.loads.traces.iter().map(move |trace| match trace.instance as usize {
            load if load < validation => Part::Training,
            load if load < test => Part::Validation,
            _ => Part::Test,
        })
    }

    /// Changes whenever a page or the number of loads does.
    pub fn identity(&self) -> impl serde::Serialize {
        let page = |page: &Page| (page.site.clone(), page.requests().to_vec());
        (self.loads_of_each, Vec::from_iter(self.loads.pages().iter().map(page)))
    }
}

impl Purpose {
    fn verb(self) -> &'static str {
        match self {
            Self::Attack => "attack",
            Self::Tuning => "tune peers on",
        }
    }
}
