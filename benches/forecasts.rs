//! Sets three kinds of model to the forecast on which every stop rests: is more of the page to come?
//!
//!     cargo bench --bench forecasts -- PAGES
//!
//! Each learns from the training sites, and is scored and timed on the validation sites. It needs PyTorch.

#![allow(clippy::print_stdout)]

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use atamaraw_profile::Profile;
use atamaraw_profile::classify::{Engine, Forecaster, Holmes, kfp};
use atamaraw_proto::shaper::Cell;
use atamaraw_research::neural::{Example, Lesson, Options, Trainer};
use atamaraw_research::offline::search::pages::lessons_with_cells;
use atamaraw_research::trace::Part;
use atamaraw_research::{forest, pages};

type Case = (Lesson, Vec<Cell>);

fn main() -> Result<()> {
    let path = std::env::args().skip(1).find(|word| word != "--bench");
    let Some(path) = path else { return Ok(()) };
    let pages = pages::read(Path::new(&path), &Default::default())?;
    let plans = [Profile::load("web", u64::MAX)?.manifest.plan];
    let [training, validation] =
        [(Part::Training, 61), (Part::Validation, 101)].map(|(part, thinning)| {
            let pages = Vec::from_iter(pages.iter().filter(|page| page.part() == part));
            lessons_with_cells(&pages, &plans, thinning)
        });
    println!("{} moments to learn from, and {} to score", training.len(), validation.len());
    let common = validation.iter().filter(|case| class(case) == 1).count();
    score("Always the commoner answer", &validation, |_| Ok(2 * common > validation.len()))?;

    let (work, options) =
        (tempfile::tempdir()?, Options { torch_threads: Some(1), ..Options::default() });
    let trainer = Trainer::new(&Options { epochs: Some(60), ..options.clone() })?;
    let lessons = Vec::from_iter(training.iter().map(|case| case.0.clone()));
    let onnx = trainer.train_forecaster(&lessons, 0, &work.path().join("network"))?.onnx;
    let network = Forecaster::load(&onnx, &Engine::BuiltIn)?;
    score("The small network", &validation, |case| Ok(network.outputs(&case.0.inputs)?[0] > 0.0))?;

    let (rows, labels): (Vec<_>, Vec<_>) =
        training.iter().map(|it| (kfp::features(&it.1), class(it))).unzip();
    let forest = forest::train_parallel(&rows, &labels, 2, 100, 0);
    score("A forest on kFP's features", &validation, |case| {
        Ok(forest.predict(&kfp::features(&case.1)) == 1)
    })?;

    let examples =
        Vec::from_iter(training.iter().map(|it| Example { cells: &it.1, class: class(it) }));
    let (held_out, learned) =
        examples.split_at_checked(examples.len() / 20).context("too few pages")?;
    let trainer =
        Trainer::new(&Options { epochs: Some(2), attribution_epochs: Some(1), ..options })?;
    let holmes = trainer.train_holmes(learned, held_out, &[], 2, 0, work.path())?;
    let holmes = Holmes::load(&holmes, &Engine::BuiltIn)?;
    score("Holmes", &validation, |case| Ok(holmes.predict(&case.1)?.site == 1))
}

fn class(case: &Case) -> usize {
    case.0.targets[0] as usize
}

fn score(name: &str, cases: &[Case], says_more: impl Fn(&Case) -> Result<bool>) -> Result<()> {
    let (mut wrong, mut milliseconds) = (0, Vec::new());
    for case in cases {
        let started = Instant::now();
        wrong += usize::from(usize::from(says_more(case)?) != class(case));
        milliseconds.push(1000.0 * started.elapsed().as_secs_f64());
    }
    milliseconds.sort_by(f64::total_cmp);
    let [median, slow] = [50, 99].map(|percent| milliseconds[cases.len() * percent / 100]);
    let wrong = 100.0 * wrong as f64 / cases.len() as f64;
    println!(
        "{name}: wrong {wrong:.1}% of the time; median {median:.2} ms, 99th percentile {slow:.2} ms"
    );
    Ok(())
}
