//! Stands in for the research commands in a build without them, and says how to get them.

use std::ffi::OsString;
use std::io::Write;

use anyhow::{Result, bail};
use atamaraw_profile::Manifest;

#[derive(clap::Subcommand)]
pub enum Command {
    #[command(hide = true, disable_help_flag = true, aliases = OTHER_NAMES)]
    Demo {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
}

pub fn run(_: Command, _: &mut impl Write) -> Result<()> {
    bail!("that is a research command, {HOW_TO_GET_IT}")
}

pub fn overhead_plot(_: &[(&str, Manifest)]) -> Result<String> {
    bail!("--plot belongs to the research tools, {HOW_TO_GET_IT}")
}

pub fn plan_plot(_: &atamaraw_proto::plan::Plan) -> Result<String> {
    overhead_plot(&[])
}

pub fn pages_plot(_: &[(&str, Manifest)]) -> Result<String> {
    bail!("--plot-pages belongs to the research tools, {HOW_TO_GET_IT}")
}

const OTHER_NAMES: [&str; 10] = [
    "offline", "tune", "defend", "evaluate", "attack", "compare", "study", "measure", "record",
    "replay",
];
const HOW_TO_GET_IT: &str = "which this build leaves out. Install atamaraw with its default \
    features: `cargo install --locked --path .` in its source, without --no-default-features";
