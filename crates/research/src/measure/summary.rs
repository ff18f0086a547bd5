//! A survey's figures for each profile.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use serde::Serialize;

use super::access::CONTROL;
use super::load::Load;
use super::statistics::{Figure, Spread, overhead, sorted};
use super::survey::{Entry, Findings};
use super::switching::share_switched;
use crate::plot::{Mark, Plot, Series};

/// The times and bytes are those of the loads that succeeded.
#[derive(Serialize)]
pub struct Summary {
    pub profile: Option<String>,
    pub loads: usize,
    pub failed: usize,
    /// How many loads failed for each cause.
    pub failures: BTreeMap<String, usize>,
    /// Loads that count as a success, though the browser was refused a connection.
    pub incomplete: usize,
    pub bootstrap_seconds: Option<Spread>,
    pub connect_seconds: Option<Spread>,
    pub first_byte_seconds: Option<Spread>,
    pub seconds: Option<Spread>,
    pub wire_bytes: Option<Spread>,
    /// The share that took a set's rates, if the plan has switches.
    pub switched: Option<f64>,
    /// The rounds in which both this profile and the control succeeded. The overheads rest on them.
    pub pairs: usize,
    pub time_overhead: Option<Figure>,
    pub bandwidth_overhead: Option<Figure>,
}

/// How much longer one profile's loads took than an undefended baseline's, as a fraction.
#[derive(Serialize)]
pub struct Delay {
    pub profile: String,
    pub baseline: String,
    /// The rounds in which both succeeded.
    pub pairs: usize,
    pub first_byte: Option<Figure>,
    pub total: Option<Figure>,
}

impl fmt::Display for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (profile, baseline, pairs) = (self.profile.escape_debug(), &self.baseline, self.pairs);
        let percent = |figure: Figure| figure.show(|share| format!("{:+.0}%", 100.0 * share));
        match self.first_byte.map(percent).zip(self.total.map(percent)) {
            Some((first_byte, total)) => write!(
                f,
                "Against {baseline}, {profile} took {first_byte} to the first byte, and {total} \
                 in all, over {pairs} pairs of loads."
            ),
            None => write!(f, "No page loaded through both {profile} and {baseline}."),
        }
    }
}

impl Findings {
    /// Sets a profile's times against those of the baseline in the same rounds.
    pub fn delay(&self, profile: &str, baseline: &str) -> Delay {
        let pairs = self.pairs(Some(profile), baseline);
        Delay {
            profile: profile.to_owned(),
            baseline: baseline.to_owned(),
            pairs: pairs.len(),
            first_byte: over(&pairs, |entry| entry.load.first_byte_seconds),
            total: over(&pairs, |entry| Some(entry.load.seconds)),
        }
    }

    /// The figures of one profile's loads.
    pub fn summary(&self, profile: Option<&str>) -> Summary {
        let mut failures = BTreeMap::new();
        for cause in self.of(profile).filter_map(|entry| entry.load.error.clone()) {
            *failures.entry(cause).or_default() += 1;
        }
        let good = || self.succeeded(profile);
        let time = |of: fn(&Load) -> Option<f64>| Spread::of(good().filter_map(|e| of(&e.load)));
        let wire_bytes = |entry: &Entry| Some(entry.wire_bytes? as f64);
        let bootstraps = self.bootstraps.iter().filter(|(name, _)| name.as_deref() == profile);

        let pairs = self.pairs(profile, CONTROL);
        Summary {
            profile: profile.map(str::to_owned),
            loads: self.of(profile).count(),
            failed: failures.values().sum(),
            failures,
            incomplete: good().filter(|entry| entry.load.failed_streams > Some(0)).count(),
            bootstrap_seconds: Spread::of(bootstraps.map(|&(_, seconds)| seconds)),
            connect_seconds: time(|load| load.connect_seconds),
            first_byte_seconds: time(|load| load.first_byte_seconds),
            seconds: time(|load| Some(load.seconds)),
            wire_bytes: Spread::of(good().filter_map(wire_bytes)),
            switched: share_switched(good().map(|entry| entry.switched)),
            pairs: pairs.len(),
            time_overhead: over(&pairs, |entry| Some(entry.load.seconds)),
            bandwidth_overhead: over(&pairs, wire_bytes),
        }
    }

