//! Keeps finished stages on disk, so that an interrupted command takes up where it was.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use atamaraw_profile::files::write_atomic;
use atamaraw_proto::wire;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::progress::notice;

/// The folder in which a long command keeps its finished stages.
pub struct Workspace {
    folder: PathBuf,
    /// Whether the user named the folder, and so wants it afterwards.
    keep: bool,
}

/// Stands for everything that a stage's result depends on.
#[derive(Clone, Copy, Serialize)]
pub struct Key([u8; 32]);

impl Workspace {
    /// Uses the `named` folder, or else one beside `out` that `finish` removes.
    pub fn new(named: Option<&Path>, out: &Path) -> Result<Self> {
        let beside = || -> Result<PathBuf> {
            let mut name =
                std::path::absolute(out)?.components().collect::<PathBuf>().into_os_string();
            name.push(".atamaraw-work");
            Ok(name.into())
        };
        let folder = named.map_or_else(beside, |named| Ok(named.to_owned()))?;
        check_folder(&folder)?;
        Ok(Self { folder, keep: named.is_some() })
    }

    /// A folder for a stage that keeps its own files.
    pub fn folder(&self, name: &str) -> Result<PathBuf> {
        let folder = self.folder.join(name);
        fs::create_dir_all(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(folder)
    }

    /// The stored result for this key, or else a new one.
    pub fn cached<T: Serialize + DeserializeOwned>(
        &self,
        stage: &str,
        key: Key,
        compute: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let name = format!("{}-{:016x}", stage.replace(' ', "-"), key.short());
        // A damaged file is no loss: the stage runs again.
        let stored = fs::read(self.folder.join(STAGES).join(&name)).ok().and_then(|bytes| {
            let (checksum, body) = bytes.split_first_chunk::<32>()?;
            postcard::from_bytes(body).ok().filter(|_| Sha256::digest(body)[..] == *checksum)
        });
        if let Some(result) = stored {
            notice(format_args!("Resuming: the {stage} stage is done"));
            return Ok(result);
        }
        let result = compute()?;
        let body = postcard::to_stdvec(&result)?;
        write_atomic(
            &self.folder(STAGES)?.join(name),
            &[&Sha256::digest(&body), &body[..]].concat(),
        )?;
        Ok(result)
    }

    /// Removes the folder, unless the user named it.
    pub fn finish(self) {
        if !self.keep && self.folder.exists() && fs::remove_dir_all(&self.folder).is_err() {
            notice(format_args!("Could not remove {}", self.folder.display()));
        }
    }
}

/// Refuses a path that cannot become a folder, without creating it.
pub fn check_folder(folder: &Path) -> Result<()> {
    match folder.ancestors().find(|path| path.exists()).filter(|path| !path.is_dir()) {
        Some(file) => bail!("cannot work in {}: {} is a file", folder.display(), file.display()),
        None => Ok(()),
    }
}

impl Key {
    /// Differs for other inputs, and for another version of the program or of the wire, which
    /// changes what a simulation gives.
    pub fn of(inputs: &impl Serialize) -> Result<Self> {
        let bytes = postcard::to_stdvec(&(env!("CARGO_PKG_VERSION"), wire::VERSION, inputs))?;
        Ok(Self(Sha256::digest(bytes).into()))
    }

    fn short(self) -> u64 {
        u64::from_be_bytes(self.0.as_chunks().0[0])
    }
}

const STAGES: &str = "stages";
