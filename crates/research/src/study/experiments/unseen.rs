//! Adaptive Tamaraw on sites that it was not trained on.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;

use crate::offline::network::NetworkSource;
use crate::progress::notice;
use crate::report::{Chart, Exhibit, Row};
use crate::study::inputs::Study;
use crate::study::scheme::{Scheme, Setting};
use crate::study::setup::Setup;
use crate::study::trial::{Method, Overheads, Sample, Trial, mean};
use crate::trace::corpus::{Corpus, Load};
use crate::trace::{Part, Trace, parts};

/// Defences on the same loads at the same global pairs.
struct Comparison<'a> {
    name: &'a str,
    title: String,
    note: String,
    sample: &'a Sample<'a>,
    defences: Vec<(&'a str, Arc<Vec<Trial>>)>,
}

pub fn run(study: &Study, setup: &Setup) -> Result<Vec<Exhibit>> {
    let mut exhibits = half_of_the_sites(study, setup)?;
    if let Some((name, traces)) = &study.unseen {
        exhibits.extend(second_data_set(setup, name, traces)?);
    }
    Ok(exhibits)
}

fn half_of_the_sites(study: &Study, setup: &Setup) -> Result<Vec<Exhibit>> {
    const TITLE: &str = "Half of the sites unseen";
    let too_small = || {
        let exhibit = Exhibit::new("half", TITLE, []).source("none", "not simulated");
        Ok(vec![exhibit.caption("Half of the sites must fill an anonymity set.")])
    };
    let (corpus, setting) = (setup.corpus, Setting::of(setup.options));
    if corpus.sites.len() < 3 {
        return too_small();
    }
    // Every other site, as data sets often list sites by popularity.
    let (seen, unseen): (Vec<_>, Vec<_>) =
        (0..corpus.loads.len()).partition(|&load| corpus.loads[load].site % 2 == 0);
    let half = Corpus::new(&corpus.traces(&seen))?;
    let half_setup = Setup::new(
        &half,
        &[Part::Validation],
        setup.options,
        setup.stages,
        study.trainer.map(NetworkSource::Train),
    )?;
    if !setting.fits(&half_setup) {
        return too_small();
    }

    let loads = Vec::from_iter(unseen.iter().map(|&load| corpus.loads[load]));
    let outside = Sample { loads: loads.clone(), numbers: None };
    let known = Sample { loads, numbers: Some(unseen) };
    let pairs = setup.global_pairs(setting.multiple)?;
    let defences = vec![
        ("Tamaraw", outside.plain(setup, setting.method, setting.multiple, &pairs)?),
        ("Adaptive, out of training", Scheme::new(&half_setup, setting)?.trials(&outside, &pairs)?),
        ("Adaptive, in training", Scheme::new(setup, setting)?.trials(&known, &pairs)?),
    ];
    let (all, seen) = (corpus.sites.len(), half.sites.len());
    let note = format!(
        "At {setting}, on {} sites. Out of training, the defence was learned from the other \
         {seen}; in training, from all {all}.",
        all - seen
    );
    Ok(Comparison { name: "half", title: TITLE.into(), note, sample: &outside, defences }
        .exhibits())
}

fn second_data_set(setup: &Setup, name: &str, traces: &[Trace]) -> Result<Vec<Exhibit>> {
    let traces = Vec::from_iter(traces);
    let loads = traces.iter().zip(parts(&traces));
    let loads =
        loads.map(|(&trace, part)| Load { trace, site: 0, part, fingerprint: trace.fingerprint() });
    let sample = Sample { loads: loads.collect(), numbers: None };

    let setting = Setting::of(setup.options);
    let mut note = format!("At {setting}, with the defence learned from the first data set.");
    let learned = HashSet::<_>::from_iter(setup.corpus.learned_from());
    let familiar = sample.loads.iter().filter(|load| learned.contains(&load.fingerprint)).count();
    if familiar > 0 {
        let warning = format!("the defence was trained on {familiar} of the loads called unseen");
        notice(format_args!("warning: {warning}"));
        note += &format!(" Warning: {warning}.");
    }
    if traces.iter().any(|trace| trace.site.is_none()) {
        note += " Each unmonitored load counts as a page of its own in the bound.";
    }
    let pairs = setup.global_pairs(setting.multiple)?;
    let defences = vec![
        ("Tamaraw", sample.plain(setup, setting.method, setting.multiple, &pairs)?),
        ("Adaptive, out of training", Scheme::new(setup, setting)?.trials(&sample, &pairs)?),
    ];
    let title = format!("The second data set, {name}");
    Ok(Comparison { name: "second", title, note, sample: &sample, defences }.exhibits())
}