    /// The share of loads that had finished by each time. Failures keep a curve short of 100%.
    pub fn plot(&self, profiles: &[Option<&str>]) -> Plot {
        let series = |&profile: &Option<&str>| {
            let loads = self.of(profile).count() as f64;
            let times = sorted(self.succeeded(profile).map(|entry| entry.load.seconds));
            let points = times.into_iter().zip(1..).map(|(at, n)| (at, 100.0 * n as f64 / loads));
            let label = profile.unwrap_or_default().to_owned();
            Series { label, mark: Mark::Line, points: points.collect() }
        };
        Plot {
            x_title: "Seconds, measured".into(),
            y_title: "Loads finished (%)".into(),
            series: profiles.iter().map(series).collect(),
        }
    }

    /// The loads of each round in which both a profile and another way succeeded.
    fn pairs(&self, profile: Option<&str>, other: &str) -> Vec<(&Entry, &Entry)> {
        let others = self.succeeded(Some(other)).filter(|_| profile != Some(other));
        let others: HashMap<_, _> = others.map(|entry| (entry.round, entry)).collect();
        self.succeeded(profile)
            .filter_map(|entry| Some((entry, *others.get(&entry.round)?)))
            .collect()
    }

    fn of(&self, profile: Option<&str>) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.profile.as_deref() == profile)
    }

    fn succeeded(&self, profile: Option<&str>) -> impl Iterator<Item = &Entry> {
        self.of(profile).filter(|entry| entry.load.ok)
    }
}

fn over(pairs: &[(&Entry, &Entry)], of: fn(&Entry) -> Option<f64>) -> Option<Figure> {
    overhead(&Vec::from_iter(pairs.iter().filter_map(|(a, b)| of(a).zip(of(b)))))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(profile: &str, round: usize, seconds: Option<f64>, wire_bytes: u64) -> Entry {
        let mut load = Load::new(&"a.test".parse().unwrap());
        load.seconds = seconds.unwrap_or(300.0);
        if seconds.is_none() {
            load.fail(&anyhow::anyhow!("timed out"));
        }
        let switched = (profile != CONTROL).then_some(round < 2);
        Entry { profile: Some(profile.into()), round, load, wire_bytes: Some(wire_bytes), switched }
    }

    #[test]
    fn overheads_pair_the_rounds_that_both_finished_and_failures_are_counted() {
        let mut entries = vec![
            entry(CONTROL, 0, Some(2.0), 100),
            entry("slow", 0, Some(8.0), 150),
            entry("slow", 1, None, 900),
            entry(CONTROL, 1, Some(5.0), 700),
            entry(CONTROL, 2, None, 10),
            entry("slow", 2, Some(10.0), 500),
        ];
        (entries[1].load.failed_streams, entries[5].load.failed_streams) = (Some(0), Some(2));
        let findings = Findings { entries, ..Findings::default() };
        let slow = findings.summary(Some("slow"));
        assert_eq!((slow.loads, slow.failed, slow.failures["timed out"], slow.pairs), (3, 1, 1, 1));
        assert_eq!(slow.incomplete, 1);
        assert_eq!((slow.switched, findings.summary(Some(CONTROL)).switched), (Some(0.5), None));
        assert_eq!(slow.time_overhead.unwrap().value, 3.0);
        assert_eq!(slow.bandwidth_overhead.unwrap().value, 0.5);
        assert_eq!(slow.seconds.unwrap().median.value, 9.0);
        assert!(findings.summary(Some(CONTROL)).time_overhead.is_none());
        let curve = &findings.plot(&[Some("slow")]).series[0].points;
        assert_eq!(curve, &[(8.0, 100.0 / 3.0), (10.0, 200.0 / 3.0)]);
    }
}
