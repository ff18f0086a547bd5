//! `atamaraw attack`

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::Estimate;
use atamaraw_research::evaluate::attack::{Attack, Bounds, Experiment, Leak, Score, Split, World};
use atamaraw_research::neural::{self, Trainer};
use atamaraw_research::offline::workspace;
use atamaraw_research::progress::notice;
use atamaraw_research::trace::{Defence, Part, Timing, Trace, format};
use serde::Serialize;

use super::arguments::LinkArguments;
use super::input::{CIRCUITS_TO_LEARN, Input, InputArguments};
use crate::cli::arguments::ProfileArguments;
use crate::cli::report;

#[derive(clap::Args)]
#[command(mut_arg("bfloat16", |holmes_only| holmes_only.hide(true)))]
#[command(mut_arg("temperature", |holmes_only| holmes_only.hide(true)))]
#[command(mut_arg("attribution_epochs", |holmes_only| holmes_only.hide(true)))]
pub struct Arguments {
    #[command(flatten)]
    profile: ProfileArguments,

    /// Attack the traces as they are, as --profile none does
    #[arg(long, conflicts_with_all = ["profile", "timing", "rtt"])]
    undefended: bool,

    /// The attacks to run, with commas between them [default: all]
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', ignore_case = true)]
    attacks: Vec<Attack>,

    /// Leave out the runs on undefended loads and with shuffled labels
    #[arg(long)]
    no_controls: bool,

    /// Which loads are learned from, and which are scored
    #[arg(long, value_enum, default_value_t)]
    split: Split,

    /// Of pages, take only the sites in one part of the split
    #[arg(long, value_enum)]
    part: Option<Part>,

    /// Add the unmonitored loads, and score precision and recall
    #[arg(long)]
    open_world: bool,

    /// More loads, all taken as unmonitored; implies --open-world
    #[arg(long, value_name = "TRACES")]
    unmonitored: Option<PathBuf>,

    #[command(flatten)]
    timing: LinkArguments,

    /// Seeds the split, the circuits, the shuffle, the forest and the networks
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Keep the networks' checkpoints and results here, to resume [default: a temporary folder]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: InputArguments,

    #[command(flatten)]
    networks: neural::Options,
}

#[derive(Serialize)]
struct Report<'a> {
    profile: Option<&'a str>,
    method: String,
    /// `None` if no network ran.
    preset: Option<String>,
    /// The preset and whatever overrides it, as options.
    training: Option<String>,
    world: World,
    split: Split,
    #[serde(skip)]
    has_own_split: bool,
    seed: u64,
    sites: usize,
    training_loads: usize,
    validation_loads: usize,
    test_loads: usize,
    #[serde(flatten)]
    bounds: Bounds,
    attacks: Vec<Finding>,
}

#[derive(Serialize)]
struct Finding {
    attack: Attack,
    #[serde(flatten)]
    score: Score,
    leak: Option<Leak>,
    undefended: Option<Score>,
    shuffled: Option<Score>,
}

