//! The loads that a command simulates: traces to replay, or pages to load in closed loop.

use anyhow::{Result, ensure};
use atamaraw_profile::Profile;
use atamaraw_research::evaluate::{warn_of_familiar_loads, warn_of_familiar_pages};
use atamaraw_research::pages::{self, Loads};
use atamaraw_research::trace::format::Summary;
use atamaraw_research::trace::{Part, Timing, Trace};
use clap::{Args, value_parser};

use super::arguments::TraceArguments;

#[derive(Args)]
#[command(about = None, long_about = None)]
#[command(mut_arg("path", |path| path.value_name("TRACES|PAGES").help(INPUT_HELP)))]
pub struct InputArguments {
    /// Load each page on this many circuits [default: 1; 10 for attack]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1000))]
    pub circuits: Option<u64>,

    #[command(flatten)]
    pub traces: TraceArguments,
}

pub enum Input {
    Traces(Vec<Trace>),
    Pages(Loads),
}

/// Enough loads of each site for a classifier's split of 8:1:1.
pub const CIRCUITS_TO_LEARN: u64 = 10;

const INPUT_HELP: &str =
    "A folder, an archive, an array or one trace; or a HAR file, or a folder or archive of them";

impl InputArguments {
    pub fn holds_pages(&self) -> bool {
        pages::found_in(&self.traces.path, &self.traces.limits)
    }

    /// `circuits` is the command's default.
    pub fn read(
        &self,
        part: Option<Part>,
        timing: Timing,
        circuits: u64,
        seed: u64,
    ) -> Result<Input> {
        Ok(self.read_with_summary(part, timing, circuits, seed)?.0)
    }

    pub fn read_with_summary(
        &self,
        part: Option<Part>,
        timing: Timing,
        circuits: u64,
        seed: u64,
    ) -> Result<(Input, Summary)> {
        let TraceArguments { path, limits } = &self.traces;
        if !self.holds_pages() {
            let (traces, summary) = self.traces.read_part(part)?;
            ensure!(self.circuits.is_none(), "--circuits is for pages, and these are traces");
            return Ok((Input::Traces(traces), summary));
        }
        let (mut pages, summary) = pages::read_with_summary(path, limits)?;
        if let Some(part) = part {
            pages.retain(|page| page.part() == part);
            ensure!(!pages.is_empty(), "no site of {} falls in the {part} part", path.display());
        }
        let loads = Loads::new(pages, self.circuits.unwrap_or(circuits), seed, timing, limits)?;
        Ok((Input::Pages(loads), summary))
    }
}

impl Input {
    /// For pages, their loads unshaped.
    pub fn traces(&self) -> &[Trace] {
        match self {
            Self::Traces(traces) => traces,
            Self::Pages(loads) => &loads.traces,
        }
    }

    pub fn pages(&self) -> Option<&Loads> {
        match self {
            Self::Traces(_) => None,
            Self::Pages(loads) => Some(loads),
        }
    }

    /// `scored` are some of `traces`.
    pub fn warn_of_familiar(&self, profile: &Profile, scored: &[&Trace]) {
        match self {
            Self::Traces(_) => warn_of_familiar_loads(profile, scored),
            Self::Pages(loads) => warn_of_familiar_pages(profile, loads.pages()),
        }
    }

    /// How the loads are simulated, for a report.
    pub fn method(&self, timing: Timing) -> String {
        match self {
            Self::Traces(_) => timing.to_string(),
            Self::Pages(loads) => loads.method(),
        }
    }
}
