//! Finds a profile by its name, and saves one under a name.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::profile::Profile;
use crate::{built_in, storage};

/// What `--profile` takes for no defence at all. A folder of that name is `./none`.
pub const NO_DEFENCE: &str = "none";

impl Profile {
    /// Takes a built-in name, `tamaraw-OUT-IN-L`, or else a folder.
    pub fn load(name: &str, size_limit: u64) -> Result<Self> {
        let load = || {
            if let Some(profile) = built_in::load(name) {
                return profile;
            }
            ensure!(
                name != NO_DEFENCE,
                "that is no defence, which only defend, evaluate and attack take"
            );
            let inline = name.strip_prefix("tamaraw-").map(Self::plain_tamaraw);
            match inline {
                Some(Ok(profile)) => Ok(profile),
                _ if Path::new(name).exists() => storage::read_folder(Path::new(name), size_limit),
                Some(Err(error)) => {
                    Err(error.context("expected tamaraw-OUT-IN-L, with @SLOT after it for records"))
                }
                None => bail!(
                    "it is not a folder, tamaraw-OUT-IN-L[@SLOT], or one of {}",
                    built_in::names().join(", ")
                ),
            }
        };
        load().with_context(|| format!("cannot load the profile {name:?}"))
    }

    /// Whether `load` would read a folder for this name.
    pub fn names_a_folder(name: &str) -> bool {
        let is_inline =
            name.strip_prefix("tamaraw-").is_some_and(|p| Self::plain_tamaraw(p).is_ok());
        !is_inline
            && name != NO_DEFENCE
            && !built_in::names().contains(&name)
            && Path::new(name).exists()
    }

    /// Writes a new folder, whole or not at all.
    pub fn save(&self, folder: &Path) -> Result<()> {
        storage::write_folder(self, folder)
    }
}
