//! Says in words what the figures show, whoever it favours.

use atamaraw_profile::Estimate;

use crate::compare::results::{Entry, Results, Role};
use crate::evaluate::attack::Attack;

/// A sentence for each leak, each profile, and each thing that weakens the figures.
pub fn verdicts(results: &Results) -> Vec<String> {
    let entries = &results.defences;
    let of = |role| Vec::from_iter(entries.iter().filter(|entry| entry.label.role == role));
    let (profiles, peers) = (of(Role::Profile), of(Role::Peer));
    let mut lines = Vec::from_iter(profiles.iter().copied().filter_map(own_figure));
    lines.extend(profiles.iter().filter_map(|profile| standing(profile, &peers)));
    lines.extend(of(Role::Control).into_iter().flat_map(weak_attacks));
    let rising =
        entries.iter().filter(|entry| !entry.has_levelled && entry.label.role != Role::Control);
    let rising = Vec::from_iter(rising.map(|entry| &*entry.label.name)).join(", ");
    if !rising.is_empty() {
        lines.push(format!(
            "The attacks had not levelled off on {rising}. More --loads may name these more often."
        ));
    }
    lines.extend(entries.iter().filter(|entry| entry.overheads.unfinished > 0).map(|entry| {
        format!(
            "{} of the sessions under {} were given up. Each page that they had left counts as ten minutes.",
            entry.overheads.unfinished, entry.label.name
        )
    }));
    let unusable =
        |peer| format!("Tuning found no setting of {peer} under which every page finishes.");
    lines.extend(results.unusable.iter().map(unusable));
    lines
}

/// Holds every attack to the profile's published figure, and to what the two observers behind that
/// figure name on these very loads. `None` if there is nothing to hold to either.
fn own_figure(profile: &Entry) -> Option<String> {
    let (name, findings) = (&profile.label.name, &profile.last().findings);
    let is_own = |attack| matches!(attack, Attack::Kfp | Attack::Table);
    let own = findings.iter().filter(|finding| is_own(finding.attack));
    let here = own.map(|finding| finding.accuracy.value).reduce(f64::max);
    let here = here.filter(|_| findings.iter().any(|finding| !is_own(finding.attack)));
    let published = profile.label.published.map(|named| named.defended.value);
    let figures = [(published, "as published"), (here, "on these loads")];
    let figures =
        Vec::from_iter(figures.into_iter().filter_map(|(value, source)| Some((value?, source))));
    let shown = |&(value, source): &(f64, &str)| format!("{} {source}", percent(value));
    let (attack, accuracy) = (profile.last().best().attack, profile.accuracy());
    if let Some(beaten) = figures.iter().find(|(value, _)| accuracy.low > *value) {
        return Some(format!(
            "LEAK: {attack} names {name} {} of the time, which is above its own figure of {} by more than the interval.",
            percent(accuracy.value),
            shown(beaten)
        ));
    }
    let all = Vec::from_iter(figures.iter().map(shown)).join(" and ");
    (!all.is_empty()).then(|| {
        format!(
            "No attack names {name} more often than its own figure, beyond the interval: {all}."
        )
    })
}

/// A peer matches a profile unless their intervals show that it is named more often.
fn standing(profile: &Entry, peers: &[&Entry]) -> Option<String> {
    let matches = peers.iter().filter(|peer| peer.accuracy().low <= profile.accuracy().high);
    let ours = described(profile);
    let Some(peer) = matches.min_by(|a, b| a.points().total_cmp(&b.points())) else {
        let nearest =
            peers.iter().min_by(|a, b| a.accuracy().value.total_cmp(&b.accuracy().value))?;
        return Some(format!(
            "{ours}: every peer is named more often. The nearest is {}.",
            described(nearest)
        ));
    };
    let side = if peer.points() < profile.points() { "is cheaper, by" } else { "costs more, by" };
    Some(format!(
        "{ours}: the cheapest peer at that accuracy is {}, which {side} {:.0} points.",
        described(peer),
        (peer.points() - profile.points()).abs()
    ))
}

fn weak_attacks(control: &Entry) -> impl Iterator<Item = String> {
    let weak = control.last().findings.iter().filter(|finding| finding.accuracy.value < STRONG);
    weak.map(|finding| {
        let share = percent(finding.accuracy.value);
        format!(
            "{} names only {share} of undefended loads, so its figures flatter the defences.",
            finding.attack
        )
    })
}

fn described(entry: &Entry) -> String {
    let Estimate { value, .. } = entry.accuracy();
    format!("{} ({:.0} points, named {})", entry.label.name, entry.points(), percent(value))
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// The share of undefended loads that a well-trained attack names.
const STRONG: f64 = 0.95;

#[cfg(test)]
mod tests {
    use atamaraw_profile::Named;

    use super::*;
    use crate::compare::costs::{Overheads, Spent};
    use crate::compare::results::{Label, Round};

    fn entry(name: &str, points: u64, hits: [usize; 2]) -> Entry {
        let spent = |bytes| Spent { bytes, duration: 1, unfinished: 0 };
        let ([family, settings], role) = (Default::default(), Role::Peer);
        Entry {
            label: Label {
                name: name.into(),
                role,
                family,
                settings,
                tuning: None,
                published: None,
            },
            overheads: Overheads::new(&[[spent(100 + points), spent(100)]]),
            rounds: vec![Round::of(hits)],
            has_levelled: true,
        }
    }

    #[test]
    fn the_cheapest_peer_at_a_profiles_accuracy_is_named_whoever_wins() {
        let ours = entry("web", 200, [140, 130]);
        let [weak, cheap, dear] = [
            entry("weak", 50, [140, 400]),
            entry("cheap", 150, [160, 100]),
            entry("dear", 450, [50, 50]),
        ];
        let said = |peers: &[&Entry]| standing(&ours, peers).unwrap();
        assert!(
            said(&[&weak, &dear, &cheap])
                .ends_with("cheap (150 points, named 16.0%), which is cheaper, by 50 points.")
        );
        assert!(
            said(&[&weak, &dear])
                .ends_with("dear (450 points, named 5.0%), which costs more, by 250 points.")
        );
        assert!(said(&[&weak]).contains("every peer is named more often. The nearest is weak"));
    }

    #[test]
    fn an_attack_above_a_profiles_own_figure_is_a_leak() {
        for (hits, published, is_leak) in
            [([140, 155], 140, false), ([140, 180], 200, true), ([180, 180], 140, true)]
        {
            let (mut ours, share) =
                (entry("web", 200, hits), Estimate::new(published, 1000).unwrap());
            ours.label.published = Some(Named {
                defended: share,
                undefended: share,
                sites: 100,
                visits: 200,
                pages: 1,
                opened_twice: 0.0,
            });
            assert_eq!(own_figure(&ours).unwrap().starts_with("LEAK"), is_leak, "{hits:?}");
        }
    }
}
