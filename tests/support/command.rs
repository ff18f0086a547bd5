//! Runs the built program as a user would, on generated data.

// Each test binary uses its own part of this file.
#![allow(dead_code, clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use atamaraw_research::pages::{self, Page};
use atamaraw_research::trace::Trace;
use serde_json::Value;
use tempfile::TempDir;

/// A working directory of its own.
pub struct Desk(TempDir);

pub struct Run {
    pub stdout: String,
    pub stderr: String,
}

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With the traces in the folder `traces`.
    pub fn with(traces: &[Trace]) -> Self {
        let desk = Self::new();
        desk.write_traces("traces", traces);
        desk
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write_traces(&self, folder: &str, traces: &[Trace]) {
        fs::create_dir(self.path().join(folder)).unwrap();
        for trace in traces {
            let lines = trace.cells.iter().map(|cell| {
                format!("{:.6}\t{}\n", cell.time() as f64 / 1e6, cell.direction().sign())
            });
            fs::write(self.path().join(folder).join(&trace.name), lines.collect::<String>())
                .unwrap();
        }
    }

    pub fn write_pages(&self, folder: &str, pages: &[Page]) {
        let folder = self.path().join(folder);
        fs::create_dir_all(&folder).unwrap();
        for page in pages {
            let har = pages::synthetic::har(page).to_string();
            fs::write(folder.join(format!("{}.har", page.site)), har).unwrap();
        }
    }

    /// Copies a profile of `tests/cli/fixtures` into a new folder.
    pub fn copy_fixture(&self, fixture: &str, folder: &str) {
        let from = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/fixtures").join(fixture);
        fs::create_dir(self.path().join(folder)).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), self.path().join(folder).join(entry.file_name())).unwrap();
        }
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_atamaraw"));
        command.args(line.split_whitespace()).current_dir(self.path());
        command
    }

    pub fn run(&self, line: &str) -> Run {
        let (succeeded, run) = self.attempt(line);
        assert!(succeeded, "{line}: {}", run.stderr);
        run
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json")).stdout).unwrap()
    }

    /// The command must fail with one error that holds `cause`, and leave nothing behind.
    pub fn refuses(&self, line: &str, cause: &str) {
        let before = self.files("").into_keys().collect::<Vec<_>>();
        let (succeeded, Run { stdout, stderr }) = self.attempt(line);
        assert!(!succeeded && stdout.is_empty(), "{line}: {stdout}");
        assert!(stderr.contains(cause) && !stderr.contains("panicked"), "{line}: {stderr}");
        assert_eq!(stderr.lines().filter(|line| line.starts_with("error")).count(), 1, "{stderr}");
        assert_eq!(self.files("").into_keys().collect::<Vec<_>>(), before, "{line}");
    }

    /// The entries of a folder by name, with the contents of those that are files.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let entries = fs::read_dir(self.path().join(folder)).unwrap().map(Result::unwrap);
        let read = |entry: fs::DirEntry| {
            (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap_or_default())
        };
        entries.map(read).collect()
    }

    fn attempt(&self, line: &str) -> (bool, Run) {
        let output = self.command(line).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        (output.status.success(), Run { stdout, stderr })
    }
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}
