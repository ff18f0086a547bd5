//! Trains Holmes: attribution, prefixes, the network, and its centroids.
//!
//! Holmes learns from the beginnings of loads, cut where they tell most. To find that place, an RF
//! network learns the sites, and DeepLIFT-SHAP attributes its answers to parts of each load. A
//! residual network then maps counts of cells and bursts to an embedding, under a supervised
//! contrastive loss. The guess is the site whose centroid, less its radius, is nearest.

mod centroids;
mod prefixes;
mod recipe;

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::classify::{Engine, Holmes, HolmesModel};
use atamaraw_profile::files::{read_limited, write_atomic};
use atamaraw_proto::shaper::Cell;
use prefixes::{Draw, Prefixes, VIEWS, telling_range};
use recipe::Recipe;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::job::Job;
use super::{Example, Trainer, python, rows, work};
use crate::progress::notice;
use crate::tam;

impl Trainer {
    /// Trains a model, or takes up the same training where an earlier call left it in `work`.
    ///
    /// Every class needs a training load, and `validation` must not be empty. It learns to place the
    /// `unmonitored` loads far from every class.
    pub fn train_holmes(
        &self,
        training: &[Example],
        validation: &[Example],
        unmonitored: &[&[Cell]],
        classes: usize,
        seed: u64,
        work: &Path,
    ) -> Result<HolmesModel> {
        check_examples(training, validation, classes)?;
        let recipe = Recipe::new(&self.options);
        let unmonitored =
            &Vec::from_iter(unmonitored.iter().map(|cells| Example { cells, class: classes }));
        let run = Run { trainer: self, recipe, training, validation, unmonitored, classes, seed };
        let folder = work.join(format!("holmes-{}", run.fingerprint()));
        let finished = folder.with_extension("model");

        let _lock = work::lock(work, "holmes")?;
        if let Ok(model) = read_model(&finished) {
            notice("Holmes: already trained on these loads with these settings");
            return Ok(model);
        }
        work::within(&folder, || {
            let model = run.train(&folder).context("cannot train Holmes")?;
            write_atomic(&finished, &postcard::to_stdvec(&model)?)?;
            Ok(model)
        })
    }
}

struct Run<'a> {
    trainer: &'a Trainer,
    recipe: Recipe,
    training: &'a [Example<'a>],
    validation: &'a [Example<'a>],
    /// Their class is one past the last.
    unmonitored: &'a [Example<'a>],
    classes: usize,
    seed: u64,
}

impl<'a> Run<'a> {
    /// Names everything that the result depends on, so that no other run's files are taken up.
    fn fingerprint(&self) -> String {
        let sizes = [self.classes, self.training.len(), self.validation.len()];
        let code = (env!("CARGO_PKG_VERSION"), python::SOURCES);
        // A sample of rows stands for the code that makes them.
        let prefixes = self.prefixes(vec![0..100; self.classes]);
        let sample = prefixes.views(&self.training[..1], Draw::Epoch(0));
        let sample: Vec<_> = sample.map(|(cells, _)| self.recipe.input.features(&cells)).collect();
        let settings = json!([code, sample, self.recipe, self.trainer.device, self.seed, sizes]);

        let mut hash = Sha256::new_with_prefix(settings.to_string());
        for example in self.training.iter().chain(self.validation).chain(self.unmonitored) {
            let cells = example.cells.iter().map(|cell| cell.time() << 1 | cell.direction() as u64);
            let words = [example.class as u64, example.cells.len() as u64].into_iter().chain(cells);
            hash.update(words.flat_map(u64::to_le_bytes).collect::<Vec<_>>());
        }
        work::name(hash)
    }

    fn prefixes(&self, ranges: Vec<Range<u64>>) -> Prefixes {
        Prefixes { ranges, early: self.recipe.early_prefixes, seed: self.seed }
    }

    fn train(&self, folder: &Path) -> Result<HolmesModel> {
        let input = self.recipe.input;
        let prefixes = self.prefixes(self.telling_ranges(folder)?);
        let row = |(cells, class): (Vec<Cell>, usize)| (input.features(&cells), class);
        let calibration = self.calibration();
        for (name, examples) in [
            ("reference", self.training),
            ("validation", self.validation),
            ("calibration", &calibration),
        ] {
            rows::write(&folder.join(name), prefixes.views(examples, Draw::Fixed).map(row))?;
        }

        let settings = json!({
            "recipe": self.recipe,
            "classes": self.classes,
            "unmonitored": self.unmonitored.len(),
            "input_shape": input.shape(),
        });
        let write_epoch = |epoch, path: &Path| {
            let known = prefixes.views(self.training, Draw::Epoch(epoch));
            rows::write(path, known.chain(prefixes.unmonitored(self.unmonitored, epoch)).map(row))
        };
        let parameters = Job { name: "holmes", settings, seed: self.seed, folder }
            .run(self.trainer, write_epoch)?;

        let embeddings = read_floats(&folder.join("calibration.embeddings"))?;
        let width = embeddings.len() / (VIEWS * calibration.len());
        ensure!(width > 0, "PyTorch wrote no embeddings");
        let mut by_site = vec![Vec::new(); self.classes];
        for (example, views) in calibration.iter().zip(embeddings.chunks(VIEWS * width)) {
            by_site[example.class].extend(views.chunks(width));
        }
        let onnx = read_limited(&folder.join("holmes.onnx"), MAX_FILE_BYTES)?;
        let (centroids, radii) = centroids::place(&by_site);
        let model = HolmesModel::new(onnx, parameters, input, centroids, radii);

        let exported = Holmes::load(&model, &Engine::BuiltIn)?;
        let views = prefixes.views(&calibration, Draw::Fixed);
        for ((cells, _), trained) in views.zip(embeddings.chunks(width)).take(VIEWS) {
            ensure!(
                agree(&exported.embed(&cells)?, trained),
                "the exported network does not compute what PyTorch does"
            );
        }
        Ok(model)
    }

