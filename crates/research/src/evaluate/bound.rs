//! How often an attacker who sees only a load's signature can name its site.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;

use atamaraw_profile::Estimate;

use crate::trace::{Part, Trace};

/// What an attacker tries to name. Each unmonitored load is a page of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Page {
    Site(u64),
    Unmonitored(usize),
}

/// Guesses the commonest page of each signature.
pub struct Table<K> {
    counts: HashMap<K, BTreeMap<Page, usize>>,
}

impl<K: Eq + Hash> Table<K> {
    pub fn learn<'a>(loads: impl IntoIterator<Item = (K, &'a Trace)>) -> Self {
        let mut counts = HashMap::<_, BTreeMap<_, _>>::new();
        for (index, (signature, trace)) in loads.into_iter().enumerate() {
            let page = trace.site.map_or(Page::Unmonitored(index), Page::Site);
            *counts.entry(signature).or_default().entry(page).or_default() += 1;
        }
        Self { counts }
    }

    pub fn signatures(&self) -> usize {
        self.counts.len()
    }

    /// The table's accuracy on the loads that it was learned from, which no attacker can beat.
    pub fn bound(&self) -> f64 {
        let sum = |pick: fn(&BTreeMap<Page, usize>) -> usize| {
            self.counts.values().map(pick).sum::<usize>() as f64
        };
        sum(|pages| pages.values().copied().max().unwrap_or(0)) / sum(|pages| pages.values().sum())
    }

    /// `None` for a signature that is new, or commonest among unmonitored pages.
    pub fn guess(&self, signature: &K) -> Option<u64> {
        let pages = self.counts.get(signature)?;
        match pages.iter().rev().max_by_key(|&(_, count)| count)?.0 {
            Page::Site(site) => Some(*site),
            Page::Unmonitored(_) => None,
        }
    }
}

/// Learns a table on the training part of the monitored loads, and scores it on the rest.
pub fn table_accuracy<K: Eq + Hash>(
    signatures: &[K],
    traces: &[&Trace],
    parts: impl IntoIterator<Item = Part>,
) -> Option<Estimate> {
    let loads = signatures.iter().zip(traces.iter().copied()).zip(parts);
    let (earlier, later): (Vec<_>, Vec<_>) = loads
        .filter(|((_, trace), _)| trace.site.is_some())
        .partition(|&(_, part)| part == Part::Training);
    let table = Table::learn(earlier.into_iter().map(|(load, _)| load));
    let hits = later.iter().filter(|((key, trace), _)| table.guess(key) == trace.site).count();
    Estimate::new(hits, later.len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::parts;

    fn trace(site: Option<u64>) -> Trace {
        Trace { name: String::new(), site, instance: 0, cells: Vec::new() }
    }

    #[test]
    fn the_bound_counts_each_signatures_commonest_site() {
        let traces = [Some(1), Some(1), Some(2), Some(2), None, None].map(trace);
        let table = Table::learn("aaabcc".chars().zip(&traces));
        assert_eq!((table.signatures(), table.bound()), (3, 4.0 / 6.0));
        assert_eq!(
            ['a', 'b', 'c', 'd'].map(|key| table.guess(&key)),
            [Some(1), Some(2), None, None]
        );
    }

    #[test]
    fn unique_signatures_give_a_bound_of_one_but_a_useless_table() {
        let traces: Vec<_> = (0..20).map(|n| trace(Some(n / 10))).collect();
        let traces: Vec<_> = traces.iter().collect();
        let unique: Vec<_> = (0..20).collect();
        assert_eq!(Table::learn(unique.iter().zip(traces.iter().copied())).bound(), 1.0);
        assert_eq!(table_accuracy(&unique, &traces, parts(&traces)).unwrap().value, 0.0);
        let telling: Vec<_> = (0..20).map(|n| n / 10).collect();
        assert_eq!(table_accuracy(&telling, &traces, parts(&traces)).unwrap().value, 1.0);
    }
}
