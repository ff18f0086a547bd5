//! One seed gives one model, however the training is interrupted.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use atamaraw_profile::classify::HolmesModel;
use atamaraw_research::neural::{Options, Trainer};

use crate::loads::{Loads, options};

/// Set in the copies of this program that the test starts, to the folder that they train in.
const WORK: &str = "ATAMARAW_TEST_WORK";
const EPOCHS: u32 = 20;

/// Two sites of ten loads: fewer rows than one batch.
fn train(seed: u64, work: &Path) -> HolmesModel {
    let trainer = Trainer::new(&Options { torch_threads: Some(2), ..options(EPOCHS) }).unwrap();
    Loads::generate(2, 10, 0).train(&trainer, seed, work).unwrap()
}

#[test]
fn a_killed_training_resumes_to_the_same_model() {
    if let Some(work) = env::var_os(WORK) {
        train(7, Path::new(&work));
        return;
    }
    let work = tempfile::tempdir().unwrap();
    let mut copy = Command::new(env::current_exe().unwrap());
    copy.args(["--exact", "resume::a_killed_training_resumes_to_the_same_model"]);
    copy.env(WORK, work.path()).stdout(Stdio::null());

    let mut victim = copy.spawn().unwrap();
    wait_until(|| {
        assert_eq!(victim.try_wait().unwrap(), None, "the training ended before a checkpoint");
        entries(work.path()).any(|folder| folder.join("Holmes.checkpoint").exists())
    });
    #[cfg(target_os = "linux")]
    assert!(is_a_working_folder(work.path()));
    victim.kill().unwrap();
    victim.wait().unwrap();
    #[cfg(target_os = "linux")]
    wait_until(|| !is_a_working_folder(work.path()));

    let stderr = String::from_utf8(copy.output().unwrap().stderr).unwrap();
    assert!(stderr.contains("Resuming Holmes after epoch") && !stderr.contains("RF"), "{stderr}");
    let stderr = String::from_utf8(copy.output().unwrap().stderr).unwrap();
    assert!(stderr.contains("Preset cpu, device cpu") && stderr.contains("already"), "{stderr}");

    let uninterrupted = tempfile::tempdir().unwrap();
    assert!(train(7, work.path()) == train(7, uninterrupted.path()));
}

#[test]
fn a_finished_model_is_not_reused_for_another_seed_other_loads_or_other_settings() {
    let work = tempfile::tempdir().unwrap();
    let [trainer, faster] = [None, Some(0.02)]
        .map(|learning_rate| Trainer::new(&Options { learning_rate, ..options(1) }).unwrap());
    let [loads, others] = [0, 1].map(|seed| Loads::generate(2, 3, seed));
    let first = loads.train(&trainer, 0, work.path()).unwrap();
    for (loads, trainer, seed) in
        [(&loads, &trainer, 1), (&others, &trainer, 0), (&loads, &faster, 0)]
    {
        assert!(loads.train(trainer, seed, work.path()).unwrap().onnx != first.onnx);
    }
}

fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(300), "gave up waiting");
        thread::sleep(Duration::from_millis(5));
    }
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().flatten().map(|entry| entry.path())
}

/// Whether any process runs inside the folder, as Python does.
#[cfg(target_os = "linux")]
fn is_a_working_folder(folder: &Path) -> bool {
    let folder = folder.canonicalize().unwrap();
    entries(Path::new("/proc"))
        .any(|process| fs::read_link(process.join("cwd")).is_ok_and(|cwd| cwd.starts_with(&folder)))
}
