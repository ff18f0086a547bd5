//! A count that follows an exact one in large steps.

/// Each step is taken at a secret point within it, drawn afresh. So the count is right on average
/// and never a whole step out, and `n` more move it with a chance of at most `n / step`. With plain
/// rounding, whoever knew the count to be just short of a step could weigh the next page.
pub struct Coarse {
    step: u64,
    shown: u64,
    next_at: u64,
}

impl Coarse {
    pub fn new(step: u64) -> Self {
        Self { step, shown: 0, next_at: rand::random_range(1..=step) }
    }

    pub fn follow(&mut self, exact: u64) -> u64 {
        while exact >= self.next_at {
            self.shown += self.step;
            self.next_at = self.shown + rand::random_range(1..=self.step);
        }
        self.shown
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_shows_whole_steps_and_stays_within_one() {
        let mut count = Coarse::new(1000);
        assert_eq!(count.follow(0), 0);
        for exact in (0..100_000).step_by(37).chain([1_000_000]) {
            let shown = count.follow(exact);
            assert!(shown.is_multiple_of(1000) && shown.abs_diff(exact) < 1000, "{exact}: {shown}");
        }
    }

    #[test]
    fn a_page_seldom_moves_it_wherever_the_count_stands() {
        for before in [0, 490, 980, 990, 5990] {
            let moves = |_: &u32| {
                let mut count = Coarse::new(1000);
                count.follow(before) != count.follow(before + 20)
            };
            // 400 are expected, give or take 20.
            let moved = (0..20_000).filter(moves).count();
            assert!((260..540).contains(&moved), "after {before}: {moved}");
        }
    }
}
