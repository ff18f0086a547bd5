//! `atamaraw demo`

use std::io::Write;

use anyhow::Result;
use atamaraw_research::demo;

use crate::cli::arguments::ProfileArguments;

pub fn run(profile: ProfileArguments, out: &mut impl Write) -> Result<()> {
    demo::run(&profile.load()?, out)
}
