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
}

/// On circuits of several delays, so that no plan suits them by a lucky phase.
pub fn transfers() -> Vec<Transfer> {
    let mut transfers = Vec::new();
    for (variant, round_trip) in (0..).zip([140, 220, 300]) {
        let circuit = Circuit { round_trip: round_trip * MILLISECOND, ..Circuit::TYPICAL };
        let single = |sent, received| vec![Request { sent, received, ..Request::default() }];
        let mut add = |name, requests, bytes, time| {
            transfers.push(Transfer { name, page: Page::new("", requests), circuit, bytes, time });
        };
        if circuit == Circuit::TYPICAL {
            add("a download", single(500, 50_000_000), 1.6, 1.33);
            // Or the path for uploads would crawl once the small one is done.
            add("a long upload", single(30_000_000, 500), 1.8, 2.2);
        }
        add("an upload", single(5_000_000, 500), 2.6, 2.6);
        add("a file", single(500, 2_000_000), 3.0, if variant == 0 { 1.75 } else { 1.55 });
        add(POLL, polls(20_000, 10 * SECOND, 20), 27.0, 1.05);
        // These begin alike, so that only their scenes can tell them apart.
        for (seed, rate) in (0..).zip([125_000, 125_000, 125_000, 125_000, 125_000, 375_000]) {
            let film = film(
                rate,
                4 * SECOND,
                100 * SECOND,
                variant * 1300 * MILLISECOND,
                10 * variant + seed,
            );
            let (name, bytes) = if rate == 125_000 { (FILM, 3.3) } else { (SHARP_FILM, 2.6) };
            add(name, after_a_page(variant, film), bytes, 1.05);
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

    /// Films of one such kind should all take one path.
    pub fn kind_of_film(&self) -> Option<Micros> {
        (self.name == FILM).then_some(self.circuit.round_trip)
    }

    /// By what shares it exceeds its limits. A negative one is room to spare.
    pub fn excess(&self, trial: &Trial, estimate: &Estimate) -> [f64; 4] {
        let film = |excess: f64| if self.is_film() { excess } else { 0.0 };
        [
            film(f64::from(estimate.openings.saturating_sub(1).min(3)) / 60.0),
            film((seconds(estimate.recording.longest_wait) / LONGEST_WAIT - 1.0) / 20.0),
            estimate.bytes as f64 / trial.control.bytes() as f64 / self.bytes - 1.0,
            seconds(estimate.duration) / seconds(trial.control.duration) / self.time - 1.0,
        ]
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
    let piece = |number: u64| {
        if chance.random_ratio(1, 3) {
            scene = chance.random_range(0.55..1.45);
        }
        let received = rate as f64 * seconds(period) * scene * chance.random_range(0.85..1.15);
        let (delay, sent) = (start + number * period, chance.random_range(300..900));
        Request { delay, sent, received: received as u64, ..Request::default() }
    };
    (0..length / period).map(piece).collect()
}

const POLL: &str = "a poll";
const FILM: &str = "a film";
const SHARP_FILM: &str = "a sharp film";
/// In seconds. A player holds about this much of a film in reserve.
const LONGEST_WAIT: f64 = 12.0;