pub fn run(mut arguments: Arguments, out: &mut impl Write) -> Result<()> {
    if !arguments.input.holds_pages() {
        arguments.profile.default_to_adaptive();
    }
    // Whatever can be refused is refused before the long work begins.
    let attacks = arguments.attacks()?;
    arguments.work.as_deref().map_or(Ok(()), workspace::check_folder)?;
    let trainer = trainer(&arguments.networks, &attacks)?;
    let timing = arguments.timing.timing()?;
    let loaded = if arguments.undefended { None } else { arguments.profile.load_unless_none()? };
    let defence = loaded.as_ref().map(|loaded| Defence::new(loaded, timing)).transpose()?;
    let input = arguments.read(timing)?;

    let (world, split, seed) = (arguments.world(), arguments.split, arguments.seed);
    let experiment = match &input {
        Input::Pages(loads) => Experiment::on_pages(loads, defence.as_ref(), split, seed),
        Input::Traces(traces) => {
            Experiment::new(&Vec::from_iter(traces), defence.as_ref(), world, split, seed)
        }
    }?;
    experiment.warn_of_copies();
    if let Some(loaded) = &loaded {
        loaded.check()?;
        input.warn_of_familiar(&loaded.profile, &experiment.traces(Part::Test));
    }
    let findings = |work: &Path| arguments.findings(&experiment, &attacks, trainer.as_ref(), work);
    let report = Report {
        profile: loaded.is_some().then_some(arguments.profile.name()),
        method: match (&defence, &input) {
            (None, Input::Traces(_)) => "the traces as they are".into(),
            _ => input.method(timing),
        },
        preset: trainer.as_ref().map(|_| arguments.networks.preset.to_string()),
        training: trainer.as_ref().map(|_| arguments.networks.training()),
        world,
        split,
        has_own_split: matches!(&input, Input::Traces(traces) if traces[0].part.is_some()),
        seed,
        sites: experiment.sites(),
        training_loads: experiment.traces(Part::Training).len(),
        validation_loads: experiment.traces(Part::Validation).len(),
        test_loads: experiment.traces(Part::Test).len(),
        bounds: experiment.bounds(),
        attacks: in_folder(arguments.work.as_deref(), findings)?,
    };
    if arguments.json { report::json(out, &report) } else { report.print(out) }
}

/// `None` if no attack is a network.
pub fn trainer(networks: &neural::Options, attacks: &[Attack]) -> Result<Option<Trainer>> {
    ensure!(
        networks.temperature.is_none() && networks.attribution_epochs.is_none(),
        "--temperature and --attribution-epochs are for Holmes, which no attack uses"
    );
    attacks.iter().any(|attack| attack.is_neural()).then(|| Trainer::new(networks)).transpose()
}

fn in_folder<T>(named: Option<&Path>, run: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
    if let Some(work) = named {
        fs::create_dir_all(work).with_context(|| format!("cannot work in {}", work.display()))?;
        return run(work);
    }
    let temporary = tempfile::tempdir().context("cannot create a temporary folder")?;
    run(temporary.path()).context("an attack failed (--work DIR would keep its files)")
}

impl Arguments {
    fn attacks(&self) -> Result<Vec<Attack>> {
        let can_run = |attack: &Attack| !(self.undefended && attack.needs_defence());
        ensure!(
            self.attacks.iter().all(can_run),
            "tau-aware and table read a defence's decisions, so they cannot run with --undefended"
        );
        let is_wanted = |attack: &Attack| self.attacks.is_empty() || self.attacks.contains(attack);
        Ok(Attack::ALL.into_iter().filter(is_wanted).filter(can_run).collect())
    }

    fn world(&self) -> World {
        if self.open_world || self.unmonitored.is_some() { World::Open } else { World::Closed }
    }

    fn read(&self, timing: Timing) -> Result<Input> {
        if self.input.holds_pages() {
            ensure!(
                self.world() == World::Closed,
                "an open world needs traces, and these are pages"
            );
        } else {
            ensure!(self.part.is_none(), "--part is for pages; an attack splits traces by itself");
        }
        let mut input = self.input.read(self.part, timing, CIRCUITS_TO_LEARN, self.seed)?;
        if let (Some(path), Input::Traces(traces)) = (&self.unmonitored, &mut input) {
            let others = format::read(path, &self.input.traces.limits)?;
            traces.extend(others.into_iter().map(|trace| Trace { site: None, ..trace }));
        }
        Ok(input)
    }

