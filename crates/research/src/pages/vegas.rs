//! tor's congestion window: Vegas, as proposal 324 has it, with the parameters for exit circuits.

use atamaraw_proto::shaper::{Micros, SENDME_CELLS};

/// Also the least window (`cc_cwnd_init`, `cc_cwnd_min`).
const FIRST_WINDOW: u64 = 124;
/// Slow start no longer doubles a window above this (`cc_sscap_exit`).
const SLOW_START_CAP: u64 = 600;
/// `cc_ss_max`.
const SLOW_START_END: u64 = 5000;
// Thresholds on the cells that wait in queues (`cc_vegas_*_exit`).
const ALPHA: u64 = 186;
const BETA: u64 = 248;
const GAMMA: u64 = 186;
const DELTA: u64 = 310;

#[derive(Clone, Debug)]
pub struct Vegas {
    window: u64,
    slow_start: bool,
    /// A window that the sender does not use does not grow.
    is_full: bool,
    /// The SENDMEs until a whole window has been acknowledged. After slow start it changes only then.
    until_change: u64,
    smoothed: Option<Micros>,
    least: Micros,
}

impl Vegas {
    pub fn new() -> Self {
        let (window, least) = (FIRST_WINDOW, Micros::MAX);
        let until_change = window / SENDME_CELLS;
        Self { window, slow_start: true, is_full: false, until_change, smoothed: None, least }
    }

    /// The most data cells that may be unacknowledged.
    pub fn window(&self) -> u64 {
        self.window
    }

    /// Takes a SENDME. `in_flight` still counts the cells that it acknowledges.
    pub fn acknowledge(&mut self, round_trip: Micros, in_flight: u64) {
        let smoothed = self.smoothed.map_or(round_trip, |old| (2 * round_trip + old) / 3).max(1);
        self.smoothed = Some(smoothed);
        let stuck = self.window == FIRST_WINDOW && !self.slow_start;
        self.least = if stuck { smoothed } else { self.least.min(smoothed) };
        // These are `cc_cwnd_full_gap` and `cc_cwnd_full_minpct`.
        if in_flight + 4 * SENDME_CELLS >= self.window {
            self.is_full = true;
        } else if 4 * in_flight < self.window {
            self.is_full = false;
        }

        self.until_change -= 1;
        let in_transit = self.window * self.least / smoothed;
        let queued = self.window - in_transit;
        let growth = match self.window {
            _ if !self.is_full => 0,
            window if self.slow_start && window > SLOW_START_CAP => {
                (SENDME_CELLS * SLOW_START_CAP + window) / (2 * window)
            }
            _ => SENDME_CELLS,
        };
        let window = match (self.slow_start, queued) {
            (true, GAMMA..) => in_transit + GAMMA,
            (false, _) if self.until_change > 0 => self.window,
            (true, _) | (false, ..ALPHA) => self.window + growth,
            (false, ALPHA..=BETA) => self.window,
            (false, ..=DELTA) => self.window - SENDME_CELLS,
            (false, _) => in_transit + DELTA - SENDME_CELLS,
        };
        self.window = window.max(FIRST_WINDOW);
        self.slow_start &= queued < GAMMA && self.window < SLOW_START_END;
        if self.until_change == 0 {
            (self.until_change, self.is_full) = (self.window / SENDME_CELLS, false);
        }
    }
}
