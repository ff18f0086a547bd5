//! The results as CSV: a row for each defence. Overheads are fractions, but for points.

use anyhow::Result;
use atamaraw_profile::Estimate;

use crate::compare::options::name;
use crate::compare::results::{Entry, Results};
use crate::measure::Figure;

pub fn csv(results: &Results) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for (index, entry) in results.defences.iter().enumerate() {
        let (titles, values): (Vec<_>, Vec<_>) = row(results, entry).0.into_iter().unzip();
        if index == 0 {
            writer.write_record(titles)?;
        }
        writer.write_record(values)?;
    }
    Ok(writer.into_inner()?)
}

fn row(results: &Results, entry: &Entry) -> Row {
    let (mut row, Entry { label, overheads, bounds, .. }) = (Row::default(), entry);
    row.text("defence", &label.name);
    row.text("family", &label.family);
    row.text("settings", &label.settings);
    row.number("budget", label.tuning.map(|tuning| tuning.budget.into()));
    row.figure("bandwidth_overhead", overheads.bandwidth, 1.0);
    row.figure("time_overhead", overheads.time, 1.0);
    row.figure("points", overheads.total, 100.0);
    row.text("best_attack", &name(&entry.best().attack));
    row.estimate("accuracy", Some(entry.best().accuracy));
    row.number("bound", bounds.map(|bounds| bounds.bound));
    row.number("ceiling", bounds.map(|bounds| bounds.ceiling));
    let leaks = entry.findings.iter().any(|finding| finding.leak.is_some());
    row.text("leak", &bounds.map(|_| leaks.to_string()).unwrap_or_default());
    for attack in &results.attacks {
        let (title, finding) = (name(attack).replace('-', "_"), entry.finding(*attack));
        row.estimate(&title, finding.map(|finding| finding.accuracy));
        row.number(
            &format!("{title}_shuffled"),
            finding.and_then(|found| Some(found.shuffled?.value)),
        );
    }
    row.number("late_frames", Some(overheads.late));
    row.number("unfinished_loads", Some(overheads.unfinished as f64));
    for (title, count) in
        [("sites", results.sites), ("loads", results.loads), ("test_loads", results.test_loads)]
    {
        row.number(title, Some(count as f64));
    }
    row
}

/// Each column's title and value.
#[derive(Default)]
struct Row(Vec<(String, String)>);

impl Row {
    fn text(&mut self, title: &str, text: &str) {
        // A spreadsheet would run a name such as `=cmd` as a formula.
        let quote = if text.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        self.0.push((title.into(), format!("{quote}{text}")));
    }

    fn number(&mut self, title: &str, number: Option<f64>) {
        let rounded = number.map(|number| ((number * 1e4).round() / 1e4 + 0.0).to_string());
        self.0.push((title.into(), rounded.unwrap_or_default()));
    }

    fn figure(&mut self, title: &str, Figure { value, low, high }: Figure, scale: f64) {
        self.interval(title, [Some(value), low, high].map(|number| Some(scale * number?)));
    }

    fn estimate(&mut self, title: &str, estimate: Option<Estimate>) {
        self.interval(title, estimate.map_or([None; 3], |e| [e.value, e.low, e.high].map(Some)));
    }

    fn interval(&mut self, title: &str, numbers: [Option<f64>; 3]) {
        for (ending, number) in ["", "_low", "_high"].into_iter().zip(numbers) {
            self.number(&format!("{title}{ending}"), number);
        }
    }
}
