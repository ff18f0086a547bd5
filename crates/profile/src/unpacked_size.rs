//! Works out the memory that a profile's files would take, before any of it is asked for.
//!
//! One byte of `models.bin` can stand for a whole list, and eight of JSON for a whole map. serde has
//! no limit of its own, and running out of memory cannot be caught.

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::classify::{DecisionNode, DecisionTree, Forest, SiteModels};

/// Refuses models that would take more than `limit` bytes, together with a network of this size.
pub fn check_models(models: &[u8], network: usize, limit: u64) -> Result<()> {
    let mut walk = Walk { bytes: models, size: 0, limit };
    walk.charge(network as u64, NETWORK_COPIES)?;
    walk.models()
}

/// Counts punctuation, even inside strings, which is enough to bound what a parser builds.
pub fn check_manifest(json: &[u8]) -> Result<()> {
    let count = |marks: &[u8]| json.iter().filter(|byte| marks.contains(byte)).count();
    ensure!(count(b"{") <= MAX_OBJECTS, "it has too many objects; the limit is {MAX_OBJECTS}");
    ensure!(count(b",[") <= MAX_VALUES, "it has too many values; the limit is {MAX_VALUES}");
    Ok(())
}

/// Passes over the fields of [`crate::classify::Models`] in their stored order.
struct Walk<'a> {
    bytes: &'a [u8],
    size: u64,
    limit: u64,
}

impl<'a> Walk<'a> {
    fn models(&mut self) -> Result<()> {
        self.flat_list::<u8>(1)?;
        // The network's checksum and parameters, and its windows' span and count.
        self.take::<([u8; 32], u64, u64, u64)>()?;
        // The centroids and radii, which a loaded classifier holds a second time.
        self.list(2 * size_of::<Vec<f32>>(), |walk| walk.flat_list::<f32>(2 * size_of::<f32>()))?;
        self.flat_list::<f32>(2 * size_of::<f32>())?;
        self.take::<f32>()?;
        self.list(size_of::<SiteModels>(), Self::site)
    }

    fn site(&mut self) -> Result<()> {
        self.take::<u64>()?;
        self.flat_list::<u64>(size_of::<usize>())?;
        // A map's nodes may be half empty, and its first has room for eleven entries.
        let entry = size_of::<(u64, Forest)>();
        self.charge(11, entry)?;
        self.list(2 * entry, |walk| walk.take::<u64>().and_then(|_| walk.forest()))?;
        self.forest()
    }

    fn forest(&mut self) -> Result<()> {
        self.take::<u32>()?;
        self.list(size_of::<DecisionTree>(), |walk| {
            walk.flat_list::<u8>(size_of::<DecisionNode>())?;
            walk.flat_list::<f32>(size_of::<f32>())?;
            walk.flat_list::<u32>(size_of::<u32>())?;
            walk.flat_list::<(u32, u32)>(size_of::<(u32, u32)>())
        })
    }

    fn flat_list<T: Deserialize<'a>>(&mut self, item_size: usize) -> Result<()> {
        self.list(item_size, |walk| walk.take::<T>().map(drop))
    }

    fn list(&mut self, item_size: usize, item: impl Fn(&mut Self) -> Result<()>) -> Result<()> {
        let length: u64 = self.take()?;
        ensure!(length <= self.bytes.len() as u64, "it is damaged or cut short");
        self.charge(length, item_size)?;
        self.charge(length.min(1), ALLOCATION)?;
        (0..length).try_for_each(|_| item(self))
    }

    fn take<T: Deserialize<'a>>(&mut self) -> Result<T> {
        let value;
        (value, self.bytes) = postcard::take_from_bytes(self.bytes)?;
        Ok(value)
    }

    fn charge(&mut self, count: u64, item_size: usize) -> Result<()> {
        self.size = self.size.saturating_add(count.saturating_mul(item_size as u64));
        ensure!(
            self.size <= self.limit,
            "with the network, it would unpack to more than the limit of {} bytes; \
             --max-profile-size raises that to half of its own value",
            self.limit
        );
        Ok(())
    }
}

/// As it is read, parsed, written out afresh and loaded.
const NETWORK_COPIES: usize = 4;
/// What an allocator may add to each block.
const ALLOCATION: usize = 24;
/// Each is over a hundred times what `adaptive` has.
const MAX_OBJECTS: usize = 100_000;
const MAX_VALUES: usize = 1_000_000;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_walk_follows_the_stored_models_to_their_end_and_counts_their_nodes() {
        let bytes = include_bytes!("../models/adaptive/models.bin");
        let mut walk = Walk { bytes, size: 0, limit: u64::MAX };
        walk.models().unwrap();
        assert!(walk.bytes.is_empty());
        // A split and a leaf take 6 bytes in the file and 24 in memory.
        assert!((4..10).contains(&(walk.size / bytes.len() as u64)), "{}", walk.size);
    }
}
