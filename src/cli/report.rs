//! Prints results for people and for programs.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Result;
use atamaraw_profile::shown::without_escapes;
use atamaraw_profile::{Decisions, Figures, Headline, Manifest, Start};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::SECOND;
use comfy_table::{CellAlignment, Table, presets};
use serde::Serialize;

/// Tells the user something that is no result. A closed stderr is no reason to fail.
pub fn notice(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", without_escapes(&message.to_string()));
}

pub fn json(out: &mut impl Write, value: &impl Serialize) -> Result<()> {
    Ok(writeln!(out, "{}", serde_json::to_string_pretty(value)?)?)
}

pub fn table(out: &mut impl Write, rows: &[Vec<String>]) -> io::Result<()> {
    aligned(rows).iter().try_for_each(|line| writeln!(out, "{}", line.trim_end()))
}

/// A table with free text after each row.
pub fn annotated(out: &mut impl Write, rows: &[Vec<String>], notes: &[String]) -> io::Result<()> {
    aligned(rows).iter().zip(notes).try_for_each(|(line, note)| writeln!(out, "{line}  {note}"))
}

/// Lines of aligned columns, the first to the left and the others to the right.
fn aligned(rows: &[Vec<String>]) -> Vec<String> {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).add_rows(rows);
    for column in table.column_iter_mut() {
        column.set_padding((0, 0));
        if column.index > 0 {
            column.set_padding((2, 0)).set_cell_alignment(CellAlignment::Right);
        }
    }
    table.lines().collect()
}

/// The figures that were measured when a profile was built.
pub fn measurements(out: &mut impl Write, manifest: &Manifest) -> io::Result<()> {
    if let Some(figures) = &manifest.headline {
        writeln!(out, "\nFigures, {}", figures.method)?;
        headline(out, figures, Some(&manifest.plan), None)?;
    }
    for entry in &manifest.measurements {
        writeln!(out, "\nOn {} ({})", entry.loads, entry.method)?;
        let columns = [("this profile", &entry.figures), (&manifest.baseline, &entry.baseline)];
        figures(out, &columns[..if entry.figures == entry.baseline { 1 } else { 2 }])?;
    }
    if let Some(Decisions { right, none, wrong }) = manifest.decisions {
        let [right, none, wrong] = [right, none, wrong].map(percent);
        writeln!(
            out,
            "\nTest loads given the right set {right}, none {none}, a wrong one {wrong}"
        )?;
    }
    if let Some(share) = manifest.unmonitored_switched {
        writeln!(out, "Share of {} unmonitored test loads that switched: {share}", share.samples)?;
    }
    Ok(())
}

/// The four figures of a profile on pages. The overheads of `lone` loads stand in for those of sessions.
pub fn headline(
    out: &mut impl Write,
    headline: &Headline,
    plan: Option<&Plan>,
    lone: Option<&Figures>,
) -> io::Result<()> {
    let (mut rows, mut notes) = (Vec::new(), Vec::new());
    let mut add = |name: &str, value: String, note: String| {
        rows.push(vec![name.to_owned(), value]);
        notes.push(note);
    };
    match headline.named {
        Some(named) => {
            let visit = if named.pages == 1 {
                "a lone visit".to_owned()
            } else {
                format!("a run of {} pages", named.pages)
            };
            let [low, high, chance, undefended] = [
                named.defended.low,
                named.defended.high,
                1.0 / named.sites as f64,
                named.undefended.value,
            ]
            .map(percent);
            add(
                "Named",
                percent(named.defended.value),
                format!(
                    "of the time ({low} to {high}), {visit} among {} sites; chance is {chance}; learned from {} of each",
                    named.sites, named.visits
                ),
            );
            add("", undefended, "with no defence".to_owned());
        }
        None => add(
            "Named",
            "-".to_owned(),
            "needs two sites or more, and --visits 20 or more".to_owned(),
        ),
    }
    if let Some(plan) = plan {
        let paths =
            plan.paths(60 * SECOND).map_or("too many".to_owned(), |paths| paths.to_string());
        let twice = headline
            .named
            .map(|named| format!("; {} of pages open twice", percent(named.opened_twice)));
        add("Paths", paths, format!("for an opening of one minute{}", twice.unwrap_or_default()));
    }
    let of_sessions = headline.costs.map(|it| {
        (
            it.bandwidth_overhead,
            Some(it.time_overhead),
            format!("over {} sessions, rest included", it.sessions),
        )
    });
    let of_loads = lone.map(|it| {
        (
            it.bandwidth_overhead,
            it.time_overhead,
            format!("over {} lone loads; --sessions gives the figure for browsing", it.traces),
        )
    });
    if let Some((data, time, note)) = of_sessions.or(of_loads) {
        add("More data", percent(data), note);
        add(
            "More time",
            time.map_or("-".to_owned(), percent),
            "until each page's last answer".to_owned(),
        );
    }
    annotated(out, &rows, &notes)
}

