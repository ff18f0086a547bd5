//! The one way in which a count is made coarse: large steps, each taken at a secret point.
//!
//! Plain rounding would not hide a page, because whoever knew a count to be just short of a step
//! could weigh the next one. So the point within each step is drawn afresh. A count that follows the
//! clock is then right on average and never a whole step out, and `n` more bytes move it with a
//! chance of at most `n / step`.
//!
//! [`Stepped`] is such a number. [`SteppedUsage`] adds the dates of a month or a day, and a limit.
//! [`StoredUsage`] also keeps the months that a wrong clock has left.

use crate::link::Usage;

/// A count that follows an exact one in whole steps.
pub struct Stepped {
    step: u64,
    shown: u64,
    /// How far the exact count must be ahead for the clock to take the next step.
    due_after: u64,
    /// How far it must be ahead for that step not to wait for the clock.
    overdue_after: u64,
}

/// How readily a count takes its next step.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// The clock has struck, so a step is taken if it is due.
    Clock,
    /// A step is taken only if the count is about to fall a whole one behind. This bounds what a
    /// kill can lose, and a few pages never cause it.
    CatchUp,
}

impl Stepped {
    /// Starts a count at nothing.
    pub fn new(step: u64) -> Self {
        Self::at(step, 0)
    }

    /// Takes the steps that are due when the clock strikes, and returns the count to show.
    pub fn follow(&mut self, exact: u64) -> u64 {
        self.advance(exact, u64::MAX, Pace::Clock);
        self.shown
    }

    fn at(step: u64, shown: u64) -> Self {
        let overdue_after = rand::random_range(step * 2 / 5..=step * 4 / 5).max(1);
        Self { step, shown, due_after: rand::random_range(1..=step), overdue_after }
    }

    /// Moves towards `exact`. The count reaches `limit` when the exact one does and no sooner, so
    /// that a restart finds a limit spent if and only if it was. A refusal shows that much anyway.
    fn advance(&mut self, exact: u64, limit: u64, pace: Pace) {
        let whole_steps = exact.saturating_sub(self.shown) / self.step;
        if whole_steps > 0 {
            *self = Self::at(self.step, self.shown + whole_steps * self.step);
        }
        let wait = match pace {
            Pace::Clock => self.due_after,
            Pace::CatchUp => self.overdue_after,
        };
        let next = self.shown + self.step;
        if exact >= self.shown + wait && !(self.shown + 1..=next).contains(&limit) {
            *self = Self::at(self.step, next);
        }
        if exact >= limit {
            self.shown = self.shown.max(limit);
        }
    }
}

/// The usage of a month or a day, as it may be shown or stored.
pub struct SteppedUsage {
    /// All but the count of bytes.
    dates: Usage,
    bytes: Stepped,
}

impl SteppedUsage {
    /// Goes on from a usage that is already coarse.
    pub fn resume(step: u64, shown: Usage) -> Self {
        Self { bytes: Stepped::at(step, shown.bytes), dates: shown }
    }

    /// Starts at the whole steps of an exact usage.
    pub fn below(step: u64, exact: &Usage) -> Self {
        // The clock's last reading would date the traffic, and the counts of other months are exact.
        let bytes = exact.bytes - exact.bytes % step;
        Self::resume(step, Usage { bytes, seen_at: 0, other_months: Vec::new(), ..*exact })
    }

    /// What may leave the process.
    pub fn shown(&self) -> Usage {
        Usage { bytes: self.bytes.shown, ..self.dates.clone() }
    }

    /// Takes on the dates of `exact` and then the steps that `pace` allows, and says whether
    /// anything has changed.
    pub fn follow(&mut self, exact: &Usage, limit: Option<u64>, pace: Pace) -> bool {
        let before = self.shown();
        self.follow_dates(exact);
        self.bytes.advance(exact.bytes, limit.unwrap_or(u64::MAX), pace);
        self.shown() != before
    }

    /// Takes on a new month or a new billing day. The count never rises for it, since rounding the
    /// exact one would tell where within its step it stands.
    pub fn follow_dates(&mut self, exact: &Usage) {
        if (exact.resets_at, exact.period) != (self.dates.resets_at, self.dates.period) {
            let bytes = self.bytes.shown.min(exact.bytes);
            *self = Self::below(self.bytes.step, &Usage { bytes, ..exact.clone() });
        }
    }
}

/// A usage that only ever hears of whole steps, so that all of it may be stored. Unlike a
/// [`SteppedUsage`], it brings a month's count back after a restart under a wrong clock.
pub struct StoredUsage {
    usage: Usage,
    bytes: Stepped,
}

impl StoredUsage {
    /// Goes on from what was stored.
    pub fn resume(step: u64, usage: Usage) -> Self {
        Self { bytes: Stepped::at(step, usage.bytes), usage }
    }

