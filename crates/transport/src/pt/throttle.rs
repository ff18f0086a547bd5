//! Keeps a fault that others can repeat at will from filling the log.

use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Admits one log line of its kind per period, and counts the rest.
#[derive(Default)]
pub struct Throttle(Mutex<Option<(Instant, Skipped)>>);

impl Throttle {
    /// Returns the count of skipped lines if a line may be written now, and `None` otherwise.
    pub fn admit(&self, now: Instant) -> Option<Skipped> {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((last_line, skipped)) = &mut *state
            && now.saturating_duration_since(*last_line) < PERIOD
        {
            skipped.0 += 1;
            return None;
        }
        Some(state.replace((now, Skipped(0))).map_or(Skipped(0), |(_, skipped)| skipped))
    }
}

/// How many lines were held back. It prints as the end of the line that is admitted.
pub struct Skipped(u64);

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => Ok(()),
            count => write!(f, " (and {count} more since the last such line)"),
        }
    }
}

const PERIOD: Duration = Duration::from_secs(600);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_line_a_period_accounts_for_the_others() {
        let (throttle, start) = (Throttle::default(), Instant::now());
        assert_eq!(throttle.admit(start).unwrap().0, 0);
        assert!((0..5).all(|_| throttle.admit(start + PERIOD / 2).is_none()));
        assert_eq!(throttle.admit(start + PERIOD).unwrap().0, 5);
        assert_eq!(throttle.admit(start + PERIOD * 2).unwrap().0, 0);
    }
}
