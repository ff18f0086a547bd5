//! A survey's figures for each profile.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::access::CONTROL;
use super::load::Load;
use super::statistics::{Figure, Spread, overhead, sorted};
use super::survey::{Entry, Findings};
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
    /// The rounds in which both this profile and the control succeeded. The overheads rest on them.
    pub pairs: usize,
    pub time_overhead: Option<Figure>,
    pub bandwidth_overhead: Option<Figure>,
}

impl Findings {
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

        let controls = self.succeeded(Some(CONTROL)).filter(|_| profile != Some(CONTROL));
        let controls: HashMap<_, _> = controls.map(|entry| (entry.round, entry)).collect();
        let pairs: Vec<_> = good().filter_map(|e| Some((e, *controls.get(&e.round)?))).collect();
        let over = |of: fn(&Entry) -> Option<f64>| {
            overhead(&Vec::from_iter(pairs.iter().filter_map(|(a, b)| of(a).zip(of(b)))))
        };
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
            pairs: pairs.len(),
            time_overhead: over(|entry| Some(entry.load.seconds)),
            bandwidth_overhead: over(wire_bytes),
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

    fn of(&self, profile: Option<&str>) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.profile.as_deref() == profile)
    }

    fn succeeded(&self, profile: Option<&str>) -> impl Iterator<Item = &Entry> {
        self.of(profile).filter(|entry| entry.load.ok)
    }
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
        Entry { profile: Some(profile.into()), round, load, wire_bytes: Some(wire_bytes) }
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
        assert_eq!(slow.time_overhead.unwrap().value, 3.0);
        assert_eq!(slow.bandwidth_overhead.unwrap().value, 0.5);
        assert_eq!(slow.seconds.unwrap().median.value, 9.0);
        assert!(findings.summary(Some(CONTROL)).time_overhead.is_none());
        let curve = &findings.plot(&[Some("slow")]).series[0].points;
        assert_eq!(curve, &[(8.0, 100.0 / 3.0), (10.0, 200.0 / 3.0)]);
    }
}
