//! Options that several research commands share.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use atamaraw_profile::{Origin, Profile, built_in_names};
use atamaraw_proto::shaper::{MILLISECOND, Micros, milliseconds};
use atamaraw_research::pages;
use atamaraw_research::progress::notice;
use atamaraw_research::trace::corpus::Corpus;
use atamaraw_research::trace::format::{self, ReadLimits, Summary};
use atamaraw_research::trace::{Part, Throttle, Timing, Trace};
use clap::{Args, ValueEnum};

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
        Ok(self.read_part(None)?.0)
    }

    pub fn origin(&self, corpus: &Corpus, options: String) -> Origin {
        let data = data_name(&self.path);
        Origin { data, sites: corpus.sites.len(), loads: corpus.loads.len(), options }
    }

    /// The summary is of all parts.
    pub fn read_part(&self, part: Option<Part>) -> Result<(Vec<Trace>, Summary)> {
        ensure!(
            !pages::found_in(&self.path, &self.limits),
            "these are HAR files, and this command takes traces; `atamaraw defend --profile none \
             --out DIR` writes pages as traces"
        );
        let (mut traces, summary) = format::read_with_summary(&self.path, &self.limits)?;
        notice(&summary);
        if let Some(wanted) = part {
            let mut parts =
                atamaraw_research::trace::parts(&traces.iter().collect::<Vec<_>>()).into_iter();
            traces.retain(|_| parts.next() == Some(wanted));
            // A table is learned on some loads of the part, and scored on the others.
            traces.iter_mut().for_each(|trace| trace.part = None);
            let path = self.path.display();
            ensure!(
                !traces.is_empty(),
                "{path} has too few loads of each site for a {wanted} part"
            );
        }
        Ok((traces, summary))
    }
}

#[derive(Args, Clone, Copy)]
pub struct TimingArguments {
    /// How loads are replayed
    #[arg(long, value_enum, default_value = "live")]
    timing: TimingName,

    #[command(flatten)]
    pub round_trip: RoundTrip,
}

/// For the commands that only simulate a profile, and build none.
#[derive(Args, Clone, Copy)]
pub struct LinkArguments {
    #[command(flatten)]
    timing: TimingArguments,

    /// The link's rates in Mbit/s, such as 0.5,1; add @SECONDS for one that slows down in mid-page
    #[arg(long, value_name = "UP,DOWN")]
    link: Option<Throttle>,
}

impl LinkArguments {
    pub fn timing(self) -> Result<Timing> {
        match (self.timing.timing(), self.link) {
            (timing, None) => Ok(timing),
            (Timing::Live { round_trip }, Some(link)) => Ok(Timing::Throttled { round_trip, link }),
            _ => bail!("the paper's timing has no link; --link needs --timing live"),
        }
    }
}

#[derive(Args, Clone, Copy)]
pub struct RoundTrip {
    /// The round trip between client and bridge under live timing, in milliseconds
    #[arg(long, value_name = "MS", default_value = "100", value_parser = round_trip)]
    #[arg(allow_negative_numbers = true)]
    pub rtt: Micros,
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
            TimingName::Live => Timing::Live { round_trip: self.round_trip.rtt },
            TimingName::Paper => Timing::Paper,
        }
    }
}

impl fmt::Display for TimingArguments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.timing {
            TimingName::Live => write!(f, "--timing live {}", self.round_trip),
            TimingName::Paper => f.write_str("--timing paper"),
        }
    }
}

impl fmt::Display for RoundTrip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--rtt {}", milliseconds(self.rtt))
    }
}

/// Names a data set without its path, which is nobody else's business.
pub fn data_name(path: &Path) -> String {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    path.file_name().unwrap_or_default().to_string_lossy().replace(char::is_control, "?")
}

/// Likewise for a profile.
pub fn profile_name(name: &str) -> String {
    if built_in_names().contains(&name) { name.into() } else { data_name(name.as_ref()) }
}

/// A profile from which something is to be built. Its files may hold 2 GB.
pub fn earlier_profile(name: &str) -> Result<Profile> {
    Profile::load(name, 2_000_000_000)
}

pub fn round_trip(text: &str) -> Result<Micros, &'static str> {
    let milliseconds = text.strip_suffix("ms").unwrap_or(text).trim().parse::<f64>().ok();
    milliseconds
        .filter(|value| (0.0..=10_000.0).contains(value))
        .map(|value| (value * MILLISECOND as f64).round() as Micros)
        .ok_or("expected a number of milliseconds from 0 to 10000")
}
