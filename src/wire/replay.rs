//! Remembers recent handshakes, so that a recorded one gets no answer.

use std::collections::{HashSet, VecDeque};

/// Only handshakes made with the bridge's keys enter, so a stranger cannot flush it.
#[derive(Debug)]
pub struct ReplayCache {
    capacity: usize,
    seen: HashSet<Mark>,
    /// With the Unix time after which the clock check refuses each anyway.
    in_order: VecDeque<(Mark, u64)>,
}

/// Half of the client's ephemeral key: too long for two honest clients to share.
pub type Mark = [u8; 16];

impl ReplayCache {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, seen: HashSet::new(), in_order: VecDeque::new() }
    }

    /// Returns whether the handshake is new. When full, the cache forgets its oldest.
    pub fn admit(&mut self, mark: Mark, expires: u64, now: u64) -> bool {
        if self.seen.contains(&mark) {
            return false;
        }
        while let Some(&(oldest, expiry)) = self.in_order.front()
            && (expiry < now || self.in_order.len() >= self.capacity)
        {
            self.in_order.pop_front();
            self.seen.remove(&oldest);
        }
        self.in_order.push_back((mark, expires));
        self.seen.insert(mark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_is_bounded_and_keeps_the_newest() {
        let mut cache = ReplayCache::new(3);
        assert!((0..10).all(|n| cache.admit([n; 16], 100, 0)));
        assert_eq!(cache.seen.len(), 3);
        assert!((7..10).all(|n| !cache.admit([n; 16], 100, 0)));
    }
}