impl Comparison<'_> {
    fn exhibits(&self) -> Vec<Exhibit> {
        let Self { name, title, note, sample, .. } = self;
        let test = format!("the {} test loads of these pages", sample.part(Part::Test).len());
        let chosen_on = sample.part(Part::Validation).len();
        let limits = self.limits_met();
        let area = match limits.first() {
            Some(least) => format!(
                "The area is the mean of the least bandwidth, as chosen below, under every time \
                 limit from {:.0}% to 250%: those from 10% that every defence can meet.",
                100.0 * least
            ),
            None => "There is no area, as some defence meets no time limit up to 250%.".into(),
        };
        vec![
            Exhibit::new(&format!("{name}_means"), title, self.means(&limits))
                .caption(format_args!("{note} Means over the first data set's front. {area}"))
                .source(
                    format_args!("overheads on {test}, bounds on all {}", sample.loads.len()),
                    Method::PAPER,
                ),
            Exhibit::new(
                &format!("{name}_limits"),
                "The least bandwidth under a time limit",
                self.limits(),
            )
            .caption(format_args!(
                "{note} Each global pair is chosen on the {chosen_on} validation loads of these \
                     pages, so its time on the test part can pass the limit."
            ))
            .source(&test, Method::PAPER)
            .chart(Chart::lines("Time overhead", "Bandwidth overhead", "Defence")),
        ]
    }

    /// By every defence, so that their areas cover the same ground.
    fn limits_met(&self) -> Vec<f64> {
        let every_limit = (10..=250).map(|percent| f64::from(percent) / 100.0);
        let is_met =
            |&limit: &f64| self.defences.iter().all(|(_, all)| under(limit, all).is_some());
        every_limit.filter(is_met).collect()
    }

    fn means(&self, limits: &[f64]) -> impl Iterator<Item = Row> {
        self.defences.iter().map(move |(defence, trials)| {
            let area = mean(limits, |&limit| Some(under(limit, trials)?.test.bandwidth));
            Row::default()
                .text("Defence", defence)
                .overheads(Overheads::mean(trials))
                .percent("Area", area)
                .percent("Switched", mean(trials, |trial| trial.switched))
                .bounds(trials)
        })
    }

    fn limits(&self) -> impl Iterator<Item = Row> {
        TIME_LIMITS.into_iter().flat_map(|limit| {
            self.defences.iter().map(move |(defence, trials)| {
                let row = Row::default().percent("Time limit", limit).text("Defence", defence);
                match under(limit, trials) {
                    Some(trial) => row.text("Global pair", trial.global).overheads(trial.test),
                    None => {
                        row.text("Global pair", "none meets it").overheads(Overheads::mean(&[]))
                    }
                }
            })
        })
    }
}

/// The trial of least bandwidth under a time limit, judged on the validation part.
fn under(limit: f64, trials: &[Trial]) -> Option<&Trial> {
    let quick = trials.iter().filter(|trial| trial.validation.time < limit);
    quick.min_by(|a, b| a.validation.bandwidth.total_cmp(&b.validation.bandwidth))
}

/// Those of the paper's two tables.
const TIME_LIMITS: [f64; 6] = [0.1, 0.2, 0.45, 1.25, 2.0, 2.5];
