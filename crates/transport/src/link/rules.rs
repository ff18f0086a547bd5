//! What a bridge gives each new link. A link keeps what it was given.

use atamaraw_proto::shaper::{FRAME_LEN, Limits, SECOND};

use super::admission::Capacity;

/// The operator's limits on links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rules {
    pub limits: Limits,
    pub capacity: Capacity,
    /// Bytes a second in each direction, for all links together.
    pub total_rate: Option<u64>,
    pub allows_unshaped: bool,
}

impl Rules {
    /// The limits of a new link, if the open ones have been promised `promised` bytes a second.
    ///
    /// A share of the rate that is in use would tell each client what the others are doing, and could
    /// be kept only by slowing their open segments.
    pub fn limits_beside(&self, promised: u64) -> Option<Limits> {
        let Some(total) = self.total_rate else { return Some(self.limits) };
        let even = (total / self.capacity.connections.max(1) as u64).max(USEFUL_SHARE);
        let wanted =
            even.min(total).min(rate_of(&self.limits, true).max(rate_of(&self.limits, false)));
        let share = wanted.min(total.saturating_sub(promised));
        (share >= wanted.div_ceil(4).max(FRAME_LEN as u64)).then(|| Limits {
            min_interval: self.limits.min_interval.max((FRAME_LEN as u64 * SECOND).div_ceil(share)),
            bytes_per_second: self.limits.bytes_per_second.map(|rate| rate.min(share)),
        })
    }
}

/// The most bytes a second that these limits allow in either direction.
pub fn rate_of(limits: &Limits, has_records: bool) -> u64 {
    let [up, down] = limits.bytes_per_second;
    if has_records { up.max(down) } else { FRAME_LEN as u64 * SECOND / limits.min_interval.max(1) }
}

/// Enough for every profile of single frames. Fewer links are better than links too slow for a page.
const USEFUL_SHARE: u64 = 500_000;

#[cfg(test)]
mod tests {
    use super::*;

    fn shares(total: u64, connections: usize, has_records: bool) -> Vec<u64> {
        let capacity = Capacity { connections, ..Capacity::default() };
        let rules = Rules { total_rate: Some(total), capacity, ..Rules::default() };
        let mut shares = Vec::new();
        while let Some(limits) = rules.limits_beside(shares.iter().sum()) {
            shares.push(rate_of(&limits, has_records));
        }
        shares
    }

    #[test]
    fn links_get_even_shares_and_together_never_more_than_the_total() {
        assert_eq!(shares(6_000_000, 3, true), [2_000_000; 3]);
        assert_eq!(shares(1_200_000, 1000, true), [500_000, 500_000, 200_000]);
        assert_eq!(shares(1_100_000, 1000, true), [500_000; 2]);
        for total in [1000, 77_777, 1_234_567, 100_000_000] {
            for (connections, has_records) in [(1, true), (7, false), (1000, true), (1000, false)] {
                let sum: u64 = shares(total, connections, has_records).iter().sum();
                assert!((total / 2..=total).contains(&sum), "{sum} of {total}");
            }
        }
    }
}
