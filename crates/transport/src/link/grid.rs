//! Links of records share their wake-ups. So that no round grows long, they do so in groups, each
//! at its own offset on the grid. A link's group follows from the number of links alone.

use std::sync::Arc;

use atamaraw_proto::shaper::{MILLISECOND, Micros};

/// Each group's offset. Its members hold the other references.
pub struct Grid([Arc<Micros>; 10]);

impl Grid {
    pub fn new() -> Self {
        // The first few lie far apart.
        Self([0, 5, 2, 7, 4, 9, 1, 6, 3, 8].map(|offset| Arc::new(offset * MILLISECOND)))
    }

    /// What to add to the pacer's clock for a new link.
    pub fn join(&self) -> Arc<Micros> {
        let members = |group: &&Arc<Micros>| (Arc::strong_count(group) - 1).max(GROUP - 1);
        self.0.iter().min_by_key(members).unwrap_or(&self.0[0]).clone()
    }
}

/// A round of this many records takes about a millisecond.
const GROUP: usize = 40;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_fill_one_group_before_the_next_and_give_up_their_places() {
        let grid = Grid::new();
        let mut links: Vec<_> = (0..=GROUP).map(|_| grid.join()).collect();
        assert_eq!((*links[GROUP - 1], *links[GROUP]), (0, 5 * MILLISECOND));
        links.remove(0);
        assert_eq!(*grid.join(), 0);
    }
}
