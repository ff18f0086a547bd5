//! What a person does: the pages that they open, and the pauses between those.

use std::sync::Arc;

use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::chatter::Exchange;
use super::circuit::Circuit;
use super::page::Page;

/// Some pages, one after another on one link.
#[derive(Clone, Debug)]
pub struct Session<'a> {
    /// Never empty.
    pub clicks: Arc<[Click<'a>]>,
    /// Seeds what tor and the browser send besides the pages. Without it they send nothing else.
    pub chatter: Option<u64>,
    /// What tor or another tab does meanwhile. It begins after its first gap.
    pub background: Option<Exchange>,
}

/// One page of a session.
#[derive(Clone, Copy, Debug)]
pub struct Click<'a> {
    pub page: &'a Page,
    pub site: Site,
    /// From the page's last answer to the next click, or to the session's end.
    pub pause: Micros,
}

/// Where a click leads.
#[derive(Clone, Copy, Debug)]
pub enum Site {
    /// To a site of its own, which gets this circuit and an empty cache.
    New(Circuit),
    /// To another page of the site that is open. The crawls hold only front pages, so that is the
    /// same page again, with what this seed leaves in the cache.
    Same(u64),
}

impl<'a> Session<'a> {
    /// One page and nothing else, until its last answer.
    pub fn bare(page: &'a Page, circuit: Circuit) -> Self {
        let click = Click { page, site: Site::New(circuit), pause: 0 };
        Self { clicks: [click].into(), chatter: None, background: None }
    }

    /// So many pages of one site with people's pauses, and then the three minutes of their echo.
    pub fn on_one_site(page: &'a Page, pages: usize, circuit: Circuit, seed: u64) -> Self {
        let mut chance = ChaCha8Rng::seed_from_u64(seed);
        let click = |number: usize| Click {
            page,
            site: if number == 0 { Site::New(circuit) } else { Site::Same(chance.random()) },
            pause: match number + 1 == pages {
                true => ECHO,
                false => pause(PAUSES[chance.random_range(0..PAUSES.len())], &mut chance),
            },
        };
        Self { clicks: (0..pages).map(click).collect(), chatter: Some(seed), background: None }
    }

    /// Sessions of ten pages, three of them on a new site. The sites take turns in a random order.
    /// `link` is the round trip to the bridge, which a user's region includes.
    pub fn draw(pages: &[&'a Page], count: usize, link: Micros, seed: u64) -> Vec<Self> {
        let mut chance = ChaCha8Rng::seed_from_u64(seed);
        let mut pages =
            Vec::from_iter(pages.iter().copied().filter(|page| page.received() <= FILM));
        pages.shuffle(&mut chance);
        let mut sites = pages.iter().copied().cycle();
        let mut session = || {
            let (mut pauses, mut is_new) = (PAUSES, [false; PAUSES.len()]);
            is_new[..Self::SITES].fill(true);
            is_new[1..].shuffle(&mut chance);
            pauses.shuffle(&mut chance);
            let &(round_trip, rate) = REGIONS.choose(&mut chance)?;
            let round_trip = (round_trip * MILLISECOND).saturating_sub(link).max(NEAREST);
            let region = Circuit { round_trip, rate, ..Circuit::TYPICAL };
            let mut clicks = Vec::<Click>::new();
            for (is_new, seconds) in is_new.into_iter().zip(pauses) {
                let (page, site) = match clicks.last().filter(|_| !is_new) {
                    Some(last) => (last.page, Site::Same(chance.random())),
                    None => (sites.next()?, Site::New(region.varied(chance.random()))),
                };
                clicks.push(Click { page, site, pause: pause(seconds, &mut chance) });
            }
            // A bridge's client fetches a consensus and what has changed about every two hours.
            let fetch = Exchange::once([2, chance.random_range(60..600)], 0);
            let background = Some(Exchange { gap: chance.random_range(0..7200 * SECOND), ..fetch });
            Some(Self { clicks: clicks.into(), chatter: Some(chance.random()), background })
        };
        (0..count).map_while(|_| session()).collect()
    }

    /// The sites of a drawn session. About seven pages in ten are on the site of the one before.
    pub const SITES: usize = 3;
}

/// Within a fifth of so many seconds, so that no plan can count on a phase.
fn pause(seconds: u64, chance: &mut ChaCha8Rng) -> Micros {
    seconds * chance.random_range(800..1200) * MILLISECOND
}

/// The tenths of the time between two pages, in seconds. They are from 51,000 visits in two public
/// panels, gesistsa/webtrackR and gesiscss/web_tracking.
const PAUSES: [u64; 10] = [1, 2, 3, 5, 8, 12, 19, 35, 65, 200];
/// A whole circuit's round trip in milliseconds, and its cells a second. They are OnionPerf's medians
/// for Germany, the United States and Hong Kong, and one between the last two.
const REGIONS: [(u64, u64); 5] = [(110, 2960), (270, 2160), (270, 2160), (370, 1800), (520, 1380)];
const NEAREST: Micros = 30 * MILLISECOND;
/// Firefox has closed a page's connections by then.
const ECHO: Micros = 180 * SECOND;
/// A page of more bytes than this holds a film, which nobody waits for before they click again.
const FILM: u64 = 20_000_000;
