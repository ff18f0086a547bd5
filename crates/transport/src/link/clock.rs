//! The two clocks of a link: a steady one for pacing, and the time of day.

use std::sync::LazyLock;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use atamaraw_proto::shaper::Micros;

/// The pacer's clock, which never runs backwards.
pub fn clock() -> Micros {
    static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
    EPOCH.elapsed().as_micros() as Micros
}

/// The time of day in seconds, which only handshakes and the month's count need.
pub fn unix_time() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}
