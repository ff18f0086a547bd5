//! Transfers that outlast a page. They pass through the tree first, so the search must serve them too.

use atamaraw_proto::shaper::{MILLISECOND, SECOND, seconds};

use super::estimate::{Estimate, Trial};
use crate::pages::{Circuit, Page, Request, synthetic};

/// A transfer, and the most that it should take, as multiples of what it takes with no defence.
pub struct Transfer {
    pub page: Page,
    pub circuit: Circuit,
    bytes: f64,
    time: f64,
}

/// On circuits of several delays, so that no plan suits them by a lucky phase.
pub fn transfers() -> Vec<Transfer> {
    let mut transfers = Vec::new();
    for (variant, round_trip) in (0..).zip([140, 220, 300]) {
        let circuit = Circuit { round_trip: round_trip * MILLISECOND, ..Circuit::TYPICAL };
        let single = |sent, received| vec![Request { sent, received, ..Request::default() }];
        let mut add = |requests, bytes, time| {
            transfers.push(Transfer { page: Page::new("", requests), circuit, bytes, time });
        };
        if circuit == Circuit::TYPICAL {
            add(single(500, 50_000_000), 1.55, 1.33);
            // Or the path for uploads would crawl once the small one is done.
            add(single(30_000_000, 500), 1.8, 2.2);
        }
        add(single(5_000_000, 500), 2.25, 2.7);
        add(video(variant), 2.4, 1.03);
    }
    transfers
}

impl Transfer {
    /// By what shares it exceeds its limits. A negative one is room to spare.
    pub fn excess(&self, trial: &Trial, estimate: &Estimate) -> [f64; 3] {
        [
            // A video that keeps opening the tree never reaches the steady tier.
            f64::from(estimate.openings.saturating_sub(2)) / 10.0,
            estimate.bytes as f64 / trial.control.bytes() as f64 / self.bytes - 1.0,
            seconds(estimate.duration) / seconds(trial.control.duration) / self.time - 1.0,
        ]
    }
}

/// A page, and two minutes of video at 1 Mbit/s in pieces of 4 s.
fn video(variant: u64) -> Vec<Request> {
    let piece = |number: u64| Request {
        delay: number * 4 * SECOND + variant * 1300 * MILLISECOND,
        sent: 500,
        received: 500_000,
        ..Request::default()
    };
    synthetic::page(variant, 0).requests().iter().copied().chain((0..30).map(piece)).collect()
}
