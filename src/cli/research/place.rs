//! The options that choose between a real bridge and the test bed.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::Micros;
use atamaraw_research::measure::bed::{Bed, Conditions};
use atamaraw_research::measure::load::{Method, Url};
use atamaraw_research::measure::tor::Directory;
use atamaraw_research::measure::wiring::Line;
use atamaraw_research::measure::{Access, Subject, namespace};
use atamaraw_research::progress::Progress;
use clap::{Args, value_parser};

use super::arguments::round_trip;

#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct PlaceArguments {
    /// Join the public Tor network through this bridge
    #[arg(long, value_name = "LINE", group = "way")]
    #[arg(conflicts_with_all = ["sites", "rtt", "rate", "exit_rtt"])]
    bridge: Option<String>,

    /// Use the test bed: a private Tor network and generated sites, with no route out
    #[arg(long, group = "way")]
    bed: bool,

    /// Load this many pages at once, each through Tor clients and a browser of its own
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u16).range(1..=64))]
    pub jobs: u16,

    /// How many sites there are; all are loaded unless pages are named
    #[arg(long, help_heading = BED, value_name = "N", default_value_t = 20)]
    #[arg(value_parser = value_parser!(u16).range(1..=10_000))]
    sites: u16,

    /// The round trip between client and bridge, in milliseconds
    #[arg(long, help_heading = BED, value_name = "MS", default_value = "100")]
    #[arg(value_parser = round_trip)]
    rtt: Micros,

    /// That link's rate each way, in Mbit/s
    #[arg(long, help_heading = BED, value_name = "MBIT", default_value = "20", value_parser = rate)]
    rate: f64,

    /// The round trip between the exits and the sites, which stands for the rest of a circuit too
    #[arg(long, help_heading = BED, value_name = "MS", default_value = "150")]
    #[arg(value_parser = round_trip)]
    exit_rtt: Micros,
}

pub enum Place {
    Public(Box<Access>),
    Bed(Conditions),
}

impl PlaceArguments {
    /// For the test bed this starts the program again, so call it before anything that prints.
    pub fn choose(&self) -> Result<Place> {
        if let Some(line) = &self.bridge {
            let bridge = line.parse().context("bad bridge line")?;
            return Ok(Place::Public(Box::new(Access { bridge, directory: Directory::Public })));
        }
        namespace::enter()?;
        let line = |round_trip, bytes_per_second| Line {
            round_trip: Duration::from_micros(round_trip),
            bytes_per_second,
        };
        Ok(Place::Bed(Conditions {
            sites: self.sites.into(),
            link: line(self.rtt, Some(self.rate * 1e6 / 8.0)),
            beyond: line(self.exit_rtt, None),
        }))
    }
}

impl Place {
    /// Those that were named, or else the test bed's own.
    pub fn pages(&self, named: Vec<Url>) -> Result<Vec<Url>> {
        match self {
            Self::Bed(conditions) if named.is_empty() => conditions.urls(),
            _ => at_least_one(named),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Public(_) => "the public Tor network".to_owned(),
            Self::Bed(conditions) => conditions.to_string(),
        }
    }

    /// Runs `work` with a bridge that has accepted every subject.
    pub fn visit<T>(
        &self,
        subjects: &[Subject],
        mut method: Method,
        work: impl FnOnce(&Access, &Method) -> T,
    ) -> Result<T> {
        let bed;
        let access = match self {
            Self::Public(access) => &**access,
            Self::Bed(conditions) => {
                let progress = Progress::new("Test bed", 1);
                bed = Bed::start(*conditions).context("cannot start the test bed")?;
                progress.finish("running");
                method.trust.extra.push(bed.authority.clone());
                &bed.access
            }
        };
        subjects.iter().try_for_each(|subject| access.check(subject))?;
        Ok(work(access, &method))
    }
}

pub fn at_least_one(urls: Vec<Url>) -> Result<Vec<Url>> {
    ensure!(!urls.is_empty(), "name the pages to load, with --url or --urls");
    Ok(urls)
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.parse().ok().filter(|rate| (0.1..=10_000.0).contains(rate));
    rate.ok_or("expected a number of Mbit/s from 0.1 to 10000")
}

const BED: &str = "Test bed";