    /// What may leave the process.
    pub fn shown(&self) -> &Usage {
        &self.usage
    }

    /// Turns to the month of `exact` and takes the steps that `pace` allows, and says whether the
    /// count or its dates have changed.
    pub fn follow(&mut self, exact: &Usage, limit: Option<u64>, pace: Pace) -> bool {
        let key = |usage: &Usage| (usage.bytes, usage.resets_at, usage.period);
        let before = key(&self.usage);
        self.usage.set_period(exact.period, exact.seen_at);
        if self.usage.bytes != self.bytes.shown {
            self.bytes = Stepped::at(self.bytes.step, self.usage.bytes);
        }
        self.bytes.advance(exact.bytes, limit.unwrap_or(u64::MAX), pace);
        self.usage.add(self.bytes.shown - self.usage.bytes);
        key(&self.usage) != before
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pt::counts::STEP;

    fn usage(bytes: u64) -> Usage {
        Usage { bytes, resets_at: 1, ..Usage::default() }
    }

    #[test]
    fn it_shows_whole_steps_and_stays_within_one() {
        let mut count = Stepped::new(1000);
        assert_eq!(count.follow(0), 0);
        for exact in (0..100_000).step_by(37).chain([1_000_000, Usage::MAX_BYTES]) {
            let shown = count.follow(exact);
            assert!(shown.is_multiple_of(1000) && shown.abs_diff(exact) < 1000, "{exact}: {shown}");
        }
    }

    #[test]
    fn a_page_seldom_moves_it_wherever_the_count_stands() {
        for before in [0, 490, 690, 980, 990, 5990] {
            let moves = |_: &u32| {
                let mut count = Stepped::new(1000);
                count.follow(before) != count.follow(before + 20)
            };
            // 400 are expected, give or take 20.
            let moved = (0..20_000).filter(moves).count();
            assert!((260..540).contains(&moved), "after {before}: {moved}");
        }
    }

    #[test]
    fn a_count_that_catches_up_is_whole_steps_and_never_a_step_behind() {
        for paces in [&[Pace::CatchUp][..], &[Pace::CatchUp, Pace::Clock]] {
            let mut count = SteppedUsage::below(STEP, &usage(0));
            for exact in (0..40 * STEP).step_by(STEP as usize / 17) {
                for &pace in paces {
                    count.follow(&usage(exact), None, pace);
                }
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
        let moves = |pace| {
            (0..5000)
                .filter(|_| {
                    SteppedUsage::below(STEP, &usage(0)).follow(&usage(STEP / 5), None, pace)
                })
                .count()
        };
        assert_eq!(moves(Pace::CatchUp), 0);
        // 1,000 are expected, give or take 28.
        assert!((800..1200).contains(&moves(Pace::Clock)));
    }

    #[test]
    fn a_restart_finds_a_limit_spent_if_and_only_if_it_was() {
        for limit in [1000, STEP - 1, STEP, 3 * STEP + 7] {
            let mut count = SteppedUsage::below(STEP, &usage(0));
            for exact in [limit / 2, limit - 1, limit, limit + 1] {
                count.follow(&usage(exact), Some(limit), Pace::Clock);
                assert_eq!(count.shown().bytes >= limit, exact >= limit);
                assert!(count.shown().bytes + STEP > exact);
            }
            count.follow(&Usage { resets_at: 2, ..usage(0) }, Some(limit), Pace::CatchUp);
            assert_eq!(count.shown().bytes, 0);
        }
    }

    #[test]
    fn a_stored_usage_holds_only_whole_steps_and_gets_its_month_back_from_a_wrong_clock() {
        const MID_DECEMBER: u64 = 1_797_292_800;
        let mut file = Usage::default();
        for (days, bytes) in [(0, 7 * STEP + 123), (400, STEP + 45), (1, 6)] {
            let mut exact = file.clone();
            exact.turn_to(MID_DECEMBER + days * 86_400);
            let mut stored = StoredUsage::resume(STEP, exact.clone());
            exact.add(bytes);
            stored.follow(&exact, None, Pace::CatchUp);
            file = stored.shown().clone();
            let months = serde_json::to_value(&file.other_months).unwrap();
            let months = months.as_array().unwrap().iter();
            let mut counts = months.flat_map(|month| [&month["bytes"], &month["bytes_since"]]);
            assert!(counts.all(|count| count.as_u64().unwrap().is_multiple_of(STEP)), "{file:?}");
        }
        assert_eq!(file.bytes, 8 * STEP);
    }

    #[test]
    fn a_new_billing_day_takes_no_step() {
        let mut count = SteppedUsage::below(STEP, &usage(STEP));
        count.follow_dates(&Usage { resets_at: 2, ..usage(3 * STEP) });
        assert_eq!(count.shown(), Usage { resets_at: 2, ..usage(STEP) });
    }
}