/// One column for each set of figures.
pub fn figures(out: &mut impl Write, columns: &[(&str, &Figures)]) -> io::Result<()> {
    type Show = fn(&Figures) -> Option<String>;
    let lines: [(&str, Show); 13] = [
        ("Loads", |f| Some(f.traces.to_string())),
        ("Real cells", |f| Some(f.real_cells.to_string())),
        ("Bandwidth overhead", |f| Some(percent(f.bandwidth_overhead))),
        ("Time overhead, to the last real cell", |f| f.time_overhead.map(percent)),
        ("Time overhead, to the last frame", |f| f.time_overhead_padded.map(percent)),
        ("Points (bandwidth + time)", |f| f.points().map(|points| format!("{points:.1}"))),
        ("Mean delay per cell", |f| Some(format!("{:.2} s", f.mean_delay_seconds))),
        ("Loads that switched", |f| (f.switched > 0.0).then(|| percent(f.switched))),
        ("Took a set without their site", |f| f.wrong_set.map(percent)),
        ("Signatures", |f| Some(f.signatures.to_string())),
        ("Bound on these loads", |f| Some(format!("{:.4}", f.bound))),
        ("The paper's theorem bound", |f| f.theorem_bound.map(|bound| format!("{bound:.4}"))),
        ("Signature table on later loads (95%)", |f| Some(f.table_accuracy?.to_string())),
    ];
    let mut rows = Vec::new();
    if columns.len() > 1 {
        let titles = columns.iter().map(|(title, _)| title.to_string());
        rows.push([String::new()].into_iter().chain(titles).collect());
    }
    for (label, show) in lines {
        let values: Vec<_> = columns.iter().map(|(_, figures)| show(figures)).collect();
        if values.iter().any(Option::is_some) {
            let values = values.into_iter().map(|value| value.unwrap_or_else(|| "-".into()));
            rows.push([label.to_owned()].into_iter().chain(values).collect());
        }
    }
    table(out, &rows)?;
    columns.first().map_or(Ok(()), |(_, figures)| starts(out, figures))
}

fn starts(out: &mut impl Write, figures: &Figures) -> io::Result<()> {
    let Some(headline) = figures.headline_bound() else { return Ok(()) };
    writeln!(
        out,
        "\nThat bound is for one way to begin. By the state in which a load finds the link:"
    )?;
    let counts_openings = figures.starts.iter().any(|row| row.opened_twice.is_some());
    let titles = ["A load that begins", "Signatures", "Bound", "Table on later loads"];
    let titles = titles.into_iter().chain(counts_openings.then_some("Opened twice"));
    let mut rows = vec![Vec::from_iter(titles.map(String::from))];
    for row in &figures.starts {
        let start = match row.start {
            Start::Asleep => "on the slowest beat",
            Start::Idle => "early in rest",
            Start::Tail => "in the tail of another",
        };
        let table = row.table_accuracy.map_or("-".into(), |accuracy| accuracy.to_string());
        let cells = [start.into(), row.signatures.to_string(), format!("{:.4}", row.bound), table];
        rows.push(cells.into_iter().chain(row.opened_twice.map(percent)).collect());
    }
    table(out, &rows)?;
    writeln!(out, "Headline bound, the worse of the first two: {headline:.4}")
}

pub fn percent(fraction: f64) -> String {
    format!("{:.1}%", 100.0 * fraction)
}

/// The data set of a profile's figures. `tamaraw` is built from none, and was measured beside `adaptive`.
pub fn data(manifest: &Manifest) -> &str {
    manifest.origin.as_ref().map_or(WANG14, |origin| &origin.data)
}

pub const WANG14: &str = "wang14";
