//! What every experiment on one corpus starts from.

use std::sync::Arc;

use anyhow::Result;
use atamaraw_proto::plan::Rates;

use super::options::Options;
use crate::offline::grid::{FrontPoint, TimeTo};
use crate::offline::network::NetworkSource;
use crate::offline::pipeline::Pipeline;
use crate::offline::prefixes::{PrefixSource, candidate_times_and_whole};
use crate::offline::recognition::Guesses;
use crate::offline::stage_cache::StageCache;
use crate::offline::unmonitored::Unmonitored;
use crate::trace::corpus::Corpus;
use crate::trace::{Part, Timing};

/// A corpus and its pipeline, whose classifier sees undefended traces, as in the paper.
pub struct Setup<'a> {
    pub corpus: &'a Corpus<'a>,
    pub options: &'a Options,
    pub stages: &'a StageCache<'a>,
    pub pipeline: Pipeline<'a>,
    guessed_parts: &'a [Part],
}

impl<'a> Setup<'a> {
    /// `guessed_parts` includes the validation part.
    pub fn new(
        corpus: &'a Corpus<'a>,
        guessed_parts: &'a [Part],
        options: &'a Options,
        stages: &'a StageCache<'a>,
        holmes: Option<NetworkSource<'a>>,
    ) -> Result<Self> {
        let pipeline = Pipeline::new(
            corpus,
            Unmonitored::NONE,
            options.recognition,
            PrefixSource::Undefended,
            stages,
            holmes,
        )?;
        Ok(Self { corpus, options, stages, pipeline, guessed_parts })
    }

    /// On the training part, with the paper's timing and time to the last frame.
    pub fn front(&self, multiple: u32) -> Result<Vec<FrontPoint>> {
        self.pipeline.front(multiple, Timing::Paper, TimeTo::LastFrame)
    }

    pub fn global_pairs(&self, multiple: u32) -> Result<Vec<Rates>> {
        let front = self.front(multiple)?;
        let count = self.options.front_pairs.map_or(front.len(), |most| most.min(front.len()));
        // The middle of each of so many equal stretches.
        Ok((0..count).map(|part| front[(2 * part + 1) * front.len() / (2 * count)].rates).collect())
    }

    /// At every candidate time, and on whole loads.
    pub fn guesses(&self) -> Result<Arc<Guesses>> {
        self.guesses_of(self.guessed_parts)
    }

    /// The same for some parts only.
    pub fn guesses_of(&self, parts: &[Part]) -> Result<Arc<Guesses>> {
        self.pipeline.guesses(parts, candidate_times_and_whole(self.options.sets.trust.rule))
    }
}
