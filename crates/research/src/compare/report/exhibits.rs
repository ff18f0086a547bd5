//! The tables and charts of a comparison.

use atamaraw_profile::Estimate;

use crate::compare::results::{Entry, Results, Round};
use crate::measure::Figure;
use crate::report::{Chart, Exhibit, Row};

/// Each defence's overheads and its best attack. The first chart is of points.
pub fn standings(results: &Results) -> Exhibit {
    let rows = results
        .defences
        .iter()
        .map(|entry| standing(named(entry).text(FAMILY, &entry.label.family), entry));
    let chart = |x| Chart::lines(x, ACCURACY, FAMILY).named(DEFENCE);
    exhibit("standings", "Cost against the best attack", rows, results)
        .caption("A peer's name ends in the budget, in points, for which it was tuned. Brackets hold 95% intervals.")
        .chart(chart(POINTS))
        .chart(chart(BANDWIDTH))
        .chart(chart(TIME))
}

/// The same for a terminal: the titles, and a row for each defence.
pub fn summary(results: &Results) -> Vec<Vec<String>> {
    Exhibit::new("", "", results.defences.iter().map(|entry| standing(named(entry), entry))).text()
}

/// The best attack in each round, on our profiles and on each peer's least named settings.
pub fn curves(results: &Results) -> Exhibit {
    let is_shown = |entry: &&Entry| {
        let mut family =
            results.defences.iter().filter(|other| other.label.family == entry.label.family);
        entry.label.tuning.is_none()
            || family.all(|other| other.accuracy().value >= entry.accuracy().value)
    };
    let rows = results.defences.iter().filter(is_shown).flat_map(|entry| {
        entry.rounds.iter().map(|round| best(named(entry).count(LOADS, round.loads), round))
    });
    exhibit("curves", "Accuracy against training data", rows, results)
        .caption("Of each peer, the settings that are named least often. Every round is scored on the same loads.")
        .chart(Chart::lines(LOADS, ACCURACY, DEFENCE))
}

pub fn attacks(results: &Results) -> Exhibit {
    let rows = results.defences.iter().flat_map(|entry| {
        entry
            .rounds
            .iter()
            .map(|round| each_attack(named(entry).count(LOADS, round.loads), round, results))
    });
    exhibit("attacks", "Every attack in every round", rows, results)
        .caption("The share of test loads that each names.")
}

pub fn controls(results: &Results) -> Exhibit {
    let findings =
        results.defences.iter().flat_map(|entry| &entry.rounds).flat_map(|round| &round.findings);
    let rows = findings.filter_map(|finding| {
        Some(share(
            Row::default().text("Attack", finding.attack),
            ACCURACY,
            Some(finding.shuffled?),
        ))
    });
    exhibit("controls", "With shuffled labels", rows, results).caption(format_args!(
        "On undefended loads. An attack that learns only from its labels falls to about 1 in {}.",
        results.sites
    ))
}

pub fn tuning(results: &Results) -> Exhibit {
    let rows = results.defences.iter().filter_map(|entry| {
        let tuning = entry.label.tuning?;
        let row = named(entry)
            .amount(POINTS, tuning.points)
            .percent("Forests' accuracy", tuning.accuracy);
        Some(row.text("Settings", &entry.label.settings))
    });
    Exhibit::new("tuning", "What tuning chose", rows)
        .caption(
            "Each peer had the same search. For each budget it kept the settings that two random \
             forests named least often within that cost, or else the cheapest that it found.",
        )
        .source(
            format_args!("of {} sites that are not attacked", results.tuning_sites),
            &results.method,
        )
}

/// All that is known of each defence, in one row.
pub fn spreadsheet(results: &Results) -> Exhibit {
    let row = |entry: &Entry| {
        let Entry { label, overheads, .. } = entry;
        let row = named(entry).text(FAMILY, &label.family).text("Settings", &label.settings);
        let row = row.amount("Budget", label.tuning.map(|tuning| f64::from(tuning.budget)));
        each_attack(standing(row, entry), entry.last(), results)
            .count("Unfinished sessions", overheads.unfinished)
            .count("Sites", results.sites)
            .count("Sessions", results.sessions)
            .count("Test loads", results.test_loads)
    };
    Exhibit::new("", "", results.defences.iter().map(row))
}

fn exhibit(name: &str, title: &str, rows: impl Iterator<Item = Row>, results: &Results) -> Exhibit {
    let Results { sites, test_loads, sessions, method, .. } = results;
    let loads = format!(
        "{test_loads} scored visits to {sites} sites, and {sessions} sessions for the costs"
    );
    Exhibit::new(name, title, rows).source(loads, method)
}

fn named(entry: &Entry) -> Row {
    Row::default().text(DEFENCE, &entry.label.name)
}

fn standing(row: Row, entry: &Entry) -> Row {
    let (overheads, ends) = (entry.overheads, |figure: Figure| [figure.low, figure.high]);
    let row = row.percent(BANDWIDTH, overheads.bandwidth.value).within(ends(overheads.bandwidth));
    let row = row.percent(TIME, overheads.time.value).within(ends(overheads.time));
    let row = row
        .amount(POINTS, entry.points())
        .within(ends(overheads.total).map(|end| Some(100.0 * end?)));
    best(row, entry.last())
        .count(LOADS, entry.last().loads)
        .text("Levelled off", if entry.has_levelled { "yes" } else { "no" })
}

fn best(row: Row, round: &Round) -> Row {
    share(row.text("Best attack", round.best().attack), ACCURACY, Some(round.best().accuracy))
}

fn each_attack(row: Row, round: &Round, results: &Results) -> Row {
    results.attacks.iter().fold(row, |row, &attack| {
        share(row, &attack.to_string(), round.finding(attack).map(|finding| finding.accuracy))
    })
}

fn share(row: Row, title: &str, share: Option<Estimate>) -> Row {
    row.percent(title, share.map(|it| it.value))
        .within([share.map(|it| it.low), share.map(|it| it.high)])
}

const DEFENCE: &str = "Defence";
const FAMILY: &str = "Family";
const BANDWIDTH: &str = "Bandwidth overhead";
const TIME: &str = "Time overhead";
const POINTS: &str = "Points";
const ACCURACY: &str = "Accuracy";
const LOADS: &str = "Training loads a site";
