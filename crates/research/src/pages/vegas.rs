//! tor's congestion window: Vegas, as proposal 324 has it, with the parameters for exit circuits.

use atamaraw_proto::shaper::Micros;

/// The receiver acknowledges this many data cells with one SENDME (`cc_sendme_inc`).
pub const SENDME_CELLS: u64 = 31;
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
    used: bool,
    smoothed: Option<Micros>,
    least: Micros,
}

impl Vegas {
    pub fn new() -> Self {
        let (window, least) = (FIRST_WINDOW, Micros::MAX);
        Self { window, slow_start: true, used: false, smoothed: None, least }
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
        if in_flight + SENDME_CELLS >= self.window {
            self.used = true;
        } else if 4 * in_flight < 3 * self.window {
            self.used = false;
        }

        let in_transit = self.window * self.least / smoothed;
        let queued = self.window - in_transit;
        let growth = match self.window {
            _ if !self.used => 0,
            _ if !self.slow_start => 1,
            ..=SLOW_START_CAP => SENDME_CELLS,
            window => (SENDME_CELLS * SLOW_START_CAP + window) / (2 * window),
        };
        let window = match (self.slow_start, queued) {
            (true, GAMMA..) => in_transit + GAMMA,
            (true, _) | (false, ..ALPHA) => self.window + growth,
            (false, ALPHA..=BETA) => self.window,
            (false, ..=DELTA) => self.window - 1,
            (false, _) => in_transit + DELTA - 1,
        };
        self.window = window.max(FIRST_WINDOW);
        self.slow_start &= queued < GAMMA && self.window < SLOW_START_END;
    }
}
