//! Options that several commands share.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};

use crate::profile::Profile;
use crate::shaper::{MILLISECOND, Micros};
use crate::trace::format::{self, ReadLimits};
use crate::trace::{Defence, Part, Timing, Trace};

#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct ProfileArguments {
    /// A built-in profile (see `inspect`), `tamaraw-OUT-IN-L`, or a profile's folder
    #[arg(long, value_name = "P", default_value = "adaptive")]
    pub profile: String,
}

impl ProfileArguments {
    pub fn load(&self) -> Result<Profile> {
        Profile::load(&self.profile)
    }

    pub fn defence(&self, timing: Timing) -> Result<Defence> {
        Ok(Defence { plan: self.load()?.plan, oracle: None, timing })
    }
}

#[derive(Args)]
pub struct TraceArguments {
    /// A folder, an archive, an array or one trace
    #[arg(value_name = "TRACES")]
    pub path: PathBuf,

    #[command(flatten)]
    pub limits: ReadLimits,
}

impl TraceArguments {
    pub fn read(&self) -> Result<Vec<Trace>> {
        format::read(&self.path, &self.limits)
    }

    pub fn read_part(&self, part: Option<Part>) -> Result<Vec<Trace>> {
        let mut traces = self.read()?;
        if let Some(wanted) = part {
            let mut parts = crate::trace::parts(&traces.iter().collect::<Vec<_>>()).into_iter();
            traces.retain(|_| parts.next() == Some(wanted));
            let path = self.path.display();
            ensure!(
                !traces.is_empty(),
                "{path} has too few loads of each site for a {wanted} part"
            );
        }
        Ok(traces)
    }
}

#[derive(Args, Clone, Copy)]
pub struct TimingArguments {
    #[arg(long, value_enum, default_value = "live")]
    timing: TimingName,

    /// The round trip between client and bridge under live timing, in milliseconds
    #[arg(long, value_name = "MS", default_value = "100", value_parser = round_trip)]
    #[arg(allow_negative_numbers = true)]
    rtt: Micros,
}

#[derive(Clone, Copy, ValueEnum)]
enum TimingName {
    /// Run the transport's own shaper at both ends
    Live,
    /// Use the schedule with which the paper's authors simulate Tamaraw
    Paper,
}

impl TimingArguments {
    pub fn timing(self) -> Timing {
        match self.timing {
            TimingName::Live => Timing::Live { round_trip: self.rtt },
            TimingName::Paper => Timing::Paper,
        }
    }
}

fn round_trip(text: &str) -> Result<Micros, &'static str> {
    let milliseconds = text.strip_suffix("ms").unwrap_or(text).trim().parse::<f64>().ok();
    milliseconds
        .filter(|value| (0.0..=10_000.0).contains(value))
        .map(|value| (value * MILLISECOND as f64).round() as Micros)
        .ok_or("expected a number of milliseconds from 0 to 10000")
}
