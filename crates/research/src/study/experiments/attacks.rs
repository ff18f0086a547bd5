//! Real attacks on defended loads, beside the bound that they must not beat.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::Estimate;
use atamaraw_proto::shaper::{Cell, Micros, Oracle};

use super::common::part;
use crate::evaluate::attack::{Attack, Closed, Split};
use crate::plot::Mark;
use crate::progress::notice;
use crate::report::{Chart, Exhibit, Row};
use crate::study::inputs::Study;
use crate::study::scheme::{Scheme, Setting};
use crate::study::setup::Setup;
use crate::study::trial::{Method, Sample, Trial, mean};
use crate::trace::{Defence, Part};

/// One global pair under attack.
struct AttackedPair<'a> {
    trial: &'a Trial,
    /// Of the very loads that the attacks saw.
    bound: f64,
    scores: Vec<(Attack, Estimate)>,
}

/// Repeats the classifier's stored answers, which depend only on the time and the prefix.
struct StoredAnswers {
    hasher: RandomState,
    sets: HashMap<(Micros, u64), usize>,
}

pub fn run(study: &Study, setup: &Setup) -> Result<Vec<Exhibit>> {
    let setting = Setting::of(setup.options);
    let scheme = Scheme::new(setup, setting)?;
    let trials = scheme.sweep()?;
    let oracle = Arc::new(StoredAnswers::new(setup, &scheme)?);
    let traces = Vec::from_iter(setup.corpus.loads.iter().map(|load| load.trace));
    let (seed, work) = (setup.options.recognition.seed, study.workspace.folder("attacks")?);
    let wanted = |attack: &Attack| !(attack.is_neural() && setup.options.no_neural_attacks);
    let every_attack = Vec::from_iter(Attack::IN_THE_PAPER.into_iter().filter(wanted));
    let sampled = spread(setup.options.attack_pairs, trials.len());

    let mut pairs = Vec::new();
    for (index, trial) in trials.iter().enumerate() {
        let plan = Arc::new(scheme.baseline(trial.global).plan(trial.switches.clone())?);
        let defence = Defence { plan, oracle: Some(oracle.clone()), timing: setting.method.timing };
        let attacks = if sampled.contains(&index) { &every_attack[..] } else { &TABLES };
        let inputs = (scheme.key, &*defence.plan, attacks, &study.origin.options);
        let stage = setup.stages.get("attacks", &inputs, || {
            notice(format_args!(
                "Attacking {}, pair {} of {}",
                trial.global,
                index + 1,
                trials.len()
            ));
            let closed = Closed::new(&traces, Some(&defence), Split::Chronological, seed)?;
            let scores = attacks.iter().map(|&attack| closed.run(attack, study.trainer, &work));
            Ok((closed.bound(), scores.collect::<Result<Vec<_>>>()?))
        })?;
        let scores = attacks.iter().copied().zip(stage.1.iter().copied()).collect();
        let pair = AttackedPair { trial, bound: stage.0, scores };
        for attack in attacks.iter().filter(|&&attack| pair.is_beaten_by(attack)) {
            notice(format_args!(
                "LEAK: at {}, {attack} beats the bound by more than its interval",
                trial.global
            ));
        }
        pairs.push(pair);
    }

    let loads = format!(
        "attacks learn from the earlier loads and are scored on {}; bounds on all {}",
        part(setup, Part::Test),
        traces.len()
    );
    let left_out =
        if setup.options.no_neural_attacks { " The neural attacks were left out." } else { "" };
    let series = [
        ("Theorem bound", Mark::Dashed),
        ("Bound", Mark::Line),
        ("Signature table", Mark::Line),
        ("τ-aware", Mark::Line),
    ];
    let numbered =
        pairs.iter().zip(1..).map(|(pair, n)| pair.row(Row::default().count(PLACE, n), &TABLES));
    let exhibits = [
        Exhibit::new("means", "Every attack, on average", means(&pairs, &every_attack)).caption(
            format_args!(
                "At {setting}. Each row's bounds are means over its own global pairs. A pair counts \
                 as above the bound if the attack's whole interval is, which shows a leak.{left_out}"
            ),
        ),
        Exhibit::new(
            "sampled",
            "Every attack, at some global pairs",
            sampled.iter().map(|&index| pairs[index].row(Row::default(), &every_attack)),
        )
        .caption(format_args!(
            "At {setting}, on pairs spread evenly along the front. Attacks that train a model run \
             on these alone, as in the paper.{left_out}"
        )),
        Exhibit::new("front", "Attackers who read the switch, at every global pair", numbered)
            .caption(format_args!(
                "At {setting}, in order of rising bandwidth. The τ-aware attacker sees only \
                 the time of the switch and the new rates; the table also sees the load's length."
            ))
            .chart(Chart::new(PLACE, "Accuracy", &series)),
    ];
    Ok(exhibits.map(|exhibit| exhibit.source(&loads, Method::PAPER.timing)).into())
}

