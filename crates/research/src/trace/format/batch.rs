//! Parses files in parallel, a few megabytes at a time, while a walk finds them one by one.

use anyhow::Result;
use rayon::prelude::*;

use super::files::File;
use super::limits::Budget;
use crate::progress::Progress;

const BATCH_BYTES: usize = 8 << 20;

pub(crate) struct Batch<'a, T> {
    budget: &'a Budget<'a>,
    parse: fn(&[u8], &Budget) -> Result<T>,
    waiting: Vec<Result<Vec<u8>>>,
    parsed: Vec<Result<T>>,
    progress: Progress,
    /// The size of all the files so far.
    pub bytes: usize,
    pub last_failure: Option<usize>,
}

impl<'a, T: Send> Batch<'a, T> {
    pub fn new(budget: &'a Budget, parse: fn(&[u8], &Budget) -> Result<T>) -> Self {
        let (waiting, parsed, progress) = (vec![], vec![], Progress::counting("Reading files"));
        Self { budget, parse, waiting, parsed, progress, bytes: 0, last_failure: None }
    }

    /// Returns the file's place among the results.
    pub fn push(&mut self, file: File) -> usize {
        let (before, content) = (self.bytes, self.waiting.push_mut(file.read(self.budget)));
        // A file that cannot be read counts as a whole batch, so that its failure shows at once.
        self.bytes += content.as_ref().map_or(BATCH_BYTES, Vec::len);
        if self.bytes / BATCH_BYTES > before / BATCH_BYTES {
            self.parse_waiting();
        }
        self.progress.step();
        self.parsed.len() + self.waiting.len() - 1
    }

    pub fn finish(mut self) -> Vec<Result<T>> {
        self.parse_waiting();
        self.parsed
    }

    fn parse_waiting(&mut self) {
        let (done, parse, budget) = (self.parsed.len(), self.parse, self.budget);
        self.parsed.par_extend(self.waiting.par_drain(..).map(|bytes| parse(&bytes?, budget)));
        let failure = (done..self.parsed.len()).rfind(|index| self.parsed[*index].is_err());
        self.last_failure = failure.or(self.last_failure);
    }
}