    /// Finds, for each site, the share of a load by which it becomes recognisable.
    fn telling_ranges(&self, folder: &Path) -> Result<Vec<Range<u64>>> {
        let saved = folder.join("attribution.json");
        let read = || Ok(serde_json::from_slice(&read_limited(&saved, MAX_FILE_BYTES)?)?);
        let attribution: Vec<Vec<f64>> = read().or_else(|_: anyhow::Error| {
            write_atomic(&saved, &serde_json::to_vec(&self.attribute(folder)?)?)?;
            read()
        })?;
        ensure!(attribution.len() == self.classes, "{} is damaged; remove it", saved.display());
        Ok(attribution.iter().map(|site| telling_range(site)).collect())
    }

    fn attribute(&self, folder: &Path) -> Result<Vec<Vec<f64>>> {
        let recipe = &self.recipe.attribution;
        let write = |path: &Path, examples: &[Example]| {
            let row = |load: &Example| (tam::by_share(load.cells, recipe.parts), load.class);
            rows::write(path, examples.iter().map(row))
        };
        let (mut explained, mut background) = (Vec::new(), Vec::new());
        for class in 0..self.classes {
            let mut held_out = self.held_out(class).into_iter();
            explained.extend(held_out.by_ref().take(EXPLAINED_PER_SITE));
            let others = held_out.chain(of_class(self.training, class));
            background.extend(others.take(BACKGROUND_PER_SITE));
        }
        write(&folder.join("explained"), &explained)?;
        write(&folder.join("background"), &background)?;

        let settings =
            json!({ "recipe": recipe, "classes": self.classes, "rows": self.training.len() });
        Job { name: "attribution", settings, seed: self.seed, folder }
            .run(self.trainer, |_, path| write(path, self.training))
    }

    /// The loads that place the centroids.
    fn calibration(&self) -> Vec<Example<'a>> {
        if self.recipe.calibrate_on_validation {
            (0..self.classes).flat_map(|class| self.held_out(class)).collect()
        } else {
            self.training.to_vec()
        }
    }

    /// A site's validation loads, or its training loads if it is too small to have any.
    fn held_out(&self, class: usize) -> Vec<Example<'a>> {
        let loads: Vec<_> = of_class(self.validation, class).collect();
        if loads.is_empty() { of_class(self.training, class).collect() } else { loads }
    }
}

fn of_class<'a>(examples: &[Example<'a>], class: usize) -> impl Iterator<Item = Example<'a>> {
    examples.iter().copied().filter(move |example| example.class == class)
}

fn check_examples(training: &[Example], validation: &[Example], classes: usize) -> Result<()> {
    ensure!(!validation.is_empty(), "Holmes needs at least one validation load");
    for Example { cells, class } in training.iter().chain(validation) {
        ensure!(*class < classes, "a load has class {class}, but there are {classes} classes");
        ensure!(cells.is_sorted_by_key(|cell| cell.time()), "a load is not in time order");
    }
    for class in 0..classes {
        ensure!(of_class(training, class).next().is_some(), "class {class} has no training load");
    }
    Ok(())
}

fn read_model(path: &Path) -> Result<HolmesModel> {
    let model: HolmesModel = postcard::from_bytes(&read_limited(path, MAX_FILE_BYTES)?)?;
    model.validate()?;
    Ok(model)
}

fn read_floats(path: &Path) -> Result<Vec<f32>> {
    let bytes = read_limited(path, MAX_FILE_BYTES)?;
    Ok(bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
}

/// Loose enough for a GPU's reduced precision.
fn agree(a: &[f32], b: &[f32]) -> bool {
    let largest = b.iter().fold(1e-3, |largest, value| value.abs().max(largest));
    a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 0.05 * largest)
}

const EXPLAINED_PER_SITE: usize = 10;
const BACKGROUND_PER_SITE: usize = 2;
const MAX_FILE_BYTES: u64 = 4 << 30;
