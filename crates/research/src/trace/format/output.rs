//! Writes defended traces.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::StagedFolder;
use atamaraw_profile::shown::{shown, shown_path};
use atamaraw_proto::shaper::SECOND;
use clap::ValueEnum;
use rayon::prelude::*;

use super::frame::Frame;
use super::sites::SiteNames;
use super::wflib;
use crate::trace::Trace;

/// The form in which `defend` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum OutputFormat {
    /// One file for each trace, with a line for each frame
    Text,
    /// WFlib's train.npz, valid.npz and test.npz, and all loads in defended.npz
    Npz,
}

/// How traces are written.
pub struct Output<'a> {
    pub format: OutputFormat,
    /// Whether to say which frames hold data.
    pub mark_real: bool,
    /// Whether arrays are also written for each part of the split.
    pub split: bool,
    pub site_names: &'a SiteNames,
    /// Is asked often, and stops the work by failing.
    pub check: fn() -> Result<()>,
}

impl Output<'_> {
    /// Fills the new folder `out`, which appears only if all goes well.
    ///
    /// `frames_of` is called once for each trace, in parallel, and gives frames in time order.
    pub fn write(
        &self,
        out: &Path,
        traces: &[Trace],
        frames_of: impl Fn(&Trace) -> Result<Vec<Frame>> + Sync,
    ) -> Result<()> {
        let staged = StagedFolder::new(out)?;
        let frames_of = |trace: &Trace| (self.check)().and_then(|()| frames_of(trace));
        let written = match self.format {
            OutputFormat::Text => traces.par_iter().try_for_each(|trace| {
                write_text(staged.path(), &trace.name, &frames_of(trace)?, self.mark_real)
                    .with_context(|| shown(&trace.name))
            }),
            OutputFormat::Npz => wflib::write(staged.path(), self, traces, &frames_of),
        };
        written.with_context(|| format!("cannot write {}", shown_path(out)))?;
        staged.commit()
    }
}

fn write_text(folder: &Path, name: &str, frames: &[Frame], mark_real: bool) -> Result<()> {
    ensure!(Path::new(name).file_name().is_some_and(|file| file == name), "not a plain file name");
    let mut file = BufWriter::with_capacity(1 << 16, File::create_new(folder.join(name))?);
    for frame in frames {
        let (seconds, micros) = (frame.time / SECOND, frame.time % SECOND);
        let end = match (mark_real, frame.real) {
            (false, _) => "\n",
            (true, true) => "\t1\n",
            (true, false) => "\t0\n",
        };
        write!(file, "{seconds}.{micros:06}\t{}{end}", frame.direction.sign())?;
    }
    Ok(file.flush()?)
}
