//! `atamaraw demo`

use std::io::Write;

use anyhow::Result;

use super::arguments::ProfileArguments;
use crate::demo;

pub fn run(profile: ProfileArguments, out: &mut impl Write) -> Result<()> {
    demo::run(&profile.load()?, out)
}
