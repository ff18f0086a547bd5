//! When bytes that enter a line come out of it. No I/O and no clock of its own.
//!
//! A line relays a TCP stream, so it cannot drop packets. It gives the stream what loss would: a
//! stall of one round trip behind each lost segment, and Reno's congestion window.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use atamaraw_proto::shaper::Direction;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The default adds nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Line {
    pub round_trip: Duration,
    /// Up and down, for each connection.
    pub bytes_per_second: Option<[f64; 2]>,
    /// The share of segments that are lost, each way.
    pub loss: f64,
    /// From when, and until when, neither direction exceeds how many bytes a second.
    pub dip: Option<(Instant, Instant, f64)>,
}

impl Line {
    /// A line that only takes time.
    pub fn delay(round_trip: Duration) -> Self {
        Self { round_trip, ..Self::default() }
    }

    fn rate(&self, direction: Direction, time: Instant) -> f64 {
        let usual = self.bytes_per_second.map_or(f64::INFINITY, |rates| rates[direction as usize]);
        let dip = self.dip.filter(|(from, until, _)| (from..until).contains(&&time));
        dip.map_or(usual, |(.., rate)| rate.min(usual))
    }
}

/// One direction of one connection.
pub struct Transit {
    direction: Direction,
    free_at: Instant,
    last_arrival: Instant,
    /// In bytes.
    window: f64,
    /// When each segment is acknowledged, and its bytes.
    unacknowledged: VecDeque<(Instant, usize)>,
    in_flight: usize,
    /// Losses before this belong to the last one. `None` in slow start.
    recovered_at: Option<Instant>,
    chance: ChaCha8Rng,
}

impl Transit {
    pub fn new(direction: Direction, now: Instant, seed: u64) -> Self {
        Self {
            direction,
            free_at: now,
            last_arrival: now,
            window: 10.0 * SEGMENT as f64,
            unacknowledged: VecDeque::new(),
            in_flight: 0,
            recovered_at: None,
            chance: ChaCha8Rng::seed_from_u64(seed),
        }
    }

    /// When all that was sent has left.
    pub fn free_at(&self) -> Instant {
        self.free_at
    }

    /// Returns when the last of the bytes arrives.
    pub fn send(&mut self, line: &Line, now: Instant, bytes: usize) -> Instant {
        self.free_at = self.free_at.max(now);
        for segment in (0..bytes).step_by(SEGMENT).map(|start| SEGMENT.min(bytes - start)) {
            let was_full = self.wait_for_window(segment);
            let rate = line.rate(self.direction, self.free_at);
            self.free_at += Duration::from_secs_f64(segment as f64 / rate);
            let mut arrival = self.free_at + line.round_trip / 2;
            if line.loss > 0.0 {
                self.unacknowledged.push_back((self.free_at + line.round_trip, segment));
                self.in_flight += segment;
                while self.chance.random_bool(line.loss) {
                    arrival += line.round_trip;
                    self.back_off(line);
                }
                if was_full {
                    self.grow(segment);
                }
            }
            self.last_arrival = self.last_arrival.max(arrival);
        }
        self.last_arrival
    }

    /// Returns whether the window is in use, without which it does not grow.
    fn wait_for_window(&mut self, segment: usize) -> bool {
        while let Some((time, bytes)) = self.unacknowledged.pop_front_if(|(time, _)| {
            *time <= self.free_at || (self.in_flight + segment) as f64 > self.window
        }) {
            self.free_at = self.free_at.max(time);
            self.in_flight -= bytes;
        }
        2.0 * (self.in_flight + segment) as f64 >= self.window
    }

    fn grow(&mut self, segment: usize) {
        let share = self.recovered_at.map_or(0.5, |_| SEGMENT as f64 / self.window);
        self.window += share * segment as f64;
    }

    fn back_off(&mut self, line: &Line) {
        if self.recovered_at.is_none_or(|time| time <= self.free_at) {
            self.window = (self.window / 2.0).max(2.0 * SEGMENT as f64);
            self.recovered_at = Some(self.free_at + line.round_trip);
        }
    }
}

const SEGMENT: usize = 1448;

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_for(bytes: usize, direction: Direction, line: impl Fn(Instant) -> Line) -> f64 {
        let start = Instant::now();
        (Transit::new(direction, start, 0).send(&line(start), start, bytes) - start).as_secs_f64()
    }

    #[test]
    fn each_direction_has_its_rate_and_a_dip_ends() {
        let line = Line { bytes_per_second: Some([1e5, 1e6]), ..Line::default() };
        let times = Direction::BOTH.map(|direction| seconds_for(5_000_000, direction, |_| line));
        assert_eq!(times.map(f64::round), [50.0, 5.0]);
        let dipping = |start| {
            let at = |second| start + Duration::from_secs(second);
            Line { dip: Some((at(2), at(12), 1e5)), ..line }
        };
        assert_eq!(seconds_for(5_000_000, Direction::Down, dipping).round(), 14.0);
    }

    #[test]
    fn loss_gives_the_rate_of_the_square_root_law() {
        for loss in [0.02, 0.002] {
            let line = Line { loss, ..Line::delay(Duration::from_millis(300)) };
            let rate = 5e7 / seconds_for(50_000_000, Direction::Down, |_| line);
            let expected = SEGMENT as f64 / 0.3 * (1.5 / loss).sqrt();
            // The law is an upper limit, which windows of a few whole segments fall short of.
            assert!((0.7..1.1).contains(&(rate / expected)), "{rate} for {expected}");
        }
    }
}