    fn findings(
        &self,
        experiment: &Experiment,
        attacks: &[Attack],
        trainer: Option<&Trainer>,
        work: &Path,
    ) -> Result<Vec<Finding>> {
        let controls = !self.no_controls;
        let undefended = (controls && !self.undefended).then(|| experiment.undefended());
        let shuffled = controls.then(|| experiment.shuffled());
        let find = |&attack: &Attack| {
            let run = |experiment: &Experiment, title: &str| {
                let score = experiment.run(attack, trainer, work)?;
                notice(format_args!("{attack}, {title}: {}", score.named_rightly()));
                anyhow::Ok(score)
            };
            let score = run(experiment, self.title())?;
            let leak = experiment.bounds().leak(score);
            leak.inspect(|&leak| notice(alarm(attack, leak)));
            let undefended = undefended.as_ref().filter(|_| !attack.needs_defence());
            let undefended = undefended.map(|control| run(control, "undefended")).transpose()?;
            let shuffled = shuffled.as_ref().map(|control| run(control, SHUFFLED)).transpose()?;
            Ok(Finding { attack, score, leak, undefended, shuffled })
        };
        attacks.iter().map(find).collect()
    }

    fn title(&self) -> &'static str {
        if self.undefended { "undefended" } else { "defended" }
    }
}

impl Report<'_> {
    fn print(&self, out: &mut impl Write) -> Result<()> {
        match self.profile {
            Some(profile) => writeln!(out, "Profile {}: {}", profile.escape_debug(), self.method)?,
            None => writeln!(out, "No profile: {}", self.method)?,
        }
        if let Some(training) = &self.training {
            writeln!(out, "Networks trained with {training}")?;
        }
        let (world, measure) = match self.world {
            World::Closed => ("Closed", "accuracy"),
            World::Open => ("Open", "recall"),
        };
        let order = match self.split {
            Split::Random => "at random",
            _ if self.has_own_split => "as its files are",
            _ => "in order of collection",
        };
        let Self { sites, training_loads, validation_loads, test_loads, .. } = self;
        writeln!(
            out,
            "{world} world of {sites} sites, split {order}: {training_loads} loads to train, \
             {validation_loads} to validate, {test_loads} to score\n"
        )?;
        report::table(out, &self.rows())?;

        let Bounds { bound, bound_loads, ceiling, ceiling_loads } = self.bounds;
        writeln!(out, "\nBound on {measure}: {bound:.4} over all {bound_loads} monitored loads")?;
        writeln!(out, "Ceiling: {ceiling:.4} over the {ceiling_loads} of them that are scored")?;
        let leaks = self.attacks.iter().filter_map(|found| Some(alarm(found.attack, found.leak?)));
        let leaks: Vec<_> = leaks.collect();
        let clear = if bound < 1.0 {
            "No attack beats the bound by more than its interval"
        } else {
            "A bound of 1 promises nothing, so no attack can beat it"
        };
        Ok(writeln!(out, "{}", if leaks.is_empty() { clear.into() } else { leaks.join("\n") })?)
    }

    /// A row for each run, with the controls under their attack.
    fn rows(&self) -> Vec<Vec<String>> {
        let titles: &[&str] = match self.world {
            World::Closed => &["Attack", "Accuracy (95%)", "Bound"],
            World::Open => &["Attack", "Precision (95%)", "False positives", "Recall", "Bound"],
        };
        let mut rows = vec![titles.iter().map(|title| title.to_string()).collect()];
        for found in &self.attacks {
            let mut row = row(found.attack.to_string(), found.score);
            row.push(format!("{:.3}", self.bounds.bound));
            row.extend(found.leak.map(|_| "LEAK".into()));
            rows.push(row);
            for (title, control) in [("undefended", found.undefended), (SHUFFLED, found.shuffled)] {
                rows.extend(control.map(|score| self::row(format!("  {title}"), score)));
            }
        }
        rows
    }
}

fn row(title: String, score: Score) -> Vec<String> {
    let shares = match score {
        Score::Closed { accuracy } => vec![Some(accuracy)],
        Score::Open { recall, precision, false_positive_rate } => {
            vec![precision, Some(false_positive_rate), Some(recall)]
        }
    };
    let show = |share: Option<Estimate>| share.map_or("-".into(), |share| share.to_string());
    [title].into_iter().chain(shares.into_iter().map(show)).collect()
}

fn alarm(attack: Attack, leak: Leak) -> String {
    format!("LEAK: {attack} {leak}")
}

const SHUFFLED: &str = "shuffled labels";
