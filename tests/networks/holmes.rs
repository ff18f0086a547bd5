//! Both presets, from loads to a guess, on both engines.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use atamaraw_profile::classify::{Engine, Holmes, HolmesModel};
use atamaraw_proto::shaper::{Cell, SECOND};
use atamaraw_research::neural::{Example, Options, Preset, Trainer};
use rayon::prelude::*;

use crate::loads::{Loads, options, python};
use crate::training::seed;

const SITES: usize = 5;

static MODEL: LazyLock<HolmesModel> = LazyLock::new(|| {
    let trainer = Trainer::new(&Options { batch_size: Some(32), ..options(15) }).unwrap();
    let work = tempfile::tempdir().unwrap();
    Loads::generate(SITES, 20, 0).train(&trainer, seed(), work.path()).unwrap()
});

/// The library inside Python's onnxruntime package.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let package = python(&["-c", "import onnxruntime; print(onnxruntime.__path__[0])"]);
    let files = fs::read_dir(PathBuf::from(package).join("capi")).unwrap();
    let mut paths = files.map(|file| file.unwrap().path());
    paths.find(|path| path.file_prefix().is_some_and(|name| name == "libonnxruntime")).unwrap()
});

#[test]
fn the_paper_preset_has_the_published_size_and_decides_on_both_engines() {
    let trainer = Trainer::new(&Options { preset: Preset::Paper, ..options(2) }).unwrap();
    let work = tempfile::tempdir().unwrap();
    let loads = Loads::generate(2, 3, 0);
    let model = loads.train(&trainer, seed(), work.path()).unwrap();
    assert_eq!(model.parameters, 2_169_568);
    assert_eq!(model.input.shape(), [3, 2, 2000]);
    assert_eq!(model.centroids[0].len(), 128);
    assert_engines_agree(&model, &loads);
}

#[test]
fn the_cpu_preset_names_new_loads_whole_and_early() {
    let stored = postcard::to_stdvec(&*MODEL).unwrap();
    let holmes = Holmes::load(&postcard::from_bytes(&stored).unwrap(), &Engine::BuiltIn).unwrap();
    assert_eq!(holmes.classes(), SITES);
    let unseen = Loads::generate(SITES, 20, 1);
    for end in [4 * SECOND, 60 * SECOND] {
        let is_right = |load: &Example| {
            let prefix = &load.cells[..load.cells.partition_point(|cell| cell.time() <= end)];
            holmes.predict(prefix).unwrap().site == load.class
        };
        let right = unseen.examples().into_par_iter().filter(is_right).count();
        assert!(right >= 85, "{right} of 100 by {end} µs");
    }

    let cells = unseen.examples()[0].cells;
    let later: Vec<_> = cells.iter().map(|c| Cell::new(c.time() + 12_345, c.direction())).collect();
    assert_eq!(holmes.predict(&later).unwrap(), holmes.predict(cells).unwrap());
}

#[test]
fn the_engines_agree_on_the_cpu_preset() {
    assert_engines_agree(&MODEL, &Loads::generate(SITES, 4, 2));
}

#[test]
fn a_missing_or_wrong_library_is_named() {
    let other = LIBRARY.with_file_name("libonnxruntime_providers_shared.so");
    let folder = LIBRARY.parent().unwrap().to_owned();
    for path in ["/no/such/library.so".into(), folder.join("__init__.py"), other, folder] {
        let error = Holmes::load(&MODEL, &Engine::OnnxRuntime(path.clone())).err().unwrap();
        let expected = format!("cannot use {} as ONNX Runtime", path.display());
        assert!(format!("{error:#}").contains(&expected), "{error:#}");
    }
}

#[test]
fn a_network_that_does_not_fit_its_model_is_refused() {
    let with =
        |onnx| HolmesModel::new(onnx, 0, MODEL.input, MODEL.centroids.clone(), MODEL.radii.clone());
    let cut = MODEL.onnx[..MODEL.onnx.len() / 2].to_vec();
    let mut other_input = MODEL.clone();
    other_input.input.count = 5;
    let unfit = [
        with(cut),
        with(Vec::new()),
        HolmesModel::new(MODEL.onnx.clone(), 0, MODEL.input, vec![vec![1.0]], vec![0.0]),
        other_input,
    ];
    for model in unfit {
        for engine in [Engine::BuiltIn, Engine::OnnxRuntime(LIBRARY.clone())] {
            assert!(Holmes::load(&model, &engine).is_err());
        }
    }
}

fn assert_engines_agree(model: &HolmesModel, loads: &Loads) {
    let built_in = Holmes::load(model, &Engine::BuiltIn).unwrap();
    let runtime = Holmes::load(model, &Engine::OnnxRuntime(LIBRARY.clone())).unwrap();
    for cells in loads.examples().iter().map(|load| load.cells).chain([&[][..]]) {
        let engines = [&built_in, &runtime];
        let [ours, theirs] = engines.map(|holmes| holmes.embed(cells).unwrap());
        assert!(ours.iter().zip(&theirs).all(|(a, b)| (a - b).abs() <= 1e-3 * (1.0 + a.abs())));
        let [ours, theirs] = engines.map(|holmes| holmes.predict(cells).unwrap());
        assert_eq!(ours.site, theirs.site);
        assert!((ours.excess - theirs.excess).abs() < 1e-4);
    }
}
