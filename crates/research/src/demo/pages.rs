//! The demo's pages. They are generated, and come from no real site.

use atamaraw_proto::shaper::MILLISECOND;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::pages::{Page, Request};

/// The megabytes that divide the front pages of 251 popular sites of 2025 into nine equal groups.
pub const WEIGHTS: [f64; 8] = [0.6, 0.8, 1.3, 1.9, 2.5, 3.3, 4.9, 7.8];

/// A document and some rounds of what it names. Heavier pages have more requests and origins.
pub fn page(megabytes: f64, seed: u64) -> Page {
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    let [count, origins] = [40.0, 5.0].map(|at_one| (at_one * megabytes.powf(0.7)).ceil() as u32);
    let rounds = chance.random_range(4..9).min(count);
    let mut requests = vec![Request { sent: 600, received: 300, ..Request::default() }];
    let mut earlier = 0..1;
    for round in 1..=rounds {
        let (first, parent) = (requests.len() as u32, Some(chance.random_range(earlier)));
        let delay = chance.random_range(10..400) * MILLISECOND;
        for _ in 0..chance.random_range(1..=2 * count / rounds) {
            requests.push(Request {
                parent,
                delay,
                origin: chance.random_range(0..=origins * round / rounds),
                sent: chance.random_range(250..700),
                // Most answers are small, and a few hold most of the bytes.
                received: 1 << chance.random_range(3..12),
                think: chance.random_range(0..250) * MILLISECOND,
                ..Request::default()
            });
        }
        earlier = first..requests.len() as u32;
    }
    let scale = 1e6 * megabytes / requests.iter().map(|it| it.received).sum::<u64>() as f64;
    requests.iter_mut().for_each(|it| it.received = (scale * it.received as f64) as u64);
    Page::new("generated", requests)
}
