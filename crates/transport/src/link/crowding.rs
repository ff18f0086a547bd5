//! With many links, waking for each frame costs more than sending it. So a crowded process works
//! in rounds. Whether it is crowded follows from the count of frames, which anyone can see.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use atamaraw_proto::shaper::{MILLISECOND, Micros};

/// Whether any pacer of this process works in rounds.
pub fn is_crowded() -> bool {
    CROWDED_PACERS.load(Relaxed) > 0
}

/// One pacer's recent work.
#[derive(Default)]
pub struct Crowding {
    period_ends: Micros,
    frames: u32,
    crowded: bool,
    packed: bool,
}

impl Crowding {
    /// When work that is due at `deadline` is done. No frame joins a round that has begun, or the
    /// round's length, which data can sway, would move it by a whole round.
    pub fn departure(&self, deadline: Micros) -> Micros {
        if self.crowded { deadline.next_multiple_of(ROUND) } else { deadline }
    }

    pub fn has_time_to_spin(&self) -> bool {
        !self.packed
    }

    pub fn count(&mut self, now: Micros) {
        self.frames += 1;
        if now >= self.period_ends {
            self.set(self.frames > CROWD);
            self.packed = self.frames > PACK;
            (self.period_ends, self.frames) = (now + PERIOD, 0);
        }
    }

    fn set(&mut self, crowded: bool) {
        match (std::mem::replace(&mut self.crowded, crowded), crowded) {
            (false, true) => CROWDED_PACERS.fetch_add(1, Relaxed),
            (true, false) => CROWDED_PACERS.fetch_sub(1, Relaxed),
            _ => 0,
        };
    }
}

impl Drop for Crowding {
    fn drop(&mut self) {
        self.set(false);
    }
}

static CROWDED_PACERS: AtomicUsize = AtomicUsize::new(0);

pub const ROUND: Micros = MILLISECOND;
const PERIOD: Micros = 100 * MILLISECOND;
/// Frames in a period: some fifty links at Tamaraw's rate, and more than one at any built-in rate.
const CROWD: u32 = 400;
/// Some 300 such links, beyond which the CPU is needed for frames.
const PACK: u32 = 2500;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_of_frames_chooses_rounds_and_spinning() {
        let mut crowding = Crowding::default();
        let mut now = 0;
        for (gap, departure, spins) in
            [(100, 7000, true), (20, 7000, false), (100, 7000, true), (500, 6001, true)]
        {
            for _ in 0..3 * PERIOD / gap {
                now += gap;
                crowding.count(now);
            }
            assert_eq!((crowding.departure(6001), crowding.has_time_to_spin()), (departure, spins));
        }
    }
}
