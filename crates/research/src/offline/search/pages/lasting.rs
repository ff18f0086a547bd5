//! Traffic that is no page. It passes through the tree too, so the search must serve it.

use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND, seconds};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::estimate::{Estimate, Trial};
use crate::pages::{Circuit, Page, Request, synthetic};

/// A transfer, and the most that it should take.
pub struct Transfer {
    pub name: &'static str,
    pub page: Page,
    pub circuit: Circuit,
    /// As multiples of what it takes with no defence.
    bytes: f64,
    time: f64,
    /// Films of one kind begin alike on one circuit, so they should all take one path.
    pub kind_of_film: Option<u64>,
}

/// On circuits of several delays, so that no plan suits them by a lucky phase.
pub fn transfers() -> Vec<Transfer> {
    let mut transfers = Vec::new();
    for (variant, round_trip) in (0..).zip([140, 220, 300]) {
        let circuit = Circuit { round_trip: round_trip * MILLISECOND, ..Circuit::TYPICAL };
        let single = |sent, received| vec![Request { sent, received, ..Request::default() }];
        let transfer = |name, requests, bytes, time| {
            let page = Page::new("", requests);
            Transfer { name, page, circuit, bytes, time, kind_of_film: None }
        };
        let mut add =
            |name, requests, bytes, time| transfers.push(transfer(name, requests, bytes, time));
        if circuit == Circuit::TYPICAL {
            add("a download", single(500, 50_000_000), 1.6, 1.33);
            // Or the path for uploads would crawl once the small one is done.
            add("a long upload", single(30_000_000, 500), 1.8, 2.2);
        }
        add("an upload", single(5_000_000, 500), 2.6, 2.6);
        add("a file", single(500, 2_000_000), 3.0, if variant == 0 { 1.75 } else { 1.55 });
        add(POLL, polls(20_000, 10 * SECOND, 20), 27.0, 1.05);
        // A film may begin with its page, as the page ends, or later, when it opens the plan itself.
        for (kind, start) in (3 * variant..).zip([0, 1500 + 900 * variant, 5000 + 1400 * variant]) {
            let of = |rate, seed| {
                let pieces = film(rate, 4 * SECOND, 100 * SECOND, start * MILLISECOND, seed);
                after_a_page(FIRST_PAGE + kind, pieces)
            };
            transfers.push(transfer(SHARP_FILM, of(375_000, kind), 2.6, 1.05));
            transfers.extend((0..4).map(|number| Transfer {
                kind_of_film: Some(kind),
                ..transfer(FILM, of(125_000, 4 * kind + number), 3.0, 1.05)
            }));
        }
    }
    transfers
}

/// Films, heavy polls and lone files of many kinds, from which a model learns to tell them from pages.
pub fn examples(count: u64, seed: u64) -> Vec<Page> {
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    let example = |number: u64| {
        let mut scaled = |least: u64, most: u64| {
            (least as f64 * (most as f64 / least as f64).powf(chance.random())) as u64
        };
        let later = match number % 6 {
            0 => polls(scaled(4000, 60_000), scaled(9 * SECOND, 20 * SECOND), 4),
            1 => polls(scaled(100_000, 8_000_000), scaled(10 * SECOND, 20 * SECOND), 1),
            _ => {
                let (rate, period) = (scaled(60_000, 500_000), scaled(2 * SECOND, 6 * SECOND));
                film(rate, period, 50 * SECOND, scaled(SECOND / 100, period), number)
            }
        };
        Page::new("", after_a_page(seed ^ number, later))
    };
    (0..count).map(example).collect()
}

impl Transfer {
    /// A film should open the plan once, and none of its pieces should wait long.
    fn is_film(&self) -> bool {
        self.name == FILM || self.name == SHARP_FILM
    }

    /// Whether it pauses. No plain rule can tell a film's pause or a poll from a page's.
    pub fn needs_a_model(&self) -> bool {
        self.is_film() || self.name == POLL
    }

    /// By what shares it exceeds its limits. A negative one is room to spare.
    pub fn excess(&self, trial: &Trial, estimate: &Estimate) -> [f64; 4] {
        let film = |excess: f64| if self.is_film() { excess } else { 0.0 };
        // There are many films, and together they must not outweigh the pages.
        let weight = if self.is_film() { 0.3 } else { 1.0 };
        [
            film(f64::from(estimate.openings.saturating_sub(1).min(3)) / 60.0),
            film((seconds(estimate.recording.longest_wait) / LONGEST_WAIT - 1.0) / 20.0),
            estimate.bytes as f64 / trial.control.bytes() as f64 / self.bytes - 1.0,
            seconds(estimate.duration) / seconds(trial.control.duration) / self.time - 1.0,
        ]
        .map(|excess| weight * excess)
    }
}

fn after_a_page(seed: u64, later: Vec<Request>) -> Vec<Request> {
    [synthetic::page(seed % 64, seed).requests(), &later].concat()
}

fn polls(received: u64, period: Micros, count: u64) -> Vec<Request> {
    let poll =
        |number| Request { delay: number * period, sent: 600, received, ..Request::default() };
    (1..=count).map(poll).collect()
}

/// Pieces of one period each, at `rate` bytes a second. Their sizes drift as a film's scenes do.
fn film(rate: u64, period: Micros, length: Micros, start: Micros, seed: u64) -> Vec<Request> {
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    let mut scene = chance.random_range(0.55..1.45);
    let sizes = Vec::from_iter((0..length / period).map(|_| {
        if chance.random_ratio(1, 3) {
            scene = chance.random_range(0.55..1.45);
        }
        scene * chance.random_range(0.85..1.15)
    }));
    let unit = rate as f64 * seconds(length) / sizes.iter().sum::<f64>();
    let piece = |(number, size): (u64, f64)| {
        let (delay, sent) = (start + number * period, chance.random_range(300..900));
        Request { delay, sent, received: (unit * size) as u64, ..Request::default() }
    };
    (0..).zip(sizes).map(piece).collect()
}

/// The seed of the page before the first film.
const FIRST_PAGE: u64 = 100;
const POLL: &str = "a poll";
const FILM: &str = "a film";
const SHARP_FILM: &str = "a sharp film";
/// In seconds. A player holds about this much of a film in reserve.
const LONGEST_WAIT: f64 = 12.0;
