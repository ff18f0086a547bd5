//! The paper's Algorithm 1: groups patterns into anonymity sets that an attacker cannot tell apart.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::cast::first_best;
use super::patterns::{Pattern, Patterns};
use crate::progress::Progress;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Anonymity {
    /// The paper's k: the fewest patterns in a set.
    pub patterns: usize,
    /// The paper's l: the fewest sites in a set.
    pub sites: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sets {
    /// The patterns of each set.
    pub members: Vec<Vec<usize>>,
    pub of_pattern: Vec<usize>,
}

/// How many of a pattern's loads fall in each bin. A bin is a rate pair and a padded length.
struct Histogram {
    site: usize,
    bins: Vec<(usize, u32)>,
    total: u64,
}

/// A set in the making, with the counts that its attacker would use.
struct Draft {
    members: Vec<usize>,
    by_site: BTreeMap<usize, Vec<u32>>,
    commonest: Vec<u32>,
    guessed: u64,
    total: u64,
}

impl Anonymity {
    pub fn check(self, patterns: &Patterns) -> Result<()> {
        let sites = patterns.list.chunk_by(|a, b| a.site == b.site).count();
        let (k, l, found) = (self.patterns, self.sites, patterns.list.len());
        ensure!(found >= k, "-k is {k}, but the traces hold only {found} patterns");
        ensure!(sites >= l, "-l is {l}, but the traces hold only {sites} sites");
        Ok(())
    }
}

impl Sets {
    /// `lengths` gives a training load's padded length at each rate pair.
    pub fn build<'a>(
        patterns: &Patterns,
        lengths: impl Fn(usize) -> &'a [[u32; 2]],
        anonymity: Anonymity,
        seed: u64,
    ) -> Result<Self> {
        anonymity.check(patterns)?;
        let (histograms, bins) = histograms(&patterns.list, lengths);
        let size = anonymity.patterns.max(anonymity.sites);
        let progress = Progress::new("Anonymity sets", histograms.len() / size);
        let mut unassigned: Vec<usize> = (0..histograms.len()).collect();
        let mut remoteness = vec![0.0; histograms.len()];
        let mut drafts = Vec::new();
        let mut next_seed = Some(ChaCha8Rng::seed_from_u64(seed).random_range(0..histograms.len()));

        while let Some(first) = next_seed
            && let Some(draft) = Draft::fill(first, &unassigned, &histograms, bins, anonymity)
        {
            unassigned.retain(|pattern| !draft.members.contains(pattern));
            for &pattern in &unassigned {
                remoteness[pattern] += draft.distance(&histograms[pattern]);
            }
            next_seed = first_best(unassigned.iter().map(|&other| (other, remoteness[other])));
            drafts.push(draft);
            progress.step();
        }
        for pattern in unassigned {
            let nearness = drafts.iter().map(|draft| -draft.distance(&histograms[pattern]));
            let nearest = first_best(nearness.enumerate()).unwrap_or(0);
            drafts[nearest].add(pattern, &histograms[pattern]);
        }
        progress.finish(drafts.len());

        let mut sets = Self { members: Vec::new(), of_pattern: vec![0; histograms.len()] };
        for mut draft in drafts {
            draft.members.sort_unstable();
            draft.members.iter().for_each(|&pattern| sets.of_pattern[pattern] = sets.members.len());
            sets.members.push(draft.members);
        }
        Ok(sets)
    }

    /// A set's training loads.
    pub fn loads(&self, set: usize, patterns: &Patterns) -> Vec<usize> {
        self.members[set].iter().flat_map(|&pattern| patterns.list[pattern].loads.clone()).collect()
    }

    /// The share of a set's training loads that belong to its commonest site.
    pub fn purity(&self, set: usize, patterns: &Patterns) -> f64 {
        let members: Vec<_> =
            self.members[set].iter().map(|&index| &patterns.list[index]).collect();
        let loads =
            |site: &[&Pattern]| site.iter().map(|pattern| pattern.loads.len()).sum::<usize>();
        let commonest = members.chunk_by(|a, b| a.site == b.site).map(loads).max().unwrap_or(0);
        commonest as f64 / loads(&members) as f64
    }
}

