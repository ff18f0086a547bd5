//! Generated page loads, and the training that the tests share.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use anyhow::Result;
use atamaraw_profile::classify::HolmesModel;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND};
use atamaraw_research::neural::{Device, Example, Options, Trainer};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub struct Loads {
    sites: usize,
    loads: Vec<(Vec<Cell>, usize)>,
}

impl Loads {
    /// One load of each site in turn. A site is a list of requests and replies, and each load of it
    /// has its own delays and slightly different sizes.
    pub fn generate(sites: usize, each: usize, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut load = |site: usize| {
            let mut page = ChaCha8Rng::seed_from_u64(1000 + site as u64);
            let (mut cells, mut time) = (Vec::new(), 0);
            for _ in 0..12 {
                let request = page.random_range(1..12) + rng.random_range(0..3);
                let reply = page.random_range(2..60) + rng.random_range(0..8);
                for (direction, count) in [(Direction::Up, request), (Direction::Down, reply)] {
                    for _ in 0..count {
                        cells.push(Cell::new(time, direction));
                        time += rng.random_range(0..4 * MILLISECOND);
                    }
                    time += rng.random_range(150..450) * MILLISECOND;
                }
            }
            (cells, site)
        };
        Self { sites, loads: (0..sites * each).map(|i| load(i % sites)).collect() }
    }

    pub fn examples(&self) -> Vec<Example<'_>> {
        self.loads.iter().map(|(cells, site)| Example { cells, class: *site }).collect()
    }

    /// Each site's last load validates.
    pub fn train(&self, trainer: &Trainer, seed: u64, work: &Path) -> Result<HolmesModel> {
        let examples = self.examples();
        let (training, validation) = examples.split_at(examples.len() - self.sites);
        trainer.train_holmes(training, validation, &[], self.sites, seed, work)
    }
}

pub fn options(epochs: u32) -> Options {
    Options {
        device: Device::Cpu,
        epochs: Some(epochs),
        attribution_epochs: Some(1),
        torch_threads: Some(1),
        ..Options::default()
    }
}

/// Runs the Python that training uses, with our modules on its path, and returns what it prints.
pub fn python(arguments: &[&str]) -> String {
    static TRAINER: LazyLock<Trainer> = LazyLock::new(|| Trainer::new(&options(1)).unwrap());
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let output = Command::new(TRAINER.python())
        .arg("-B")
        .args(arguments)
        .current_dir(root.join("offline"))
        .env("OMP_NUM_THREADS", "1")
        .env("ORT_DISABLE_TELEMETRY", "1")
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}
