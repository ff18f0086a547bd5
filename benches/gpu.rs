//! Trains the published Holmes on a GPU and on the CPU, runs it on both, and prints the times.
//!
//!     cargo bench --bench gpu -- ONNX_RUNTIME
//!
//! It fails unless the GPU is really used, learns the sites, repeats itself and agrees with the CPU.

#![allow(clippy::print_stdout)]

use std::time::Instant;

use anyhow::{Result, ensure};
use atamaraw_profile::classify::{Engine, Holmes, HolmesModel, disable_onnx_runtime_telemetry};
use atamaraw_research::neural::{Device, Example, Options, Preset, Trainer};
use atamaraw_research::trace::synthetic;

fn main() -> Result<()> {
    disable_onnx_runtime_telemetry();
    let library = std::env::args().skip(1).find(|word| word != "--bench");
    let Some(library) = library else { return Ok(()) };
    let traces = synthetic::data_set(SITES as u64, LOADS as u64, 0);
    let [training, validation, test] = [0..30, 30..36, 36..LOADS].map(|part| {
        let loads = traces.iter().enumerate().filter(|(place, _)| part.contains(&(place % LOADS)));
        Vec::from_iter(loads.map(|(place, it)| Example { cells: &it.cells, class: place / LOADS }))
    });

    let model = train(Device::Cuda(0), EPOCHS, &training, &validation)?;
    let again = train(Device::Cuda(0), EPOCHS, &training, &validation)?;
    ensure!(model.onnx == again.onnx, "one seed gave two networks on the GPU");
    // The CPU gets fewer epochs, since all of them could take it an hour.
    for device in [Device::Cuda(0), Device::Cpu] {
        train(device, FEW_EPOCHS, &training, &validation)?;
    }

    let on_cuda = Holmes::load(&model, &Engine::OnnxRuntime(library.into()))?;
    ensure!(on_cuda.is_on_cuda(), "that ONNX Runtime does not use CUDA; install onnxruntime-gpu");
    let guesses = guess("ONNX Runtime on CUDA", &on_cuda, &test)?;
    let on_cpu =
        guess("the built-in engine on one core", &Holmes::load(&model, &Engine::BuiltIn)?, &test)?;
    let agreed = guesses.iter().zip(on_cpu).filter(|(a, b)| *a == b).count();
    let right = guesses.iter().zip(&test).filter(|(guess, load)| **guess == load.class).count();
    println!(
        "Of {} new loads, {right} are named rightly, and the engines agree on {agreed}",
        test.len()
    );
    // A GPU multiplies with fewer bits, so a near tie may fall the other way.
    ensure!(agreed * 100 >= test.len() * 98, "the engines disagree");
    ensure!(right * 2 >= test.len(), "the network has not learned the sites");
    Ok(())
}

fn train(
    device: Device,
    epochs: u32,
    training: &[Example],
    validation: &[Example],
) -> Result<HolmesModel> {
    let (preset, each) = (Preset::Paper, Some(epochs));
    let options =
        Options { preset, device, epochs: each, attribution_epochs: each, ..Options::default() };
    let (trainer, work) = (Trainer::new(&options)?, tempfile::tempdir()?);
    let started = Instant::now();
    let model = trainer.train_holmes(training, validation, &[], SITES, 0, work.path())?;
    println!(
        "Training for {epochs} epochs on {device:?}: {:.1} s",
        started.elapsed().as_secs_f64()
    );
    Ok(model)
}

fn guess(engine: &str, holmes: &Holmes, loads: &[Example]) -> Result<Vec<usize>> {
    let (mut guesses, mut times) = (Vec::new(), Vec::new());
    for load in loads {
        let started = Instant::now();
        guesses.push(holmes.predict(load.cells)?.site);
        times.push(started.elapsed());
    }
    times.sort_unstable();
    println!("One guess by {engine}: median {:.2?}", times[times.len() / 2]);
    Ok(guesses)
}

const SITES: usize = 10;
const LOADS: usize = 46;
const EPOCHS: u32 = 40;
const FEW_EPOCHS: u32 = 2;
