//! Rates by stage, for budget plans: a few checkpoints on the segment's clock, and a small choice at each.

use serde::{Deserialize, Serialize};

use super::part::{Moment, Part, Proposal, View};
use crate::shaper::limits::{MAX_QUIET, PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{Micros, SECOND};

/// A segment opens on the first stage's first track. The last stage repeats, at doubling lengths.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Staged {
    pub stages: Vec<Stage>,
    /// Whether a quiet time runs on through one of the cells that an idle tor sends.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ignore_lone_cells: bool,
}

/// The time between two checkpoints, and the tracks on which a segment can pass it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stage {
    pub length: Micros,
    pub tracks: Vec<Track>,
    /// The track of a segment that resumes during this stage.
    pub resume: usize,
}

/// One choice of rates, with the rules for the checkpoint that ends it. So a decision depends on
/// the path so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Track {
    pub rates: Rates,
    pub stop: Option<StageStop>,
    pub fork: Option<Fork>,
    /// The next stage's track, unless the fork is taken.
    pub next: usize,
}

/// Holds if both queues have been empty for `quiet`, and at most `growth` frames of data entered
/// them during the stage.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StageStop {
    pub quiet: Micros,
    pub growth: u64,
}

/// Taken if either queue holds its backlog, and `demand` frames have entered them so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fork {
    pub up_backlog: u64,
    pub down_backlog: u64,
    pub demand: u64,
    pub track: usize,
}

impl StageStop {
    /// The nearest rule that an idle tor's lone cells cannot put off for ever.
    pub fn attainable(self) -> Self {
        Self { quiet: self.quiet.min(MAX_QUIET), growth: u64::MAX }
    }
}

impl Staged {
    /// The last stage stops doubling here, so that a long visit does not pad for as long again.
    pub const LONGEST_STAGE: Micros = 120 * SECOND;
    /// So that the tracks that a segment has used fit in a word.
    pub const MAX_STAGES: usize = 32;
    pub const MAX_TRACKS: usize = 4;

    /// Stands for one track in a set of tracks.
    pub fn bit(stage: usize, track: usize) -> u128 {
        1 << (stage * Self::MAX_TRACKS + track)
    }

    /// The paths through the checkpoints before `horizon`, each as far as its first stop.
    pub fn signatures(&self, horizon: Micros) -> Option<u128> {
        let length = self.stages[0].length;
        let mut progress = Progress { length, checkpoint: length, ..Progress::default() };
        let (mut paths, mut stopped) = ([0u128; Self::MAX_TRACKS], 0u128);
        paths[0] = 1;
        while progress.checkpoint < horizon {
            let tracks = &self.stages[progress.stage].tracks;
            for (track, count) in tracks.iter().zip(std::mem::take(&mut paths)) {
                stopped = stopped.checked_add(track.stop.map_or(0, |_| count))?;
                let fork = track.fork.map(|fork| fork.track).filter(|&fork| fork != track.next);
                for onward in fork.into_iter().chain([track.next]) {
                    paths[onward] = paths[onward].checked_add(count)?;
                }
            }
            progress.next_stage(self);
        }
        paths.into_iter().try_fold(stopped, u128::checked_add)
    }
}

impl Part for Staged {
    type Progress = Progress;

    fn validate(&self, lead: Micros) -> Result<(), PlanError> {
        within("the number of stages", self.stages.len() as u64, 1..=Self::MAX_STAGES as u64)?;
        for (index, stage) in self.stages.iter().enumerate() {
            within("a stage's length in µs", stage.length, lead + 1..=Self::LONGEST_STAGE)?;
            within(
                "a stage's number of tracks",
                stage.tracks.len() as u64,
                1..=Self::MAX_TRACKS as u64,
            )?;
            let onward = self.stages.get(index + 1).unwrap_or(stage).tracks.len();
            let leads_on = |track: &Track| {
                track.next < onward && track.fork.is_none_or(|fork| fork.track < onward)
            };
            require(
                stage.resume < stage.tracks.len() && stage.tracks.iter().all(leads_on),
                format_args!("stage {index} names a track that does not exist"),
            )?;
        }
        let can_stop = |track: &Track| track.stop.is_some_and(|rule| rule == rule.attainable());
        require(
            self.stages.last().is_some_and(|last| last.tracks.iter().all(can_stop)),
            "every track of the last stage needs a stop rule with at most 3 s of quiet and no limit \
             on growth, or padding may never end",
        )
    }

    fn possible_rates(&self) -> Vec<Rates> {
        self.stages.iter().flat_map(|stage| &stage.tracks).map(|track| track.rates).collect()
    }

    fn start(&self, progress: &mut Progress, view: &View, time: Micros, lead: Micros) {
        if time == 0 {
            progress.length = self.stages[0].length;
            progress.checkpoint = progress.length;
            return progress.take(0, view);
        }
        while progress.checkpoint <= time + lead {
            progress.next_stage(self);
        }
        progress.take(self.stages[progress.stage].resume, view);
    }

    fn next_decision(&self, progress: &Progress, lead: Micros) -> Option<Micros> {
        Some(progress.checkpoint - lead)
    }

    fn decide(&self, progress: &mut Progress, &Moment { view, .. }: &Moment) -> Proposal {
        let (at, track) = (progress.checkpoint, progress.track(self));
        let growth = view.demand().saturating_sub(progress.demand_before);
        let quiet =
            if self.ignore_lone_cells { view.quiet_but_for_a_lone_cell } else { view.quiet };
        let is_over = |rule: StageStop| quiet >= rule.quiet && growth <= rule.growth;
        if view.is_empty() && track.stop.is_some_and(is_over) {
            return Proposal::Stop { at, multiple: 1 };
        }
        let [up, down] = view.backlog;
        let fork = track.fork.filter(|fork| {
            (up >= fork.up_backlog || down >= fork.down_backlog) && view.demand() >= fork.demand
        });
        progress.next_stage(self);
        progress.take(fork.map_or(track.next, |fork| fork.track), view);
        Proposal::Rates { at }
    }

    fn rates(&self, progress: &Progress, _earlier: Rates) -> Rates {
        progress.track(self).rates
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    stage: usize,
    track: usize,
    length: Micros,
    checkpoint: Micros,
    demand_before: u64,
    pub tracks_used: u128,
}

impl Progress {
    fn track<'a>(&self, staged: &'a Staged) -> &'a Track {
        &staged.stages[self.stage].tracks[self.track]
    }

    fn next_stage(&mut self, staged: &Staged) {
        if let Some(stage) = staged.stages.get(self.stage + 1) {
            self.stage += 1;
            self.length = stage.length;
        } else {
            self.length = Staged::LONGEST_STAGE.min(2 * self.length);
        }
        self.checkpoint += self.length;
    }

    fn take(&mut self, track: usize, view: &View) {
        self.track = track;
        self.tracks_used |= Staged::bit(self.stage, track);
        self.demand_before = view.demand();
    }
}