impl Draft {
    /// Grows a set from `first`. `None` if the patterns left cannot meet both k and l.
    fn fill(
        first: usize,
        unassigned: &[usize],
        histograms: &[Histogram],
        bins: usize,
        anonymity: Anonymity,
    ) -> Option<Self> {
        let mut draft = Self {
            members: Vec::new(),
            by_site: BTreeMap::new(),
            commonest: vec![0; bins],
            guessed: 0,
            total: 0,
        };
        draft.add(first, &histograms[first]);
        for places_left in (1..anonymity.patterns.max(anonymity.sites)).rev() {
            let needs_new_site = draft.by_site.len() + places_left <= anonymity.sites;
            let candidates = unassigned.iter().copied().filter(|pattern| {
                let repeats_site = draft.by_site.contains_key(&histograms[*pattern].site);
                !(draft.members.contains(pattern) || needs_new_site && repeats_site)
            });
            let nearest = first_best(candidates.map(|p| (p, -draft.distance(&histograms[p]))))?;
            draft.add(nearest, &histograms[nearest]);
        }
        Some(draft)
    }

    /// The accuracy, averaged over rate pairs, of an attacker who sees padded lengths in this set
    /// with the pattern added.
    fn distance(&self, pattern: &Histogram) -> f64 {
        (self.guessed + self.newly_guessed(pattern)) as f64 / (self.total + pattern.total) as f64
    }

    fn newly_guessed(&self, pattern: &Histogram) -> u64 {
        let site = self.by_site.get(&pattern.site);
        let gain = |&(bin, count): &(usize, u32)| {
            (count + site.map_or(0, |counts| counts[bin])).saturating_sub(self.commonest[bin])
        };
        pattern.bins.iter().map(gain).map(u64::from).sum()
    }

    fn add(&mut self, number: usize, pattern: &Histogram) {
        self.guessed += self.newly_guessed(pattern);
        self.total += pattern.total;
        self.members.push(number);
        let counts = self.by_site.entry(pattern.site).or_insert(vec![0; self.commonest.len()]);
        for &(bin, count) in &pattern.bins {
            counts[bin] += count;
            self.commonest[bin] = self.commonest[bin].max(counts[bin]);
        }
    }
}

/// Also returns the number of bins.
fn histograms<'a>(
    patterns: &[Pattern],
    lengths: impl Fn(usize) -> &'a [[u32; 2]],
) -> (Vec<Histogram>, usize) {
    let mut numbers = HashMap::new();
    let histogram = |pattern: &Pattern| {
        let mut bins = BTreeMap::<usize, u32>::new();
        for bin in pattern.loads.iter().flat_map(|&load| lengths(load).iter().enumerate()) {
            let next = numbers.len();
            *bins.entry(*numbers.entry(bin).or_insert(next)).or_default() += 1;
        }
        let total = bins.values().copied().map(u64::from).sum();
        Histogram { site: pattern.site, bins: bins.into_iter().collect(), total }
    };
    let histograms = patterns.iter().map(histogram).collect();
    (histograms, numbers.len())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    /// One load for each pattern, given as its site and its length at the only rate pair.
    fn build(loads: &[(usize, u32)], k: usize, l: usize, seed: u64) -> Result<Sets> {
        let pattern = |(load, &(site, _))| Pattern { site, loads: vec![load] };
        let patterns =
            Patterns { list: loads.iter().enumerate().map(pattern).collect(), of_load: vec![] };
        let lengths: Vec<_> = loads.iter().map(|&(_, length)| [[length; 2]]).collect();
        Sets::build(&patterns, |load| &lengths[load], Anonymity { patterns: k, sites: l }, seed)
    }

    #[test]
    fn patterns_of_one_length_and_different_sites_share_a_set() {
        let loads = [(0, 100), (0, 900), (1, 900), (1, 100), (2, 100), (2, 900)];
        for seed in 0..6 {
            let mut members = build(&loads, 3, 2, seed).unwrap().members;
            members.sort();
            assert_eq!(members, [[0, 3, 4], [1, 2, 5]]);
        }
    }

    proptest! {
        #[test]
        fn every_pattern_is_in_one_set_that_meets_k_and_l(
            mut loads in prop::collection::vec((0..5usize, 0..4u32), 1..40),
            k in 1..8usize,
            l in 1..5usize,
            seed: u64,
        ) {
            loads.sort_unstable();
            let sites = |set: &[usize]| set.iter().map(|&p| loads[p].0).collect::<BTreeSet<_>>().len();
            let all = Vec::from_iter(0..loads.len());
            let sets = build(&loads, k, l, seed);
            prop_assert_eq!(sets.is_ok(), all.len() >= k && sites(&all) >= l);
            if let Ok(sets) = sets {
                prop_assert!(sets.members.iter().all(|set| set.len() >= k && sites(set) >= l));
                let mut placed = sets.members.concat();
                placed.sort_unstable();
                prop_assert_eq!(placed, all);
            }
        }
    }
}
