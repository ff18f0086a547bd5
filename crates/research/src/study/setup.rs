//! What every experiment on one corpus starts from.

use std::sync::Arc;

use anyhow::Result;
use atamaraw_proto::shaper::Rates;

use super::options::Options;
use crate::neural::Trainer;
use crate::offline::grid::{FrontPoint, TimeTo};
use crate::offline::pipeline::Pipeline;
use crate::offline::prefixes::{PrefixSource, candidate_times_and_whole};
use crate::offline::recognition::Guesses;
use crate::offline::stage_cache::StageCache;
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
        trainer: Option<&'a Trainer>,
    ) -> Result<Self> {
        let pipeline =
            Pipeline::new(corpus, options.recognition, PrefixSource::Undefended, stages, trainer)?;
        Ok(Self { corpus, options, stages, pipeline, guessed_parts })
    }

    /// On the training part, with the paper's timing and time to the last frame.
    pub fn front(&self, multiple: u32) -> Result<Vec<FrontPoint>> {
        self.pipeline.front(multiple, Timing::Paper, TimeTo::LastFrame)
    }

    pub fn global_pairs(&self, multiple: u32) -> Result<Vec<Rates>> {
        Ok(self.front(multiple)?.iter().map(|point| point.rates).collect())
    }

    /// At every candidate time, and on whole loads.
    pub fn guesses(&self) -> Result<Arc<Guesses>> {
        self.pipeline.guesses(self.guessed_parts, candidate_times_and_whole())
    }
}
