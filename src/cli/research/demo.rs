//! `atamaraw demo`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use atamaraw_profile::files::{check_writable, write_atomic};
use atamaraw_research::demo::Demo;

use super::arguments::profile_name;
use crate::cli::arguments::ProfileArguments;

#[derive(clap::Args)]
pub struct Arguments {
    /// Also draw the pages in this SVG file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    #[command(flatten)]
    profile: ProfileArguments,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    arguments.out.as_deref().map(check_writable).transpose()?;
    let (profile, name) = (arguments.profile.load()?, profile_name(arguments.profile.name()));
    let demo = Demo::run(&profile, &name)?;
    if let Some(path) = &arguments.out {
        write_atomic(path, demo.picture().as_bytes())?;
    }
    Ok(demo.print(out)?)
}
