//! A study's folder. The JSON file holds everything, and the page is drawn from it.

mod html;
mod results;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::Origin;
use atamaraw_profile::files::{read_limited, write_atomic};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};

pub use self::results::JSON_FILE;
use self::results::Results;
use super::catalogue::Experiment;
use crate::offline::workspace::Key;
use crate::report::{Exhibit, HTML_FILE};

pub struct Report<'a> {
    folder: &'a Path,
    blank: Results,
}

/// Refuses a folder that holds anything but a study.
pub fn check_folder(folder: &Path) -> Result<()> {
    if folder.exists() && read(folder)?.is_none() {
        let mut entries = fs::read_dir(folder)
            .with_context(|| format!("cannot use {} as a folder", folder.display()))?;
        let shown = folder.display();
        ensure!(entries.next().is_none(), "{shown} is not empty and holds no study; name another");
    }
    Ok(())
}

impl<'a> Report<'a> {
    /// Writes nothing yet.
    pub fn new(folder: &'a Path, identity: Key, origin: &Origin) -> Result<Self> {
        let blank = Results {
            identity: BASE64_STANDARD_NO_PAD.encode(postcard::to_stdvec(&identity)?),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            origin: origin.clone(),
            experiments: BTreeMap::new(),
        };
        let report = Self { folder, blank };
        report.so_far()?;
        Ok(report)
    }

    /// Writes both files, with every earlier experiment but the one that `finished` replaces.
    pub fn write(&self, finished: Option<(Experiment, Vec<Exhibit>)>) -> Result<()> {
        fs::create_dir_all(self.folder)
            .with_context(|| format!("cannot create {}", self.folder.display()))?;
        let mut results = self.so_far()?;
        results.experiments.extend(finished);
        let (page, json) = (html::page(&results)?, serde_json::to_string_pretty(&results)? + "\n");
        write_atomic(&self.folder.join(JSON_FILE), json.as_bytes())?;
        write_atomic(&self.folder.join(HTML_FILE), page.as_bytes())
    }

    fn so_far(&self) -> Result<Results> {
        let Some(stored) = read(self.folder)? else { return Ok(self.blank.clone()) };
        ensure!(
            stored.identity == self.blank.identity || stored.experiments.is_empty(),
            "{} holds a study of other traces or options, by version {:?}: {:?} with {:?}; \
             name another folder, and share finished stages with --work",
            self.folder.display(),
            stored.version,
            stored.origin.data,
            stored.origin.options,
        );
        Ok(Results { experiments: stored.experiments, ..self.blank.clone() })
    }
}

fn read(folder: &Path) -> Result<Option<Results>> {
    let path = folder.join(JSON_FILE);
    if !path.exists() {
        return Ok(None);
    }
    let results = serde_json::from_slice(&read_limited(&path, JSON_LIMIT)?);
    let damaged = || format!("{} is damaged or not a study's", path.display());
    results.map(Some).with_context(damaged)
}

const JSON_LIMIT: u64 = 64 << 20;
