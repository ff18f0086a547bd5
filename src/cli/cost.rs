//! `atamaraw cost`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::shown_path;
use atamaraw_profile::size::Size;
use atamaraw_proto::wire::Utc;
use atamaraw_transport::pt::counts::totals::Totals;
use atamaraw_transport::pt::counts::{Balance, STEP, Statement};
use atamaraw_transport::pt::report::{BRIDGE, CLIENT, RunCost};
use atamaraw_transport::pt::running::is_running;
use atamaraw_transport::setup::Counts;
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

    /// On a running bridge, give the month and the day to the byte. Two such readings can show a page
    #[arg(long)]
    exact: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let named = arguments.folder.or(arguments.data_dir);
    let Counts { totals, clients, mut bridges, mut other_bridges } =
        named.as_deref().map_or_else(Counts::anywhere, Counts::at);
    let mut runs = Vec::new();
    if bridges.is_empty() && !arguments.exact {
        for folder in &clients {
            runs.extend(CLIENT.ask(folder)?.map(|answer| answer.run));
        }
    }
    let has_client = !arguments.exact && (!totals.is_empty() || !runs.is_empty());
    // A bridge in an unusual place may be somebody else's, so it is shown only if nothing else is.
    if bridges.is_empty() && !has_client {
        bridges.append(&mut other_bridges);
    }
    let point_to = |what: &str, path: &PathBuf| {
        notice(format_args!("For {what}, run: atamaraw cost {}", shown_path(path)));
    };
    other_bridges.iter().for_each(|folder| point_to("the bridge of another tor", folder));
    match &bridges[..] {
        [] if arguments.exact => bail!("--exact is for a bridge, and none was found"),
        [] if !has_client => bail!(NOTHING_YET),
        [] => print_client(&totals, &runs, arguments.json, out),
        [bridge] => {
            // A tor can be both. Then the client's totals are printed only if their file is named.
            totals.iter().for_each(|file| point_to("the client's totals", file));
            print_bridge(bridge, arguments.exact, arguments.json, out)
        }
        _ => bail!("found several bridges; name one of {bridges:?}"),
    }
}

fn print_client(
    files: &[PathBuf],
    runs: &[RunCost],
    as_json: bool,
    out: &mut impl Write,
) -> Result<()> {
    let totals = files.iter().map(|file| Totals::read(file)).collect::<Result<Vec<_>>>()?;
    let real = totals.iter().map(|totals| totals.real_bytes).reduce(u64::saturating_add);
    let padding = totals.iter().map(|totals| totals.padding_bytes).reduce(u64::saturating_add);
    if as_json {
        let object = json!({ "real_bytes": real, "padding_bytes": padding, "step_bytes": STEP, "running": runs });
        return Ok(writeln!(out, "{object}")?);
    }
    for run in runs {
        writeln!(out, "{}", describe(run))?;
    }
    if !runs.is_empty() {
        notice("That counts both directions. TCP and IP add up to an eighth.");
    }
    let (step, enough) = (STEP / MEGABYTE, 10 * STEP);
    let Some((real, padding)) = real.zip(padding) else {
        notice(format_args!(
            "\nFor totals that outlast a restart and show how much is padding, run `atamaraw setup` with \
             --keep-totals. They move in steps of {step} MB, and give the overhead from {} of real data on.",
            Size(enough)
        ));
        return Ok(());
    };
    writeln!(out, "Real     {:>7} MB\nPadding  {:>7} MB", real / MEGABYTE, padding / MEGABYTE)?;
    // A ratio of a few steps would be mostly chance.
    if real >= enough {
        writeln!(out, "Overhead {:>7.0} %", 100.0 * padding as f64 / real as f64)?;
    } else {
        notice(format_args!(
            "\nThe overhead is shown after {} more of real data.",
            Size(enough - real)
        ));
    }
    notice(format_args!(
        "\nThe totals move every 10 minutes, in steps of {step} MB, so that they show no page."
    ));
    files.iter().for_each(|file| notice(format_args!("To reset them, delete {}", file.display())));
    Ok(())
}

fn describe(&RunCost { wire_bytes, seconds }: &RunCost) -> String {
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    let used = format!(
        "The links have taken {} in the {hours} h {minutes} min since the transport started",
        Size(wire_bytes)
    );
    // The start is dearer than what follows, since tor fetches its directory then.
    match seconds {
        ..600 => format!("{used}. From 10 minutes on, this gives the cost of an hour too."),
        _ => {
            format!("{used}, which is {} an hour.", Size(wire_bytes.saturating_mul(3600) / seconds))
        }
    }
}

fn print_bridge(folder: &Path, is_exact: bool, as_json: bool, out: &mut impl Write) -> Result<()> {
    let (is_running, answer) = (is_running(folder), BRIDGE.ask(folder)?);
    // Its files may be far behind, as on a full disk.
    ensure!(
        answer.is_some() || !is_running,
        "the bridge runs but does not answer, so its counts are not known; see its log, and restart it"
    );
    let statement = if is_exact {
        Statement::exact(
            folder,
            answer.as_ref().context("only a running bridge has exact counts")?,
        )?
    } else {
        Statement::of(folder, answer.as_ref())?
    };
    if let Some(cause) = answer.and_then(|answer| answer.books.save_failure) {
        notice(format_args!("warning: {cause}, so a restart would forget part of these counts."));
    }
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
    print_counts(&statement, out)?;
    notice(format_args!(
        "\n{} up to 10 minutes old and move in steps of {}, so that they show no page. One that is used \
         up may have taken a step more than is shown.",
        if is_exact { "The lines' counts are" } else { "The counts are" },
        Size(STEP)
    ));
    Ok(())
}

/// A bridge's month, day and lines.
pub fn print_counts(statement: &Statement, out: &mut impl Write) -> Result<()> {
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
    Ok(annotated(out, &rows, &notes)?)
}

fn outlook(balance: &Balance) -> &'static str {
    match balance.limit_bytes {
        _ if balance.is_spent() => "used up",
        Some(limit) if balance.forecast_bytes > limit => "will run out at this pace",
        _ => "",
    }
}

const NOTHING_YET: &str = "found no running client, no totals and no bridge. As soon as tor has started the transport, \
                           this shows what it has cost since; `setup` with --keep-totals keeps totals between runs. The system's \
                           tor needs sudo, and any other tor its data folder named";
const MEGABYTE: u64 = 1_000_000;
