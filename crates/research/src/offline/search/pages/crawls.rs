//! Weighs the overheads of several crawls, so that a tree does not serve one at another's cost.

use anyhow::{Context, Result};
use atamaraw_profile::shown::shown;

use super::estimate::{Estimate, Trial};

/// The folders of the loads. Each overhead is partly that of all loads, and partly that of the
/// favoured folder, or else the worst.
pub struct Crawls {
    /// For each load, its folder's place in `controls`. A small folder has none of its own.
    places: Vec<usize>,
    /// The bytes and the time with no defence: of all loads, and then of each folder.
    controls: Vec<[f64; 2]>,
    favoured: Option<usize>,
}

/// Pairs are bytes and time.
#[derive(Clone, Copy, Debug)]
pub struct Overheads {
    pub pooled: [f64; 2],
    pub weighed: [f64; 2],
    stressed: [usize; 2],
}

impl Crawls {
    pub fn new(loads: &[Trial], favoured: Option<&str>) -> Result<Self> {
        let mut folders = Vec::from_iter(loads.iter().map(|load| load.folder));
        folders.sort_unstable();
        let large = folders.chunk_by(|a, b| a == b).filter(|folder| folder.len() >= SMALLEST);
        let large = Vec::from_iter(large.map(|folder| folder[0]));
        let place = |load: &Trial| large.binary_search(&load.folder).map_or(0, |n| n + 1);
        let places = loads.iter().map(place).collect();
        let find = |name: &str| {
            let found = large.iter().position(|folder| *folder == name.trim_end_matches('/'));
            found.map(|n| n + 1).with_context(|| {
                let names = Vec::from_iter(large.iter().map(|folder| shown(folder)));
                format!(
                    "--favour {} is none of the folders with {SMALLEST} training loads or more: [{}]",
                    shown(name),
                    names.join(", ")
                )
            })
        };
        let favoured = favoured.map(find).transpose()?;
        let mut crawls = Self { places, controls: vec![[0.0; 2]; large.len() + 1], favoured };
        crawls.controls =
            crawls.sums(loads.iter().map(|load| [load.control.bytes(), load.control.duration]));
        Ok(crawls)
    }

    pub fn overheads<'a>(&self, loads: impl Iterator<Item = &'a Estimate<'a>>) -> Overheads {
        let sums = self.sums(loads.map(|load| [load.bytes, load.duration]));
        let of = |place: usize, kind: usize| sums[place][kind] / self.controls[place][kind] - 1.0;
        let stressed = [0, 1].map(|kind| {
            let worst = (0..sums.len()).max_by(|&a, &b| of(a, kind).total_cmp(&of(b, kind)));
            self.favoured.or(worst).unwrap_or(0)
        });
        Overheads {
            pooled: [0, 1].map(|kind| of(0, kind)),
            weighed: [0, 1]
                .map(|kind| (1.0 - STRESS) * of(0, kind) + STRESS * of(stressed[kind], kind)),
            stressed,
        }
    }

    /// What one load adds to the weighed overheads, while the same folders are stressed.
    pub fn share(&self, number: usize, load: &Estimate, overheads: &Overheads) -> [f64; 2] {
        [(0, load.bytes), (1, load.duration)].map(|(kind, amount)| {
            let stressed = overheads.stressed[kind];
            let counts = f64::from(stressed == 0 || stressed == self.places[number]);
            let weight = (1.0 - STRESS) / self.controls[0][kind]
                + counts * STRESS / self.controls[stressed][kind];
            amount as f64 * weight
        })
    }

    fn sums(&self, pairs: impl Iterator<Item = [u64; 2]>) -> Vec<[f64; 2]> {
        let mut sums = vec![[0.0; 2]; self.controls.len()];
        for (pair, &place) in pairs.zip(&self.places) {
            for place in std::iter::once(0).chain((place > 0).then_some(place)) {
                sums[place] = [0, 1].map(|kind| sums[place][kind] + pair[kind] as f64);
            }
        }
        sums
    }
}

/// The part of the favoured or the worst folder.
const STRESS: f64 = 0.5;
/// The overheads of fewer loads are mostly chance.
const SMALLEST: usize = 100;

#[cfg(test)]
mod tests {
    use atamaraw_profile::Profile;

    use super::*;
    use crate::pages::{Circuit, Page, Request};

    #[test]
    fn half_of_an_overhead_is_the_favoured_folders_or_else_the_worsts() {
        let plan = Profile::load("web", u64::MAX).unwrap().manifest.plan;
        let pages = [("heavy", 2_000_000), ("light", 50_000)].map(|(folder, received)| {
            let mut page = Page::new("", vec![Request { received, ..Request::default() }]);
            page.folder = folder.into();
            page
        });
        let copies = pages.iter().flat_map(|page| [page; SMALLEST]);
        let loads = Vec::from_iter(copies.map(|page| Trial::new(page, Circuit::TYPICAL, 100_000)));
        let estimates = Vec::from_iter(loads.iter().map(|load| load.estimate((&plan).into())));
        let [heavy, light] = [0, SMALLEST]
            .map(|load| estimates[load].bytes as f64 / loads[load].control.bytes() as f64 - 1.0);
        assert!(light > heavy + 1.0);
        for (favoured, own) in [(Some("heavy"), heavy), (Some("light/"), light), (None, light)] {
            let found = Crawls::new(&loads, favoured).unwrap().overheads(estimates.iter());
            assert!((2.0 * found.weighed[0] - found.pooled[0] - own).abs() < 1e-9, "{favoured:?}");
        }
        let refusal = Crawls::new(&loads, Some("new")).err().unwrap();
        assert!(refusal.to_string().ends_with("[heavy, light]"));
    }
}
