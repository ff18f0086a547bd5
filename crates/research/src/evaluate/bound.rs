//! How often an attacker who sees only a load's signature can name its site.

use std::collections::HashMap;
use std::hash::Hash;

use atamaraw_profile::Estimate;

use crate::trace::{Part, Trace};

/// Guesses the commonest page of each signature.
pub struct Table<K> {
    numbers: HashMap<K, usize>,
    /// By the signatures' numbers.
    guesses: Vec<Page>,
    tally: Tally,
}

impl<K: Eq + Hash> Table<K> {
    /// Takes each load's signature.
    pub fn learn<'a>(loads: impl IntoIterator<Item = (K, &'a Trace)>) -> Self {
        Self::of(loads.into_iter().map(|(signature, trace)| (signature, trace, true)))
    }

    /// The flag says whether the table may learn from the load, or is scored on it.
    fn of<'a>(loads: impl Iterator<Item = (K, &'a Trace, bool)>) -> Self {
        let (mut numbers, mut guesses) = (HashMap::new(), Vec::new());
        let numbered = loads.enumerate().map(|(index, (signature, trace, is_training))| {
            let next = numbers.len();
            let page = trace.site.map_or(Page::Unmonitored(index), Page::Site);
            (*numbers.entry(signature).or_insert(next), page, is_training)
        });
        let tally = Tally::count(numbered.collect(), |page| guesses.push(page));
        Self { numbers, guesses, tally }
    }

    /// How many distinct ones it has seen.
    pub fn signatures(&self) -> usize {
        self.numbers.len()
    }

    /// The table's accuracy on the loads that it was learned from, which no attacker can beat.
    pub fn bound(&self) -> f64 {
        self.tally.bound()
    }

    /// `None` for a signature that is new, or commonest among unmonitored pages.
    pub fn guess(&self, signature: &K) -> Option<u64> {
        match self.guesses[*self.numbers.get(signature)?] {
            Page::Site(site) => Some(site),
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
    let loads = signatures.iter().zip(traces).zip(parts);
    let loads = loads.map(|((signature, &trace), part)| (signature, trace, part == Part::Training));
    Table::of(loads.filter(|(_, trace, _)| trace.site.is_some())).tally.table_accuracy()
}

/// The counts behind every bound and every table's accuracy.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    loads: usize,
    /// Those that belong to the commonest page of their signature.
    commonest: usize,
    /// Those outside the training part.
    later: usize,
    /// Those of them whose page is their signature's commonest in the training part.
    later_hits: usize,
}

impl Tally {
    /// Takes each load's signature, its page and whether it is in the training part. `learn` gets
    /// each signature's commonest page in that part, the lowest on a tie, in the signatures' order.
    pub fn count<K: Ord, P: Ord + Copy>(
        mut loads: Vec<(K, P, bool)>,
        mut learn: impl FnMut(P),
    ) -> Self {
        loads.sort_unstable();
        let mut tally = Self { loads: loads.len(), ..Self::default() };
        for alike in loads.chunk_by(|a, b| a.0 == b.0) {
            let (mut commonest, mut learned, mut hits, mut guess) = (0, 0, 0, alike[0].1);
            for page in alike.chunk_by(|a, b| a.1 == b.1) {
                let later = page.partition_point(|&(_, _, is_training)| !is_training);
                tally.later += later;
                commonest = commonest.max(page.len());
                if page.len() - later > learned {
                    (learned, hits, guess) = (page.len() - later, later, page[0].1);
                }
            }
            tally.commonest += commonest;
            tally.later_hits += hits;
            learn(guess);
        }
        tally
    }

    pub fn bound(self) -> f64 {
        self.commonest as f64 / self.loads as f64
    }

    /// `None` if every load is in the training part.
    pub fn table_accuracy(self) -> Option<Estimate> {
        Estimate::new(self.later_hits, self.later)
    }
}

/// What an attacker tries to name. Each unmonitored load is a page of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Page {
    Site(u64),
    Unmonitored(usize),
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::parts;

    fn trace(site: Option<u64>) -> Trace {
        Trace { name: String::new(), site, instance: 0, part: None, cells: Vec::new() }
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
    fn a_table_guesses_the_lowest_of_tied_sites_and_nothing_for_a_new_signature() {
        let traces = [2, 1, 1, 2, 2, 1].map(|site| trace(Some(site)));
        let parts = [Part::Training; 2].into_iter().chain([Part::Test; 4]);
        let signatures = ['a', 'a', 'a', 'a', 'a', 'b'];
        let accuracy = table_accuracy(&signatures, &traces.each_ref(), parts).unwrap();
        assert_eq!((accuracy.value, accuracy.samples), (0.25, 4));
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
