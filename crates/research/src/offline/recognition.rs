//! Runs the two-stage classifier over many loads and times, growing forests as they are needed.

use std::collections::BTreeMap;

use anyhow::Result;
use atamaraw_profile::classify::{Forest, Holmes, Odds, SiteGuess, kfp};
use atamaraw_proto::shaper::{Cell, Micros};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::patterns::Patterns;
use super::prefixes::Prefixes;
use crate::forest;
use crate::progress::Progress;
use crate::trace::corpus::Corpus;

pub struct Recogniser<'a> {
    pub corpus: &'a Corpus<'a>,
    /// Of the corpus, and then of any other loads that are asked about.
    pub prefixes: &'a Prefixes<'a>,
    pub patterns: &'a Patterns,
    pub holmes: &'a Holmes,
    pub trees: usize,
    pub seed: u64,
}

/// The classifier's answers for some loads at some times.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Guesses {
    pub loads: Vec<usize>,
    pub times: Vec<Micros>,
    /// By load, then by time.
    pub rows: Vec<Vec<Guess>>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Guess {
    pub site: usize,
    pub excess: f32,
    /// Holmes's probability for the site.
    pub site_confidence: f32,
    pub pattern: usize,
    /// The pattern's share of the site's forest.
    pub share: f32,
}

/// The temperature is the one that Holmes trains with. On wang14's validation part these give the
/// right sites about the greatest likelihood.
pub const ODDS: Odds = Odds { temperature: 0.1, unknown: 0.4 };

impl Recogniser<'_> {
    /// Holmes's answers, with no patterns yet. `times` rise.
    pub fn guess_sites(
        &self,
        label: &str,
        loads: Vec<usize>,
        times: Vec<Micros>,
    ) -> Result<Guesses> {
        let progress = Progress::new(format!("Sites of the {label}"), loads.len());
        let rows = loads.par_iter().map(|&load| self.sites_of(load, &times));
        let rows = rows.inspect(|_| progress.step()).collect::<Result<_>>()?;
        progress.finish(format_args!("{} loads at {} times", loads.len(), times.len()));
        Ok(Guesses { loads, times, rows })
    }

    /// Adds the answer of each guessed site's forest.
    pub fn guess_patterns(&self, label: &str, sites: Guesses) -> Guesses {
        let Guesses { loads, times, mut rows } = sites;
        let mut asked = BTreeMap::<(usize, usize), Vec<usize>>::new();
        for (row, guesses) in rows.iter().enumerate() {
            for (column, guess) in guesses.iter().enumerate() {
                asked.entry((guess.site, column)).or_default().push(row);
            }
        }
        let progress = Progress::new(format!("Patterns of the {label}"), asked.len());
        let answer = |(&(site, column), asking): (&(usize, usize), &Vec<usize>)| {
            let (forest, first) =
                (self.forest(site, times[column]), self.patterns.of_site(site).start);
            let features = |row: usize| kfp::features(&self.prefixes.at(loads[row], times[column]));
            progress.step();
            asking.iter().map(|&row| (row, column, first, forest.vote(&features(row)))).collect()
        };
        let answers: Vec<Vec<_>> = asked.par_iter().map(answer).collect();
        for (row, column, first, (pattern, share)) in answers.into_iter().flatten() {
            rows[row][column] = Guess { pattern: first + pattern, share, ..rows[row][column] };
        }
        progress.finish(format_args!("{} forests", asked.len()));
        Guesses { loads, times, rows }
    }

    /// The same forest on every call, so none needs keeping until the safe times are known.
    pub fn forest(&self, site: usize, time: Micros) -> Forest {
        self.grow(site, time, |load| self.prefixes.at(load, time))
    }

    /// A forest on whole undefended loads.
    pub fn labeller(&self, site: usize) -> Forest {
        self.grow(site, 0, |load| self.corpus.loads[load].trace.cells.clone())
    }

    fn grow(&self, site: usize, salt: u64, cells: impl Fn(usize) -> Vec<Cell>) -> Forest {
        let patterns = &self.patterns.list[self.patterns.of_site(site)];
        let labelled = patterns.iter().enumerate();
        let loads =
            labelled.flat_map(|(label, pattern)| pattern.loads.iter().map(move |&l| (l, label)));
        let (rows, labels): (Vec<_>, Vec<_>) =
            loads.map(|(load, label)| (kfp::features(&cells(load)), label)).unzip();
        let seed = self.seed ^ salt ^ (site as u64) << 32;
        forest::train(&rows, &labels, patterns.len(), self.trees, seed)
    }

    fn sites_of(&self, load: usize, times: &[Micros]) -> Result<Vec<Guess>> {
        let mut guesses: Vec<Guess> = Vec::with_capacity(times.len());
        let mut cells_seen = 0;
        for &time in times {
            let cells = self.prefixes.at(load, time);
            // Pauses are common, and the same input gives the same answer.
            let guess = match guesses.last().filter(|_| cells.len() == cells_seen) {
                Some(&previous) => previous,
                None => {
                    let excesses = self.holmes.excesses(&cells)?;
                    let SiteGuess { site, excess } = SiteGuess::nearest(&excesses);
                    let site_confidence = ODDS.of(site, &excesses);
                    Guess { site, excess, site_confidence, pattern: 0, share: 0.0 }
                }
            };
            cells_seen = cells.len();
            guesses.push(guess);
        }
        Ok(guesses)
    }
}

impl Guesses {
    /// The excess distance within which a `share` of the right site guesses fall.
    pub fn excess_admitting(&self, share: f64, corpus: &Corpus) -> f32 {
        let mut excesses = Vec::new();
        for (&load, row) in self.loads.iter().zip(&self.rows) {
            let right = row.iter().filter(|guess| guess.site == corpus.loads[load].site);
            let mut distinct: Vec<_> = right.map(|guess| guess.excess).collect();
            // A finished load repeats one guess, which would otherwise outvote its prefixes.
            distinct.dedup();
            excesses.extend(distinct);
        }
        excesses.sort_by(f32::total_cmp);
        excesses.get((share * excesses.len() as f64) as usize).copied().unwrap_or(f32::INFINITY)
    }
}
