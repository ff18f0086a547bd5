//! Computes each stage once: for this run in memory, and for later runs on disk.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::workspace::{Key, Workspace};

/// The results of finished stages, each under a key of its inputs.
pub struct StageCache<'a> {
    pub workspace: &'a Workspace,
    memory: Mutex<Memory>,
}

type Memory = HashMap<Vec<u8>, Arc<dyn Any + Send + Sync>>;

impl<'a> StageCache<'a> {
    pub fn new(workspace: &'a Workspace) -> Self {
        Self { workspace, memory: Mutex::default() }
    }

    /// `inputs` is everything that the result depends on.
    pub fn get<T: Serialize + DeserializeOwned + Send + Sync + 'static>(
        &self,
        stage: &str,
        inputs: &impl Serialize,
        compute: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let key = Key::of(&(stage, inputs))?;
        let name = postcard::to_stdvec(&key)?;
        if let Some(known) = self.memory().get(&name).and_then(|any| any.clone().downcast().ok()) {
            return Ok(known);
        }
        let result = Arc::new(self.workspace.cached(stage, key, compute)?);
        self.memory().insert(name, result.clone());
        Ok(result)
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
