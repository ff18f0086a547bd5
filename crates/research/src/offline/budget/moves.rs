//! Random changes to a draft plan.

use std::ops::RangeInclusive;

use atamaraw_proto::shaper::{Fork, Micros, Rates, SECOND, Stage, StageStop, Staged, Track};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::shape::{Draft, SearchSpace, TENTH};

/// The loads whose result a change can alter.
#[derive(Clone, Copy, Debug)]
pub enum Reach {
    /// Those that used any of these tracks.
    Tracks(u128),
    Resumed,
    All,
}

pub struct Mover<'a> {
    pub space: &'a SearchSpace,
    pub chance: ChaCha8Rng,
}

impl Mover<'_> {
    /// Changes something that matters to the loads, given the tracks that they use.
    pub fn change(&mut self, draft: &mut Draft, tracks_used: u128) -> Reach {
        let places =
            (0..draft.stages.len()).flat_map(|s| (0..Staged::MAX_TRACKS).map(move |t| (s, t)));
        let used: Vec<_> = places.filter(|&(s, t)| tracks_used & Staged::bit(s, t) != 0).collect();
        let &(stage, number) = used.choose(&mut self.chance).unwrap_or(&(0, 0));
        let is_last = stage + 1 == draft.stages.len();
        let track = &mut draft.stages[stage].tracks[number];
        match self.chance.random_range(0..100) {
            0..30 => track.rates = self.vary_rates(track.rates),
            30..45 => self.vary_stop(track, is_last),
            45..60 => self.vary_fork(track),
            60..65 => track.next = self.any_track(),
            65..75 => self.branch(draft, stage, number, tracks_used),
            75..80 => return self.vary_track_onward(draft, stage, number),
            80..90 => return self.move_checkpoint(draft, stage),
            90..93 => {
                draft.stages[stage].resume = self.any_track();
                return Reach::Resumed;
            }
            93..95 => return self.vary_cooling(draft),
            _ => return self.split_or_merge(draft, stage),
        }
        Reach::Tracks(Staged::bit(stage, number))
    }

    fn vary_rates(&mut self, rates: Rates) -> Rates {
        let (factor, slowest) = (self.factor(), self.space.slowest);
        let (up, down) = match self.chance.random_range(0..3) {
            0 => (factor, 1.0),
            1 => (1.0, factor),
            _ => (factor, factor),
        };
        let scaled = |interval, factor, slowest: Micros| {
            scale(interval, factor, 100, SearchSpace::FASTEST.min(slowest)..=slowest)
        };
        Rates { up: scaled(rates.up, up, slowest.up), down: scaled(rates.down, down, slowest.down) }
    }

    fn vary_stop(&mut self, track: &mut Track, is_last: bool) {
        let (factor, quiet) = (self.factor(), self.space.quiet.clone());
        let Some(rule) = &mut track.stop else {
            track.stop =
                Some(StageStop { quiet: scale(SECOND, factor, TENTH, quiet), growth: u64::MAX });
            return;
        };
        match self.chance.random_range(0..8) {
            // The last stage must always be able to stop.
            0..2 if !is_last => track.stop = None,
            2 if !is_last && rule.growth == u64::MAX => {
                rule.growth = self.chance.random_range(5..400)
            }
            2 => rule.growth = u64::MAX,
            3 if rule.growth < u64::MAX => {
                rule.growth = scale(rule.growth + 1, factor, 1, 0..=100_000)
            }
            _ => {
                rule.quiet = scale(rule.quiet + TENTH, factor, TENTH, quiet.clone())
                    .saturating_sub(TENTH)
                    .max(*quiet.start())
            }
        }
    }

    fn vary_fork(&mut self, track: &mut Track) {
        let factor = self.factor();
        let Some(fork) = &mut track.fork else {
            track.fork = Some(self.any_fork());
            return;
        };
        match self.chance.random_range(0..10) {
            0 => track.fork = None,
            1 => fork.track = self.any_track(),
            2 if fork.demand == 0 => fork.demand = self.chance.random_range(100..3000),
            2 => fork.demand = 0,
            3 if fork.demand > 0 => fork.demand = scale(fork.demand, factor, 1, 1..=100_000),
            3..6 => fork.up_backlog = scale(fork.up_backlog, factor, 1, 2..=FULL_QUEUE),
            _ => {
                fork.down_backlog = scale(fork.down_backlog + 2, factor, 1, 2..=FULL_QUEUE + 2) - 2
            }
        }
    }

    /// Gives some of this track's loads a track of their own in the next stage.
    fn branch(&mut self, draft: &mut Draft, stage: usize, number: usize, tracks_used: u128) {
        let onward = (stage + 1).min(draft.stages.len() - 1);
        let is_spare = |&track: &usize| tracks_used & Staged::bit(onward, track) == 0;
        let Some(spare) = (0..Staged::MAX_TRACKS).find(is_spare) else { return };
        let mut track = draft.stages[stage].tracks[number];
        let model = match (&mut track.fork, self.chance.random_bool(0.5)) {
            (Some(fork), true) => std::mem::replace(&mut fork.track, spare),
            (None, true) => {
                track.fork = Some(Fork { track: spare, ..self.any_fork() });
                track.next
            }
            (_, false) => std::mem::replace(&mut track.next, spare),
        };
        let mut copy = draft.stages[onward].tracks[model];
        match self.chance.random_range(0..4) {
            0 => self.vary_stop(&mut copy, onward + 1 == draft.stages.len()),
            1 => self.vary_fork(&mut copy),
            _ => copy.rates = self.vary_rates(copy.rates),
        }
        draft.stages[stage].tracks[number] = track;
        draft.stages[onward].tracks[spare] = copy;
    }

    /// Changes a track and its successors alike, since a change of rate between them is free of
    /// leaks but a difference between two paths is not.
    fn vary_track_onward(&mut self, draft: &mut Draft, stage: usize, mut number: usize) -> Reach {
        let rates = self.vary_rates(draft.stages[stage].tracks[number].rates);
        let mut reach = 0;
        for stage in (stage..draft.stages.len()).take(self.chance.random_range(2..5)) {
            let track = &mut draft.stages[stage].tracks[number];
            track.rates = rates;
            reach |= Staged::bit(stage, number);
            number = track.next;
        }
        Reach::Tracks(reach)
    }

    fn move_checkpoint(&mut self, draft: &mut Draft, stage: usize) -> Reach {
        let old = draft.stages[stage].length;
        let new = scale(old, self.factor().sqrt(), TENTH, self.space.lengths.clone());
        draft.stages[stage].length = new;
        if let Some(next) = draft.stages.get_mut(stage + 1).filter(|_| self.chance.random_bool(0.6))
        {
            next.length = scale(
                (next.length + old).saturating_sub(new),
                1.0,
                TENTH,
                self.space.lengths.clone(),
            );
        }
        from_stage(stage)
    }

    fn vary_cooling(&mut self, draft: &mut Draft) -> Reach {
        let (factor, cooling) = (self.factor(), &mut draft.cooling);
        let longest_wait = self.space.max_resume_wait;
        match self.chance.random_range(0..3) {
            0 => {
                cooling.ticks =
                    scale(cooling.ticks.into(), factor, 1, longest_wait.max(10).into()..=60) as u32
            }
            1 => cooling.resume_every = self.chance.random_range(1..=longest_wait),
            _ => {
                cooling.stragglers =
                    (scale(u64::from(cooling.stragglers) + 2, factor, 1, 2..=22) - 2) as u32
            }
        }
        Reach::All
    }

    /// A split changes no load's result by itself, but makes room for a checkpoint.
    fn split_or_merge(&mut self, draft: &mut Draft, index: usize) -> Reach {
        let (shortest, longest) = self.space.lengths.clone().into_inner();
        let stage = draft.stages[index].clone();
        if self.chance.random_bool(0.5)
            && draft.stages.len() < SearchSpace::MAX_STAGES
            && stage.length >= 2 * shortest
        {
            let length =
                self.chance.random_range(shortest..=stage.length - shortest) / TENTH * TENTH;
            let pass_on =
                |(next, track): (usize, &Track)| Track { stop: None, fork: None, next, ..*track };
            let tracks = stage.tracks.iter().enumerate().map(pass_on).collect();
            draft.stages[index].length -= length;
            draft.stages.insert(index, Stage { length, tracks, ..stage });
        } else if index + 1 < draft.stages.len() {
            let later = draft.stages.remove(index + 1);
            let merged = &mut draft.stages[index];
            merged.length = longest.min(stage.length + later.length);
            for track in &mut merged.tracks {
                *track = Track { rates: track.rates, ..later.tracks[track.next] };
            }
        }
        from_stage(index)
    }

    fn any_fork(&mut self) -> Fork {
        Fork {
            up_backlog: self.chance.random_range(20..=FULL_QUEUE),
            down_backlog: self.chance.random_range(1..=FULL_QUEUE + 60).min(FULL_QUEUE),
            demand: 0,
            track: self.any_track(),
        }
    }

    fn any_track(&mut self) -> usize {
        self.chance.random_range(0..Staged::MAX_TRACKS)
    }

    /// Near 1 as a rule, and now and then as far as a third or three times.
    fn factor(&mut self) -> f64 {
        let spread = [0.12, 0.35, 1.1][self.chance.random_range(0..3)];
        f64::exp(self.chance.random_range(-spread..spread))
    }
}

fn from_stage(stage: usize) -> Reach {
    Reach::Tracks(!(Staged::bit(stage, 0) - 1))
}

fn scale(value: u64, factor: f64, unit: u64, range: RangeInclusive<u64>) -> u64 {
    ((value as f64 * factor / unit as f64).round() as u64 * unit)
        .clamp(*range.start(), *range.end())
}

/// A little under the queue's limit, since a real queue is refilled in bytes and not at once.
const FULL_QUEUE: u64 = 250;
