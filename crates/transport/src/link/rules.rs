//! What a bridge gives each new link. A link keeps what it was given.

use atamaraw_proto::shaper::{Limits, record_len};

use super::admission::Capacity;

/// The operator's limits on links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rules {
    /// The most that any one link may have.
    pub limits: Limits,
    /// How many links and handshakes there may be at once.
    pub capacity: Capacity,
    /// Bytes a second in each direction, for all links together.
    pub total_rate: Option<u64>,
    /// Whether a client may ask for a link without a defence.
    pub allows_unshaped: bool,
}

impl Rules {
    /// The limits of a new link, if the open ones have been promised `promised` bytes a second.
    ///
    /// A share of the rate that is in use would tell each client what the others are doing, and could
    /// be kept only by slowing their open paths.
    pub fn limits_beside(&self, promised: u64) -> Option<Limits> {
        let Some(total) = self.total_rate else { return Some(self.limits) };
        let even = (total / self.capacity.connections.max(1) as u64).max(USEFUL_SHARE);
        let wanted = even.min(total).min(rate_of(&self.limits));
        let share = wanted.min(total.saturating_sub(promised));
        let bytes_per_second = self.limits.bytes_per_second.map(|rate| rate.min(share));
        (share >= wanted.div_ceil(4).max(record_len(1) as u64))
            .then_some(Limits { bytes_per_second })
    }
}

/// The most bytes a second that these limits allow in either direction.
pub fn rate_of(limits: &Limits) -> u64 {
    let [up, down] = limits.bytes_per_second;
    up.max(down)
}

/// This is enough for every profile of 2014. Fewer links are better than links too slow for a page.
const USEFUL_SHARE: u64 = 500_000;

#[cfg(test)]
mod tests {
    use super::*;

    fn shares(total: u64, connections: usize) -> Vec<u64> {
        let capacity = Capacity { connections, ..Capacity::default() };
        let rules = Rules { total_rate: Some(total), capacity, ..Rules::default() };
        let mut shares = Vec::new();
        while let Some(limits) = rules.limits_beside(shares.iter().sum()) {
            shares.push(rate_of(&limits));
        }
        shares
    }

    #[test]
    fn links_get_even_shares_and_together_never_more_than_the_total() {
        assert_eq!(shares(6_000_000, 3), [2_000_000; 3]);
        assert_eq!(shares(1_200_000, 1000), [500_000, 500_000, 200_000]);
        assert_eq!(shares(1_100_000, 1000), [500_000; 2]);
        for total in [1000, 77_777, 1_234_567, 100_000_000] {
            for connections in [1, 7, 1000] {
                let sum: u64 = shares(total, connections).iter().sum();
                assert!((total / 2..=total).contains(&sum), "{sum} of {total}");
            }
        }
    }
}
