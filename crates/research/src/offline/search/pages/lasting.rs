//! Traffic that is no page. It passes through the tree too, so the search must serve it.

use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND, seconds};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::estimate::{Estimate, Trial};
use crate::pages::{Circuit, Page, Request, synthetic};

/// A transfer, and the most that it should take.
pub struct Transfer {
    pub page: Page,
    pub circuit: Circuit,
    /// As multiples of what it takes with no defence.
    bytes: f64,
    time: f64,
    /// A film should open the plan once, and none of its pieces should wait long.
    pub is_film: bool,
}

/// On circuits of several delays, so that no plan suits them by a lucky phase.
pub fn transfers() -> Vec<Transfer> {
    let mut transfers = Vec::new();
    for (variant, round_trip) in (0..).zip([140, 220, 300]) {
        let circuit = Circuit { round_trip: round_trip * MILLISECOND, ..Circuit::TYPICAL };
        let single = |sent, received| vec![Request { sent, received, ..Request::default() }];
        let mut add = |requests, bytes, time, is_film| {
            transfers.push(Transfer {
                page: Page::new("", requests),
                circuit,
                bytes,
                time,
                is_film,
            });
        };
        if circuit == Circuit::TYPICAL {
            add(single(500, 50_000_000), 1.6, 1.33, false);
            // Or the path for uploads would crawl once the small one is done.
            add(single(30_000_000, 500), 1.8, 2.2, false);
        }
        add(single(5_000_000, 500), 2.6, 2.6, false);
        add(single(500, 2_000_000), 2.5, 1.5, false);
        add(after_a_page(variant, polls(20_000, 10 * SECOND, 20)), 7.0, 1.05, false);
        for (seed, rate, bytes) in [(0, 125_000, 2.9), (3, 125_000, 2.9), (6, 375_000, 2.4)] {
            let film = film(rate, 4 * SECOND, 100 * SECOND, variant + seed);
            add(after_a_page(variant + seed, film), bytes, 1.05, true);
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
        let later = match number % 4 {
            0 => polls(scaled(4000, 60_000), scaled(9 * SECOND, 20 * SECOND), 4),
            1 => polls(scaled(100_000, 8_000_000), scaled(10 * SECOND, 20 * SECOND), 1),
            _ => film(scaled(60_000, 500_000), scaled(2 * SECOND, 6 * SECOND), 70 * SECOND, number),
        };
        Page::new("", after_a_page(seed ^ number, later))
    };
    (0..count).map(example).collect()
}

impl Transfer {
    /// By what shares it exceeds its limits. A negative one is room to spare.
    pub fn excess(&self, trial: &Trial, estimate: &Estimate) -> [f64; 4] {
        let film = |excess: f64| if self.is_film { excess } else { 0.0 };
        [
            film(f64::from(estimate.openings.saturating_sub(1).min(3)) / 20.0),
            film((seconds(estimate.recording.longest_wait) / LONGEST_WAIT - 1.0) / 20.0),
            estimate.bytes as f64 / trial.control.bytes() as f64 / self.bytes - 1.0,
            seconds(estimate.duration) / seconds(trial.control.duration) / self.time - 1.0,
        ]
    }
}

fn after_a_page(seed: u64, later: Vec<Request>) -> Vec<Request> {
    [synthetic::page(0, seed).requests(), &later].concat()
}

fn polls(received: u64, period: Micros, count: u64) -> Vec<Request> {
    let poll =
        |number| Request { delay: number * period, sent: 600, received, ..Request::default() };
    (1..=count).map(poll).collect()
}

/// Pieces of one period each, at `rate` bytes a second. Their sizes drift as a film's scenes do.
fn film(rate: u64, period: Micros, length: Micros, seed: u64) -> Vec<Request> {
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    let (start, mut scene) = (chance.random_range(0..period), 1.0);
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

/// In seconds. A player holds about this much of a film in reserve.
const LONGEST_WAIT: f64 = 12.0;
