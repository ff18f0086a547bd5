//! The count of paths: in how many ways one opening can look, from the plan alone.
//!
//! With S paths, nobody who watches one opening names one of N equally likely pages more often than
//! S/N. Every edge is taken to be possible, so the count holds whatever the gauges read.

use std::collections::{BTreeMap, BTreeSet};

use super::graph::{Length, Plan};
use super::position::Position;
use crate::units::Micros;

impl Plan {
    /// The most paths that any one opening can take in its first `horizon`, each as far as its
    /// return to rest. The plan must be valid.
    ///
    /// `None` means that there are too many to count, as when they need more than 128 bits.
    pub fn paths(&self, horizon: Micros) -> Option<u128> {
        let openings = self.states.iter().filter_map(|state| state.opening.as_ref());
        let roots = BTreeSet::from_iter(openings.map(|opening| opening.to).chain([0]));
        let counts_frames = self.states_before_a_multiple();
        let mut steps_left = MOST_STEPS;
        let mut most = 0;
        for root in roots {
            most = most.max(self.paths_from(root, horizon, &counts_frames, &mut steps_left)?);
        }
        Some(most)
    }

    /// Goes forward in time. Paths that reach one state at one position have the same futures, so
    /// they go on as one entry with their number.
    fn paths_from(
        &self,
        root: usize,
        horizon: Micros,
        counts_frames: &[bool],
        steps_left: &mut u64,
    ) -> Option<u128> {
        let mut open = BTreeMap::from([((Position::opening(0), root), 1u128)]);
        let mut total = 1u128;
        while let Some(((start, index), paths)) = open.pop_first() {
            let state = &self.states[index];
            let end = start.after(state);
            if state.is_resting() || end.time >= horizon {
                continue;
            }
            let followers = state.followers();
            *steps_left = steps_left.checked_sub(followers.len() as u64)?;
            total = total.checked_add(paths.checked_mul(followers.len() as u128 - 1)?)?;
            for follower in followers {
                let end = if counts_frames[follower] { end } else { Position::opening(end.time) };
                *open.entry((end, follower)).or_default() += paths;
            }
        }
        Some(total)
    }

    /// For each state, whether a path from it may yet end a state on a multiple of frames. From any
    /// other state only the time matters, so far more paths can go on as one.
    fn states_before_a_multiple(&self) -> Vec<bool> {
        let mut predecessors = vec![Vec::new(); self.states.len()];
        let mut found = Vec::new();
        for (index, state) in self.states.iter().enumerate() {
            state.followers().into_iter().for_each(|follower| predecessors[follower].push(index));
            if matches!(state.length, Length::Multiple(_)) {
                found.push(index);
            }
        }
        let mut is_before = vec![false; self.states.len()];
        while let Some(index) = found.pop() {
            if !std::mem::replace(&mut is_before[index], true) {
                found.extend(&predecessors[index]);
            }
        }
        is_before
    }
}

/// This keeps a count to about a second, whatever the plan.
const MOST_STEPS: u64 = 10_000_000;
