//! The tables that `measure` prints.

use std::io::{self, Write};

use atamaraw_research::measure::{CONTROL, Figure, Spread, Summary};

use crate::cli::report::{percent, table};

pub fn print(out: &mut impl Write, method: &str, summaries: &[Summary]) -> io::Result<()> {
    writeln!(out, "Loads {method}\nIn brackets are 95% intervals; ? needs more loads.")?;
    for summary in summaries {
        let title = summary.profile.as_ref().map(|name| format!("{}: ", name.escape_debug()));
        let Summary { loads, failed, .. } = summary;
        writeln!(out, "\n{}{failed} of {loads} loads failed", title.unwrap_or_default())?;
        for (cause, count) in &summary.failures {
            writeln!(out, "  {count} × {cause}")?;
        }
        if summary.incomplete > 0 {
            writeln!(
                out,
                "{} of the others lacked resources that failed to connect",
                summary.incomplete
            )?;
        }
        if let Some(share) = summary.switched {
            writeln!(out, "{} of the loads that succeeded switched", percent(share))?;
        }
        spreads(out, summary)?;
    }
    overheads(out, summaries)
}

fn spreads(out: &mut impl Write, summary: &Summary) -> io::Result<()> {
    let row = |(label, spread, unit): (&str, Option<Spread>, f64)| {
        let show = |figure: Figure| figure.show(|value| format!("{:.3}", value / unit));
        Some(vec![label.to_owned(), show(spread?.median), show(spread?.p95)])
    };
    let lines = [
        ("Bootstrap (s)", summary.bootstrap_seconds, 1.0),
        ("Connect (s)", summary.connect_seconds, 1.0),
        ("First byte (s)", summary.first_byte_seconds, 1.0),
        ("Total (s)", summary.seconds, 1.0),
        ("On the wire (MB)", summary.wire_bytes, 1e6),
    ];
    titled(out, &["", "Median", "95th percentile"], lines.into_iter().filter_map(row))
}

fn overheads(out: &mut impl Write, summaries: &[Summary]) -> io::Result<()> {
    let row = |summary: &Summary| {
        let percent = |figure: Figure| figure.show(|value| format!("{:.0}%", 100.0 * value));
        Some(vec![
            summary.profile.as_ref()?.escape_debug().to_string(),
            summary.pairs.to_string(),
            percent(summary.time_overhead?),
            summary.bandwidth_overhead.map_or("-".into(), percent),
        ])
    };
    if summaries.iter().any(|summary| summary.time_overhead.is_some()) {
        writeln!(out)?;
    }
    let title = format!("Over {CONTROL}");
    titled(out, &[&title, "Pairs", "Time", "Bandwidth"], summaries.iter().filter_map(row))
}

/// Prints nothing without a row.
fn titled(
    out: &mut impl Write,
    titles: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> io::Result<()> {
    let titles = titles.iter().map(|title| title.to_string()).collect();
    let rows: Vec<_> = [titles].into_iter().chain(rows).collect();
    if rows.len() > 1 { table(out, &rows) } else { Ok(()) }
}
