//! The plan that a search starts from, and the tidying of the one that it ends with.

use std::ops::RangeInclusive;

use atamaraw_proto::shaper::{
    Cooling, Fork, MILLISECOND, Micros, Plan, Rates, SECOND, Stage, StageStop, Staged, Track,
};

use super::Settings;

/// A plan in the making. Every stage has all of its tracks, in use or spare.
#[derive(Clone, Debug, PartialEq)]
pub struct Draft {
    pub stages: Vec<Stage>,
    pub cooling: Cooling,
}

/// The ranges that a search may use.
#[derive(Clone, Debug)]
pub struct SearchSpace {
    pub slowest: Rates,
    pub lengths: RangeInclusive<Micros>,
    pub quiet: RangeInclusive<Micros>,
    pub max_resume_wait: u32,
    ignore_lone_cells: bool,
    blank: Plan,
}

impl SearchSpace {
    /// Within what a bridge allows by default, with room for the bulk tier above.
    pub const FASTEST: Micros = 2 * MILLISECOND;
    pub const MAX_STAGES: usize = 20;

    pub fn new(settings: &Settings) -> Self {
        let slowest = settings.floor.slowest();
        let lead = Plan::lead_for(slowest.up);
        Self {
            slowest,
            lengths: (lead + SECOND / 2).next_multiple_of(TENTH)..=60 * SECOND,
            quiet: (settings.min_quiet * SECOND as f64) as Micros..=10 * SECOND,
            max_resume_wait: settings.max_resume_wait,
            ignore_lone_cells: settings.ignore_lone_cells,
            blank: Plan { lead, bulk: settings.bulk.tier(), ..Plan::tamaraw(slowest, 1) },
        }
    }

    pub fn plan(&self, draft: &Draft) -> Plan {
        let (stages, ignore_lone_cells) = (draft.stages.clone(), self.ignore_lone_cells);
        let stages = Some(Staged { stages, ignore_lone_cells });
        Plan { stages, rates: None, stop: None, cooling: draft.cooling, ..self.blank.clone() }
    }

    /// The slowest rates, and a fast pair for a full queue, over stages that grow to cover
    /// several times the `duration` of a mean load.
    pub fn first_draft(&self, duration: Micros) -> Draft {
        let fast = Rates {
            up: self.slowest.up.min(40 * MILLISECOND),
            down: self.slowest.down.min(6 * MILLISECOND),
        };
        let stage = |index: i32| {
            let length = (duration as f64 * 0.17 * 1.15f64.powi(index)) as Micros / TENTH * TENTH;
            let stop = StageStop { quiet: SECOND.max(*self.quiet.start()), growth: u64::MAX };
            let fork = Fork { up_backlog: 200, down_backlog: 200, demand: 0, track: 1 };
            let track = |number| Track {
                rates: if number == 1 { fast } else { self.slowest },
                stop: (index > 0).then_some(stop),
                fork: (index % 3 == 1 || number == 1).then_some(fork),
                next: 0,
            };
            let length = length.clamp(*self.lengths.start(), *self.lengths.end());
            Stage { length, tracks: (0..Staged::MAX_TRACKS).map(track).collect(), resume: 0 }
        };
        let cooling = Cooling { ticks: 20, resume_every: self.max_resume_wait, stragglers: 8 };
        Draft { stages: (0..11).map(stage).collect(), cooling }
    }

    /// Plans of one pair of rates and no early stop, at several speeds and lengths.
    pub fn plain_drafts(&self, longest_load: Micros) -> Vec<Draft> {
        let draft = |down: Micros, stretch: u64| {
            let down = self.slowest.down.min(down * MILLISECOND);
            let rates = Rates { up: self.slowest.up.min(4 * down), down };
            let length = ((stretch * longest_load + 4 * SECOND) / 8).next_multiple_of(TENTH);
            let length = length.clamp(*self.lengths.start(), *self.lengths.end());
            let stop = StageStop { quiet: SECOND.max(*self.quiet.start()), growth: u64::MAX };
            let stage = |index| {
                let track =
                    Track { rates, stop: (index == 7).then_some(stop), fork: None, next: 0 };
                Stage { length, tracks: vec![track; Staged::MAX_TRACKS], resume: 0 }
            };
            Draft { stages: (0..8).map(stage).collect(), ..self.first_draft(0) }
        };
        [25, 16, 10, 6, 4, 2]
            .into_iter()
            .flat_map(|down| [1, 2, 4].map(|stretch| draft(down, stretch)))
            .collect()
    }
}

impl Draft {
    /// Drops the tracks and stages that no load has used, since nothing vouches for their rates.
    /// What led to a dropped track leads to the fastest that is left.
    pub fn pruned(&self, tracks_used: u128) -> Self {
        let kept = |stage: usize| -> Vec<usize> {
            (0..Staged::MAX_TRACKS)
                .filter(|&track| tracks_used & Staged::bit(stage, track) != 0)
                .collect()
        };
        let last = (0..self.stages.len()).rfind(|&stage| !kept(stage).is_empty()).unwrap_or(0);
        // A stage that every load slept through keeps one track.
        let kept: Vec<_> =
            (0..=last).map(kept).map(|k| if k.is_empty() { vec![0] } else { k }).collect();
        let renumber = |stage: usize, track: usize| {
            let speed = |place: &usize| self.stages[stage].tracks[kept[stage][*place]].rates.down;
            let fastest = (0..kept[stage].len()).min_by_key(speed);
            kept[stage].iter().position(|&other| other == track).or(fastest).unwrap_or(0)
        };
        let stage = |index: usize| {
            let (old, onward) = (&self.stages[index], last.min(index + 1));
            let track = |&number: &usize| {
                let Track { rates, stop, fork, next } = old.tracks[number];
                let next = renumber(onward, next);
                let fork = fork.map(|fork| Fork { track: renumber(onward, fork.track), ..fork });
                let stop = if index == last {
                    Some(stop.unwrap_or(LAST_RESORT).attainable())
                } else {
                    stop
                };
                Track { rates, stop, fork: fork.filter(|fork| fork.track != next), next }
            };
            let tracks = kept[index].iter().map(track).collect();
            Stage { length: old.length, tracks, resume: renumber(index, old.resume) }
        };
        Self { stages: (0..=last).map(stage).collect(), cooling: self.cooling }
    }
}

/// Checkpoints and quiet times fall on tenths of a second.
pub const TENTH: Micros = SECOND / 10;
const LAST_RESORT: StageStop = StageStop { quiet: 2 * SECOND, growth: u64::MAX };
