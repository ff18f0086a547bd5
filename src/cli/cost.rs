//! `atamaraw cost`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use atamaraw_profile::size::Size;
use atamaraw_proto::wire::Utc;
use atamaraw_transport::pt::counts::totals::Totals;
use atamaraw_transport::pt::counts::{Balance, STEP, Statement};
use atamaraw_transport::pt::running::is_running;
use atamaraw_transport::setup::{find_bridges, find_totals};
use serde_json::json;

use super::bridge_line::shown_limit;
use super::report::{annotated, notice};

#[derive(clap::Args)]
pub struct Arguments {
    /// The data folder of tor or arti, or Tor Browser's folder [default: look in the usual places]
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,

    /// The same as DIR, as a bridge's other commands take it
    #[arg(long, value_name = "DIR", visible_alias = "state", conflicts_with = "folder")]
    data_dir: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let named = arguments.folder.or(arguments.data_dir);
    let bridges = find_bridges(named.as_deref());
    // A tor can be both. Then the client's totals are printed only if their file is named.
    let files = match &bridges[..] {
        [] => find_totals(named.as_deref())?,
        [bridge] => {
            for file in find_totals(named.as_deref()).unwrap_or_default() {
                notice(format_args!(
                    "For the client's totals, run: atamaraw cost {}",
                    file.display()
                ));
            }
            return print_bridge(bridge, arguments.json, out);
        }
        _ => bail!("found several bridges; name one of {bridges:?}"),
    };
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

fn print_bridge(folder: &Path, as_json: bool, out: &mut impl Write) -> Result<()> {
    let statement = Statement::read(folder)?;
    let is_running = is_running(folder);
    if as_json {
        let mut object = json!(statement);
        (object["running"], object["step_bytes"]) = (is_running.into(), STEP.into());
        return Ok(writeln!(out, "{object}")?);
    }
    let state = if is_running { "running" } else { "not running" };
    match &statement.version {
        Some(version) => writeln!(out, "Bridge of version {version}, {state}\n")?,
        None => writeln!(out, "Bridge of the first release, which does not record its limits\n")?,
    }
    let totals = [("This month", statement.month), ("Today", statement.day)];
    let totals = totals.map(|(name, balance)| (name.to_owned(), balance, outlook(&balance)));
    let lines = statement.lines.iter().map(|line| {
        let note = if line.revoked { "revoked" } else { outlook(&line.balance) };
        (format!("Line {}", line.name), line.balance, note)
    });
    let mut rows = vec![["", "Used", "Limit", "Forecast", "Resets"].map(String::from).to_vec()];
    let mut notes = vec![String::new()];
    for (name, balance, note) in totals.into_iter().chain(lines) {
        let [used, forecast] =
            [balance.used_bytes, balance.forecast_bytes].map(|it| Size(it).to_string());
        rows.push(vec![
            name,
            used,
            shown_limit(balance.limit_bytes),
            forecast,
            Utc(balance.resets_at).to_string(),
        ]);
        notes.push(note.to_owned());
    }
    annotated(out, &rows, &notes)?;
    notice(format_args!(
        "\nA line's count is up to 10 minutes old and moves in steps of {}, so that it shows no page. \
         One that is used up may have taken a step more than is shown.",
        Size(STEP)
    ));
    Ok(())
}

fn outlook(balance: &Balance) -> &'static str {
    match balance.limit_bytes {
        Some(limit) if balance.used_bytes >= limit => "used up",
        Some(limit) if balance.forecast_bytes > limit => "will run out at this pace",
        _ => "",
    }
}

const MEGABYTE: u64 = 1_000_000;