fn means(pairs: &[AttackedPair], attacks: &[Attack]) -> Vec<Row> {
    let row = |&attack: &Attack| {
        let met = Vec::from_iter(pairs.iter().filter_map(|s| Some((s, s.score(attack)?))));
        Row::default()
            .text("Attack", attack)
            .count("Global pairs", met.len())
            .share("Accuracy", mean(&met, |(_, score)| score.value))
            .share("Bound", mean(&met, |(pair, _)| pair.bound))
            .share("Theorem bound", mean(&met, |(pair, _)| pair.trial.theorem_bound))
            .count(
                "Pairs above the bound",
                pairs.iter().filter(|pair| pair.is_beaten_by(attack)).count(),
            )
    };
    attacks.iter().map(row).collect()
}

/// The middles of `wanted` equal parts of `0..length`.
fn spread(wanted: usize, length: usize) -> Vec<usize> {
    let count = wanted.min(length);
    (0..count).map(|part| (2 * part + 1) * length / (2 * count)).collect()
}

impl AttackedPair<'_> {
    fn score(&self, wanted: Attack) -> Option<Estimate> {
        self.scores.iter().find(|(attack, _)| *attack == wanted).map(|&(_, score)| score)
    }

    fn is_beaten_by(&self, attack: Attack) -> bool {
        self.score(attack).is_some_and(|score| score.low > self.bound)
    }

    fn row(&self, start: Row, attacks: &[Attack]) -> Row {
        let row = start
            .text("Global pair", self.trial.global)
            .share("Bound", self.bound)
            .share("Theorem bound", self.trial.theorem_bound);
        attacks
            .iter()
            .fold(row, |row, &attack| row.estimate(&attack.to_string(), self.score(attack)))
    }
}

impl StoredAnswers {
    fn new(setup: &Setup, scheme: &Scheme) -> Result<Self> {
        let (hasher, mut sets) = (RandomState::new(), HashMap::new());
        for (load, prediction) in
            setup.corpus.loads.iter().zip(scheme.predictions(&Sample::whole(setup))?)
        {
            let cells = &load.trace.cells;
            sets.extend(prediction.named.iter().filter_map(|&set| {
                let time = scheme.found.safe_times[set]?;
                let prefix = &cells[..cells.partition_point(|cell| cell.time() <= time)];
                Some(((time, hasher.hash_one(prefix)), set))
            }));
        }
        Ok(Self { hasher, sets })
    }
}

impl Oracle for StoredAnswers {
    fn set(&self, demand: &[Cell], time: Micros) -> Option<usize> {
        self.sets.get(&(time, self.hasher.hash_one(demand))).copied()
    }
}

/// They cost so little that they run at every pair.
const TABLES: [Attack; 2] = [Attack::TauAware, Attack::Table];
const PLACE: &str = "Place on the front";
