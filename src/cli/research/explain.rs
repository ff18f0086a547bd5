//! `atamaraw evaluate --explain`

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use atamaraw_profile::Loaded;
use atamaraw_profile::files::write_atomic;
use atamaraw_profile::shown::shown_path;
use atamaraw_research::explain::{Heading, Setting};
use atamaraw_research::trace::Timing;

use super::arguments::profile_name;
use super::input::Input;
use crate::cli::describe::words;

/// Writes the page about `load` to `path`, and prints its summary.
pub fn run(
    load: &str,
    input: &Input,
    (name, profile): (&str, Option<&Loaded>),
    timing: Timing,
    path: &Path,
    out: &mut impl Write,
) -> Result<()> {
    let setting = Setting { traces: input.traces(), pages: input.pages(), profile, timing };
    let explanation = setting.explain(load)?;
    let heading = Heading { profile: &profile_name(name), method: &input.method(timing) };
    write_atomic(path, explanation.page(heading, words::conditions).as_bytes())?;
    explanation.summary().iter().try_for_each(|sentence| writeln!(out, "{sentence}"))?;
    Ok(writeln!(out, "The explanation is {}", shown_path(path))?)
}
