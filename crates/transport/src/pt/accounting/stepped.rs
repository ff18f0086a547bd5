//! A month's count as it may be shown or stored: in steps far larger than a page.

use crate::link::Usage;
use crate::pt::counts::STEP;

/// Like every coarse count, it takes each step at a secret point, and by the clock. Only a count
/// that is about to fall a whole step behind moves sooner, at a second secret point.
pub struct Stepped {
    shown: Usage,
    due_after: u64,
    overdue_after: u64,
}

impl Stepped {
    /// Goes on from a count that is already coarse.
    pub fn resume(shown: Usage) -> Self {
        let overdue_after = rand::random_range(STEP * 2 / 5..=STEP * 4 / 5);
        Self { shown, due_after: rand::random_range(1..=STEP).min(overdue_after), overdue_after }
    }

    /// Starts at the whole steps of an exact count.
    pub fn below(exact: &Usage) -> Self {
        // The clock's last reading would date the traffic, and the counts of other months are exact.
        let bytes = exact.bytes - exact.bytes % STEP;
        Self::resume(Usage { bytes, seen_at: 0, other_months: Vec::new(), ..*exact })
    }

    pub fn shown(&self) -> &Usage {
        &self.shown
    }

    /// It reaches `limit` when the exact count does, which a refusal shows anyway, and no sooner.
    /// Says whether anything changed.
    pub fn follow(&mut self, exact: &Usage, limit: Option<u64>, is_time: bool) -> bool {
        let (before, limit) = (self.shown.clone(), limit.unwrap_or(u64::MAX));
        if (exact.resets_at, exact.period) != (before.resets_at, before.period) {
            *self = Self::below(exact);
        }
        loop {
            let wait = if is_time { self.due_after } else { self.overdue_after };
            let next = self.shown.bytes + STEP;
            // Only a count that has really passed `next` may take it beyond the limit.
            if exact.bytes < self.shown.bytes + wait
                || (exact.bytes < next && (self.shown.bytes + 1..=next).contains(&limit))
            {
                break;
            }
            *self = Self::resume(Usage { bytes: next, ..self.shown.clone() });
        }
        if exact.bytes >= limit {
            self.shown.bytes = self.shown.bytes.max(limit);
        }
        self.shown != before
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn usage(bytes: u64) -> Usage {
        Usage { bytes, resets_at: 1, ..Usage::default() }
    }

    #[test]
    fn it_is_whole_steps_and_never_a_step_behind_even_between_ticks() {
        for ticks in [false, true] {
            let mut count = Stepped::below(&usage(0));
            for exact in (0..40 * STEP).step_by(STEP as usize / 17) {
                count.follow(&usage(exact), None, ticks);
                let shown = count.shown().bytes;
                assert!(
                    shown.is_multiple_of(STEP)
                        && exact < shown + STEP * 4 / 5
                        && shown < exact + STEP
                );
            }
        }
    }

    #[test]
    fn a_few_pages_move_it_only_by_the_clock_and_then_seldom() {
        let moves = |is_time| {
            (0..5000)
                .filter(|_| Stepped::below(&usage(0)).follow(&usage(STEP / 5), None, is_time))
                .count()
        };
        assert_eq!(moves(false), 0);
        // 1,000 are expected, give or take 28.
        assert!((800..1200).contains(&moves(true)));
    }

    #[test]
    fn a_restart_finds_a_line_spent_if_and_only_if_it_was() {
        for limit in [1000, STEP - 1, STEP, 3 * STEP + 7] {
            let mut count = Stepped::below(&usage(0));
            for exact in [limit / 2, limit - 1, limit, limit + 1] {
                count.follow(&usage(exact), Some(limit), true);
                assert_eq!(count.shown().bytes >= limit, exact >= limit);
                assert!(count.shown().bytes + STEP > exact);
            }
            count.follow(&Usage { resets_at: 2, ..usage(0) }, Some(limit), false);
            assert_eq!(count.shown().bytes, 0);
        }
    }
}
