//! The fair rival of a tree: plain Tamaraw in records, tuned to the same bound on the same loads.

use atamaraw_profile::Figures;
use atamaraw_proto::shaper::{MILLISECOND, Micros, Plan, Rates, Records, milliseconds};

use super::settings::Settings;
use crate::progress::Progress;

/// One `tamaraw-OUT-IN-L@10`.
#[derive(Clone, Copy)]
pub struct Rival {
    rates: Rates,
    multiple: u32,
}

impl Rival {
    /// The cheapest that meets the bound, or else the nearest. The downstream's rate is chosen
    /// first, and then the upstream's.
    pub fn best(bound: f64, settings: &Settings, measure: impl Fn(Plan) -> Figures) -> Self {
        let progress = Progress::new("Plain Tamaraw at the same bound", DOWN.len() + RATIOS.len());
        let multiples = std::iter::successors(Some(500), |last| Some(last * 6 / 500 * 100));
        let multiples = Vec::from_iter(multiples.take_while(|&multiple| multiple <= 100_000));
        let tune = |rates: Rates| {
            progress.step();
            let mut tried = Vec::new();
            // The bound falls as L grows, and the cost rises.
            let _ = multiples.partition_point(|&multiple| {
                let rival = Self { rates, multiple };
                let figures = measure(rival.plan());
                let time = figures.time_overhead.unwrap_or(0.0);
                let price = settings.price([figures.bandwidth_overhead, time]);
                tried.push(([figures.bound.max(bound), price], rival));
                figures.bound > bound
            });
            tried
        };
        let better = |best: ([f64; 2], Self), next: ([f64; 2], Self)| {
            if next.0 < best.0 { next } else { best }
        };
        let none = ([f64::INFINITY; 2], Self { rates: Rates { up: 1, down: 1 }, multiple: 1 });
        let best =
            DOWN.into_iter().flat_map(|down| tune(Rates { up: 4 * down, down })).fold(none, better);
        let down = best.1.rates.down;
        let others = RATIOS.into_iter().flat_map(|ratio| tune(Rates { up: ratio * down, down }));
        let (_, rival) = others.fold(best, better);
        progress.finish(rival.name());
        rival
    }

    pub fn plan(self) -> Plan {
        let records = Some(Records { slot: SLOT, queue: Records::USUAL_QUEUE });
        Plan { records, ..Plan::tamaraw(self.rates, self.multiple) }
    }

    pub fn name(self) -> String {
        format!("tamaraw-{}-{}@{}", self.rates, self.multiple, milliseconds(SLOT))
    }
}

const SLOT: Micros = 10 * MILLISECOND;
const DOWN: [Micros; 4] = [1000, 1400, 2000, 2800];
/// Of the upstream's interval to the downstream's, besides 4.
const RATIOS: [u64; 2] = [2, 7];
