//! Says in words what the figures show, whoever it favours.

use crate::compare::results::{Entry, Results, Role};

/// A sentence for each leak, each profile, and each thing that went wrong.
pub fn verdicts(results: &Results) -> Vec<String> {
    let entries = &results.defences;
    let mut lines = Vec::from_iter(entries.iter().flat_map(leaks));
    if lines.is_empty() && entries.iter().any(|entry| entry.bounds.is_some()) {
        lines.push("No attack beats a bound by more than its interval. Few loads raise a bound, and so weaken this check.".into());
    }
    let of = |role| Vec::from_iter(entries.iter().filter(|entry| entry.label.role == role));
    let peers = of(Role::Peer);
    if !peers.is_empty() {
        lines.extend(
            of(Role::Profile)
                .into_iter()
                .map(|profile| standing(profile, &peers, results.test_loads)),
        );
    }
    lines.extend(entries.iter().filter(|entry| entry.overheads.unfinished > 0).map(|entry| {
        format!(
            "{} of the loads under {} did not finish. Each counts as ten minutes late, and the \
             attacks saw it cut short.",
            entry.overheads.unfinished, entry.label.name
        )
    }));
    let over_budget = |peer| format!("Tuning found no setting of {peer} within any budget.");
    lines.extend(results.over_budget.iter().map(over_budget));
    lines
}

fn leaks(entry: &Entry) -> impl Iterator<Item = String> {
    entry.findings.iter().filter_map(|finding| {
        Some(format!("LEAK: on {}, {} {}.", entry.label.name, finding.attack, finding.leak?))
    })
}

fn standing(profile: &Entry, peers: &[&Entry], test_loads: usize) -> String {
    let cheaper = peers.iter().copied().filter(|peer| peer.points() < profile.points());
    let accuracy = |entry: &Entry| entry.best().accuracy;
    let rivals = cheaper.clone().filter(|peer| accuracy(peer).low <= accuracy(profile).high);
    let (rivals, profile) = (Vec::from_iter(rivals.map(described)).join(", "), described(profile));
    match cheaper.min_by(|a, b| accuracy(a).value.total_cmp(&accuracy(b).value)) {
        None => format!("{profile}: no peer is cheaper."),
        Some(best) if rivals.is_empty() => {
            format!(
                "{profile}: every cheaper peer is named more often; the best is {}.",
                described(best)
            )
        }
        Some(_) => format!(
            "{profile}: these are cheaper, and {test_loads} test loads do not show that they are \
             named more often: {rivals}."
        ),
    }
}

fn described(entry: &Entry) -> String {
    let accuracy = entry.best().accuracy.value;
    format!("{} ({:.0} points, accuracy {accuracy:.3})", entry.label.name, entry.points())
}
