//! The sites that are attacked, or the others on which peers are tuned, and sessions of them.

use std::cmp::Reverse;
use std::ops::Range;

use anyhow::{Result, ensure};
use rayon::prelude::*;

use super::contender::{Conditions, Contender, Seen};
use super::costs::{Cost, Spent};
use crate::offline::workspace::Key;
use crate::pages::{Circuit, Loads, Page, Session, Unshaped};
use crate::trace::Part;
use crate::trace::format::ReadLimits;

/// Some sites, to which any number of visits can be made.
pub struct Sample {
    /// Holds the pages, and one unshaped load of each site.
    pub loads: Loads,
    pub conditions: Conditions,
    /// Changes whenever a page or a condition does.
    pub key: Key,
    /// The places of each site's pages.
    sites: Vec<Range<usize>>,
    /// What each of the sessions that price a defence takes without one.
    unshaped: Vec<Spent>,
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
        [most_sites, sessions]: [usize; 2],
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
        let chosen = sites.into_iter().take(most_sites).flatten().cloned().collect();
        let loads = Loads::balanced(chosen, 1, conditions.seed, conditions.timing, limits)?;
        let places = loads.pages().chunk_by(|a, b| a.site == b.site).scan(0, |end, own| {
            *end += own.len();
            Some(*end - own.len()..*end)
        });
        let identity =
            Vec::from_iter(loads.pages().iter().map(|page| (&page.site, page.requests())));
        let (sites, key) = (places.collect(), Key::of(&(identity, conditions))?);
        let mut sample = Self { loads, conditions, key, sites, unshaped: Vec::new() };
        let unshaped =
            |session| Unshaped::observed(session, sample.loads.access(), |_, _, _| {}).into();
        sample.unshaped = sample.draw(sessions).into_par_iter().map(unshaped).collect();
        ensure!(
            !sample.unshaped.is_empty(),
            "every page to {verb} is over 20 MB and is taken for a film, so there is no session"
        );
        Ok(sample)
    }

    pub fn sites(&self) -> usize {
        self.sites.len()
    }

    pub fn sessions(&self) -> usize {
        self.unshaped.len()
    }

    /// One page and its echo, on a circuit of its own. A site's recordings take turns.
    pub fn visit(&self, site: usize, number: usize) -> Session<'_> {
        let (pages, seed) = (&self.loads.pages()[self.sites[site].clone()], self.conditions.seed);
        let page = &pages[number % pages.len()];
        let circuit = Circuit::for_load(page, number as u64, seed);
        let own_seed = seed.rotate_left(48) ^ ((site as u64) << 24) ^ number as u64;
        Session::on_one_site(page, 1, circuit, own_seed)
    }

    pub fn watch(&self, contender: &Contender, visit: &Session) -> Seen {
        contender.watch(visit, self.loads.access(), self.conditions.tail)
    }

    /// Each session's cost, as it is needed.
    pub fn costs(&self, contender: &Contender) -> impl ParallelIterator<Item = Cost> {
        let (access, tail) = (self.loads.access(), self.conditions.tail);
        let sessions =
            self.draw(self.sessions()).into_par_iter().zip(&self.unshaped).with_max_len(1);
        sessions.map(move |(session, own)| [contender.run(&session, access, tail).spent, *own])
    }

    fn draw(&self, count: usize) -> Vec<Session<'_>> {
        let pages = Vec::from_iter(self.loads.pages());
        Session::draw(&pages, count, self.loads.access().round_trip, self.conditions.seed)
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
