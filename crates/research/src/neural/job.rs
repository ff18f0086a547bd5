//! Runs one job of `offline/worker.py`, and answers it until it has a result.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Stdio};

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Trainer, python};
use crate::progress::{Progress, notice};

pub struct Job<'a> {
    pub name: &'static str,
    pub settings: Value,
    pub seed: u64,
    /// Holds the job's rows, checkpoints and output.
    pub folder: &'a Path,
}

/// How a network is optimised: `Schedule` in `offline/training.py`.
#[derive(Clone, Debug, Serialize)]
pub struct Schedule {
    pub epochs: u32,
    pub batch_size: u32,
    pub learning_rate: f64,
    pub weight_decay: f64,
    /// Warm up, then fall along a cosine, instead of keeping one rate.
    pub anneal: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Message<T> {
    Begin { label: String, steps: usize },
    Step,
    End(String),
    Notice(String),
    NeedRows(u32),
    Result(T),
    Failed(String),
}

impl Job<'_> {
    /// `write_rows` is called before each epoch, with its number and the rows' path.
    pub fn run<T: DeserializeOwned>(
        &self,
        trainer: &Trainer,
        mut write_rows: impl FnMut(u32, &Path) -> Result<()>,
    ) -> Result<T> {
        let log = self.folder.join("python.log");
        let mut worker = self.start(trainer, &log)?;
        let messages = BufReader::new(worker.0.stdout.take().context("Python has no stdout")?);
        worker.send(&json!({
            "job": self.name,
            "settings": self.settings,
            "seed": self.seed,
            "device": trainer.device,
            "threads": trainer.options.torch_threads,
        }));

        let mut progress = None;
        for line in messages.split(b'\n') {
            // A wrapper script or a start-up hook may print before the worker takes over.
            let Ok(message) = serde_json::from_slice(&line?) else { continue };
            match message {
                Message::Begin { label, steps } => progress = Some(Progress::new(label, steps)),
                Message::Step => progress.iter().for_each(Progress::step),
                Message::End(outcome) => {
                    progress.take().into_iter().for_each(|stage| stage.finish(&outcome));
                }
                Message::Notice(text) => notice(text),
                Message::NeedRows(epoch) => {
                    write_rows(epoch, &self.folder.join("training"))?;
                    worker.send(&json!({}));
                }
                Message::Result(result) => return Ok(result),
                Message::Failed(reason) => {
                    bail!("PyTorch failed: {reason} (see {})", log.display())
                }
            }
        }
        bail!(
            "Python ended before the training did ({}); if memory ran out, lower --batch-size \
             (see {})",
            worker.0.wait()?,
            log.display()
        )
    }

    fn start(&self, trainer: &Trainer, log: &Path) -> Result<Worker> {
        python::unpack(&self.folder.join("code"))?;
        let log = File::create(log).with_context(|| format!("cannot write {}", log.display()))?;
        python::command(trainer.python(), &Path::new("code").join("worker.py"))
            .current_dir(self.folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(log)
            .spawn()
            .map(Worker)
            .with_context(|| format!("cannot run {}", trainer.python().display()))
    }
}

/// Ends when dropped. If we are killed instead, it sees its stdin close and ends itself.
struct Worker(Child);

impl Worker {
    fn send(&mut self, message: &Value) {
        // A worker that has died is reported when its stdout ends, with its exit status.
        if let Some(stdin) = &mut self.0.stdin {
            let _ = stdin.write_all(format!("{message}\n").as_bytes());
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
