//! Remembers recent handshakes, so that a recorded one gets no answer.

use std::collections::{HashSet, VecDeque};

/// Only handshakes made with the bridge's keys enter, so a stranger cannot flush it.
#[derive(Debug)]
pub struct ReplayCache {
    capacity: usize,
    seen: HashSet<Mark>,
    in_order: VecDeque<Seen>,
}

/// A handshake that has been answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seen {
    /// The start of the handshake's ephemeral key.
    pub mark: Mark,
    /// The Unix time after which the clock check refuses it anyway.
    pub expires: u64,
}

/// Half of the client's ephemeral key: too long for two honest clients to share.
pub type Mark = [u8; 16];

impl ReplayCache {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, seen: HashSet::new(), in_order: VecDeque::new() }
    }

    /// Returns whether the handshake is new. When full, the cache forgets its oldest.
    ///
    /// `now` may be a clock that has jumped ahead and will come back, so the newest quarter stays
    /// even if it seems to have expired.
    pub fn admit(&mut self, handshake: Seen, now: u64) -> bool {
        if self.seen.contains(&handshake.mark) {
            return false;
        }
        while let Some(&oldest) = self.in_order.front()
            && self.in_order.len() >= self.capacity / if oldest.expires < now { 4 } else { 1 }
        {
            self.in_order.pop_front();
            self.seen.remove(&oldest.mark);
        }
        self.in_order.push_back(handshake);
        self.seen.insert(handshake.mark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_is_bounded_and_keeps_the_newest() {
        let mut cache = ReplayCache::new(3);
        assert!((0..10).all(|n| cache.admit(Seen { mark: [n; 16], expires: 100 }, 0)));
        assert_eq!(cache.seen.len(), 3);
        assert!((7..10).all(|n| !cache.admit(Seen { mark: [n; 16], expires: 100 }, 0)));
    }

    #[test]
    fn a_clock_that_jumps_ahead_and_back_lets_no_recent_handshake_in_again() {
        let (mut cache, seen) =
            (ReplayCache::new(40), |n, expires| Seen { mark: [n; 16], expires });
        assert!((0..30).all(|n| cache.admit(seen(n, 100), 0)));
        assert!(cache.admit(seen(30, 9100), 9000));
        assert_eq!(cache.seen.len(), 10);
        assert!((21..30).all(|n| !cache.admit(seen(n, 100), 0)));
    }
}
