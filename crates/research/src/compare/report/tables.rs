//! The tables of a report, as text. Each one's first row is its titles.

use atamaraw_profile::Estimate;

use crate::compare::results::{Entry, Finding, Results};
use crate::measure::Figure;

pub type Table = Vec<Vec<String>>;

/// Each defence's overheads, its best attack and its bound.
pub fn summary(results: &Results) -> Table {
    let titles = ["Bandwidth %", "Time %", "Points", "Best attack", "Accuracy", "Bound"];
    table(results, titles, |entry| {
        let (overheads, best) = (entry.overheads, entry.best());
        let mut row =
            Vec::from([overheads.bandwidth, overheads.time, overheads.total].map(percent));
        row.extend([best.attack.to_string(), best.accuracy.to_string()]);
        row.push(or_none(entry.bounds.map(|bounds| format!("{:.3}", bounds.bound))));
        Some(row)
    })
}

/// A column for each attack.
pub fn attacks(results: &Results, score: fn(&Finding) -> Option<Estimate>) -> Table {
    table(results, &results.attacks, |entry| {
        let cell = |&attack| or_none(entry.finding(attack).and_then(score));
        Some(results.attacks.iter().map(cell).collect())
    })
}

/// What tuning chose, and saw on its own sites.
pub fn tuning(results: &Results) -> Table {
    table(results, ["Points", "Forests' accuracy", "Settings"], |entry| {
        let tuning = entry.label.tuning?;
        let settings = entry.label.settings.clone();
        Some(vec![format!("{:.0}", tuning.points), format!("{:.3}", tuning.accuracy), settings])
    })
}

fn table(
    results: &Results,
    titles: impl IntoIterator<Item = impl ToString>,
    cells: impl Fn(&Entry) -> Option<Vec<String>>,
) -> Table {
    let row = |name: &str, cells: Vec<String>| [vec![name.to_owned()], cells].concat();
    let titles = row("Defence", titles.into_iter().map(|title| title.to_string()).collect());
    let rows =
        results.defences.iter().filter_map(|entry| Some(row(&entry.label.name, cells(entry)?)));
    [titles].into_iter().chain(rows).collect()
}

fn percent(figure: Figure) -> String {
    // Adding 0 turns -0 into 0.
    let whole = |share: f64| (100.0 * share).round() + 0.0;
    match figure.low.zip(figure.high).filter(|(low, high)| whole(*low) < whole(*high)) {
        Some((low, high)) => format!("{} ({} to {})", whole(figure.value), whole(low), whole(high)),
        None => whole(figure.value).to_string(),
    }
}

fn or_none(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}
