//! Anonymity sets, when the classifier can be trusted to name each, and the switches that follow.

use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::build::Switch;
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;
use serde::Serialize;

use super::calibration::{Answer, Heard, calibrate};
use super::local_rates::Baseline;
use super::patterns::Patterns;
use super::pipeline::{Grouping, Pipeline};
use super::recognition::{Guess, Guesses};
use super::safe_times::paper_gates;
use super::sets::Sets;
use super::settings::{Rule, Trust};
use crate::progress::Progress;
use crate::trace::Part;

#[derive(Serialize)]
pub struct SafeSets<'a> {
    pub patterns: &'a Patterns,
    pub sets: Sets,
    pub safe_times: Vec<Option<Micros>>,
    /// For each set, the least confidence that names it. All are 0 under the paper's rule.
    pub thresholds: Vec<f32>,
    /// A guess of a greater excess distance names no set.
    pub max_excess: f32,
    whole_pages: bool,
}

impl<'a> SafeSets<'a> {
    /// No set is safe yet, and no page unfamiliar.
    pub fn new(patterns: &'a Patterns, sets: Sets, whole_pages: bool) -> Self {
        let (safe_times, thresholds) =
            (vec![None; sets.members.len()], vec![0.0; sets.members.len()]);
        Self { patterns, sets, safe_times, thresholds, max_excess: f32::INFINITY, whole_pages }
    }

    /// Finds the safe times. `guesses` holds the validation part, at every candidate time and then
    /// on whole loads.
    pub fn trust(&mut self, pipeline: &Pipeline, guesses: &Guesses, trust: Trust) -> Result<()> {
        let mut heard = self.heard(pipeline, guesses, Part::Validation);
        let (times, sets) = (&guesses.times, self.sets.members.len());
        let unknown = pipeline.unmonitored.part(Part::Validation);
        if trust.rule == Rule::Calibrated && !unknown.is_empty() {
            let rows = &pipeline.guess_unseen(&unknown, times.clone())?.rows;
            heard.extend(rows.iter().map(|row| self.hear(None, row)));
        }
        let gates = match trust.rule {
            Rule::Calibrated => calibrate(&heard, sets, trust),
            Rule::Paper => paper_gates(&heard, sets, trust.alpha),
        };
        self.safe_times = gates.iter().map(|gate| gate.map(|gate| times[gate.column])).collect();
        self.thresholds =
            gates.iter().map(|gate| gate.map_or(0.0, |gate| gate.threshold)).collect();
        Ok(())
    }

    /// What the classifier says of each load of one part.
    pub fn heard(&self, pipeline: &Pipeline, guesses: &Guesses, part: Part) -> Vec<Heard> {
        let rows = guesses.loads.iter().zip(&guesses.rows);
        let rows = rows.filter(|&(&load, _)| pipeline.corpus.loads[load].part == part);
        rows.map(|(&load, row)| self.hear(Some(self.right_set(load)), row)).collect()
    }

    fn hear(&self, right: Option<usize>, row: &[Guess]) -> Heard {
        Heard { right, answers: row.iter().map(|guess| self.answer(guess)).collect() }
    }

    /// The set of the load's own pattern.
    pub fn right_set(&self, load: usize) -> usize {
        self.sets.of_pattern[self.patterns.of_load[load]]
    }

    /// It names no set if the page is taken for an unfamiliar one.
    pub fn answer(&self, guess: &Guess) -> Answer {
        let (pattern, share) =
            if self.whole_pages { (guess.site, 1.0) } else { (guess.pattern, guess.share) };
        let set = (guess.excess <= self.max_excess).then(|| self.sets.of_pattern[pattern]);
        Answer { set, confidence: guess.site_confidence * share }
    }

    /// In time order, each set that one row of the guesses names at that set's own safe time.
    pub fn named_in_time(&self, guesses: &Guesses, row: usize) -> Vec<usize> {
        let answers = guesses.rows[row].iter().zip(&guesses.times);
        let named = answers.filter_map(|(guess, &time)| {
            let Answer { set, confidence } = self.answer(guess);
            set.filter(|&set| {
                self.safe_times[set] == Some(time) && confidence >= self.thresholds[set]
            })
        });
        named.collect()
    }
}

impl Pipeline<'_> {
    /// The grouping's sets, with no safe times yet.
    pub fn grouped(&self, grouping: Grouping) -> Result<SafeSets<'_>> {
        Ok(SafeSets::new(
            self.members(grouping),
            Sets::clone(&*self.sets(grouping)?),
            grouping.whole_pages,
        ))
    }

    /// For each baseline, the switch of every set that has a safe time and better rates, whatever
    /// that leaks.
    pub fn switches(
        &self,
        label: &str,
        found: &SafeSets,
        baselines: &[Baseline],
    ) -> Result<Arc<Vec<Vec<Switch>>>> {
        self.stages.get("local rates", &(self.key, found, baselines), || {
            let progress = Progress::new(label, baselines.len() * found.safe_times.len());
            let at_baseline = |baseline: &Baseline| -> Result<Vec<_>> {
                let switch = |(set, &safe_time): (usize, &Option<Micros>)| {
                    let Some(safe_time) = safe_time else { return Ok(None) };
                    let loads = self.corpus.traces(&found.sets.loads(set, found.patterns));
                    let rates = baseline.local_rates(&loads, safe_time)?;
                    Ok(rates.map(|rates| Switch { set, safe_time, rates }))
                };
                let switches = found.safe_times.par_iter().enumerate().map(switch);
                switches.inspect(|_| progress.step()).filter_map(Result::transpose).collect()
            };
            let switches = baselines.par_iter().map(at_baseline).collect::<Result<Vec<_>>>()?;
            progress.finish(match &switches[..] {
                [only] => format!(
                    "{} sets have a safe time, and {} of them better rates",
                    found.safe_times.iter().flatten().count(),
                    only.len()
                ),
                all => format!("{} global pairs", all.len()),
            });
            Ok(switches)
        })
    }
}
