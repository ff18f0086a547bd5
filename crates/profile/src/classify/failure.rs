//! Remembers that an inference failed. A plan goes on by its plain rules, so nothing else would tell.

use std::sync::OnceLock;

use anyhow::{Result, anyhow};

/// The cause of a model's first failure, if it has had one.
#[derive(Default)]
pub(super) struct FirstFailure(OnceLock<String>);

impl FirstFailure {
    /// Passes a result on. Only the first failure is logged, since a count would tell of the pages.
    pub(super) fn note<T>(&self, result: Result<T>) -> Option<T> {
        let noted = result.inspect_err(|error| {
            self.0.get_or_init(|| {
                tracing::warn!("inference failed, so the plan's plain rules decide: {error:#}");
                format!("{error:#}")
            });
        });
        noted.ok()
    }

    pub(super) fn check(&self) -> Result<()> {
        self.0.get().map_or(Ok(()), |cause| Err(anyhow!("inference failed: {cause}")))
    }
}
