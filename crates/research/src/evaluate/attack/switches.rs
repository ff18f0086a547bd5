//! Reads the changes of rate from a load's frames: all that the τ-aware attacker looks at.

use atamaraw_proto::shaper::{Cell, Direction, Micros, SECOND};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Switch {
    pub direction: Direction,
    pub time: Micros,
    pub interval: Micros,
}

/// Stops, the beat of rest and resumes are no change of rate, so nothing here tells a load's length.
pub fn switches(frames: &[Cell]) -> Vec<Switch> {
    let mut switches = Vec::new();
    for direction in [Direction::Up, Direction::Down] {
        let own = frames.iter().filter(|frame| frame.direction() == direction);
        let gaps = own.clone().zip(own.skip(1)).map(|(frame, next)| Switch {
            direction,
            time: frame.time(),
            interval: next.time() - frame.time(),
        });
        let gaps: Vec<_> = gaps.collect();
        let runs = gaps.chunk_by(|a, b| a.interval == b.interval);
        let shaped = runs.filter(|run| run.len() >= STEADY_GAPS && run[0].interval != BEAT);
        let mut rates: Vec<_> = shaped.map(|run| run[0]).collect();
        rates.dedup_by_key(|rate| rate.interval);
        switches.extend(rates.into_iter().skip(1));
    }
    switches
}

/// Fewer equal gaps may be the odd ones around a stop or a switch.
const STEADY_GAPS: usize = 3;
const BEAT: Micros = SECOND;
