//! `atamaraw cost`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use atamaraw_transport::pt::STEP;
use atamaraw_transport::pt::totals::Totals;
use atamaraw_transport::setup::find_totals;
use serde_json::json;

use super::report::notice;

#[derive(clap::Args)]
pub struct Arguments {
    /// The data folder of tor or arti, or Tor Browser's folder [default: look in the usual places]
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let files = find_totals(arguments.folder.as_deref())?;
    let totals = files.iter().map(|file| Totals::read(file)).collect::<Result<Vec<_>>>()?;
    let real = totals.iter().map(|totals| totals.real_bytes).fold(0, u64::saturating_add);
    let padding = totals.iter().map(|totals| totals.padding_bytes).fold(0, u64::saturating_add);
    if arguments.json {
        let object = json!({ "real_bytes": real, "padding_bytes": padding, "step_bytes": STEP });
        return Ok(writeln!(out, "{object}")?);
    }
    writeln!(out, "Real     {:>7} MB\nPadding  {:>7} MB", real / MEGABYTE, padding / MEGABYTE)?;
    // A ratio of a few steps would be mostly chance.
    if real >= 10 * STEP {
        writeln!(out, "Overhead {:>7.0} %", 100.0 * padding as f64 / real as f64)?;
    }
    let step = STEP / MEGABYTE;
    notice(format_args!("\nThe totals move in steps of {step} MB, so that they show no page."));
    files.iter().for_each(|file| notice(format_args!("To reset them, delete {}", file.display())));
    Ok(())
}

const MEGABYTE: u64 = 1_000_000;
