//! The stored stages of a comparison, and the time after which no new one begins.

use std::time::Instant;

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::offline::workspace::{Key, Workspace};

pub struct Stages {
    pub workspace: Workspace,
    pub deadline: Option<Instant>,
}

/// Ends the work on one defence, and is no failure of the comparison.
#[derive(Debug, thiserror::Error)]
#[error("the time is up")]
pub struct OutOfTime;

impl Stages {
    /// The stored result, or else a new one, or else [`OutOfTime`].
    pub fn get<T: Serialize + DeserializeOwned>(
        &self,
        stage: &str,
        inputs: &impl Serialize,
        compute: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.workspace.cached(stage, Key::of(inputs)?, || match self.deadline {
            Some(deadline) if deadline <= Instant::now() => Err(OutOfTime.into()),
            _ => compute(),
        })
    }
}
