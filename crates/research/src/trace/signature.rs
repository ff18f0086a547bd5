//! What an observer learns from a load: the time and direction of every frame.

use atamaraw_proto::shaper::{Direction, Micros};

/// The frames' times, as runs of equal gaps. Two loads have equal signatures exactly when their
/// frames have equal times and directions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Signature {
    runs: [Vec<Run>; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Run {
    last: Micros,
    gap: Micros,
    frames: u64,
}

impl Signature {
    /// Adds a frame, no earlier than the last of its direction.
    pub fn push(&mut self, time: Micros, direction: Direction) {
        let runs = &mut self.runs[direction as usize];
        let gap = time - runs.last().map_or(0, |run| run.last);
        match runs.last_mut() {
            Some(run) if run.gap == gap => {
                run.last = time;
                run.frames += 1;
            }
            _ => runs.push(Run { last: time, gap, frames: 1 }),
        }
    }

    /// Adds `count` frames, `gap` apart.
    pub fn push_run(&mut self, first: Micros, gap: Micros, count: u64, direction: Direction) {
        (0..count.min(2)).for_each(|index| self.push(first + index * gap, direction));
        if let Some(run) = self.runs[direction as usize].last_mut().filter(|_| count > 2) {
            run.last += (count - 2) * gap;
            run.frames += count - 2;
        }
    }

    /// The number of frames in one direction.
    pub fn frames(&self, direction: Direction) -> u64 {
        self.runs[direction as usize].iter().map(|run| run.frames).sum()
    }
}
