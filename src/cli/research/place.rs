//! The options that choose between a real bridge and the test bed.

use std::path::PathBuf;
use std::slice;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::Micros;
use atamaraw_research::measure::bed::{Bed, Conditions, Dip};
use atamaraw_research::measure::load::{Method, Url};
use atamaraw_research::measure::tor::Directory;
use atamaraw_research::measure::wiring::Line;
use atamaraw_research::measure::{Access, Subject, namespace};
use atamaraw_research::pages::{self, Circuit};
use atamaraw_research::progress::Progress;
use atamaraw_research::trace::format::ReadLimits;
use clap::{Args, value_parser};

use super::arguments::round_trip;
use super::loading::seconds;

#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct PlaceArguments {
    /// Join the public Tor network through this bridge
    #[arg(long, value_name = "LINE", group = "way")]
    #[arg(conflicts_with_all = ["sites", "rtt", "rate", "loss", "exit_rtt"])]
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

    /// That link's rate in Mbit/s: one for both directions, or UP,DOWN
    #[arg(long, help_heading = BED, value_name = "MBIT", default_value = "20")]
    #[arg(value_parser = rates)]
    rate: [f64; 2],

    /// The share of packets that this link loses, by a model of TCP
    #[arg(long, help_heading = BED, value_name = "PERCENT", default_value = "0")]
    #[arg(value_parser = loss)]
    loss: f64,

    /// The round trip between the exits and the sites, which stands for the rest of a circuit too
    #[arg(long, help_heading = BED, value_name = "MS", default_value = "150")]
    #[arg(value_parser = round_trip)]
    exit_rtt: Micros,
}

/// The test bed's conditions that change from load to load.
#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct VaryingArguments {
    /// Serve the pages in this HAR file, folder or archive to Firefox, each load on its own circuit
    #[arg(long = "pages", id = "recorded", help_heading = BED, value_name = "PAGES")]
    #[arg(conflicts_with_all = ["bridge", "sites", "exit_rtt", "url", "urls"])]
    pub pages: Option<PathBuf>,

    /// Make each visit a session of so many pages on its site, with people's pauses and a warm cache.
    /// Its time is that of its pages, added up. The pauses count towards --timeout
    #[arg(long, help_heading = BED, value_name = "PAGES", default_value_t = 1, requires = "recorded")]
    #[arg(value_parser = value_parser!(u8).range(1..=20))]
    run: u8,

    /// Slow the link to MBIT for FOR seconds, AT seconds into each load
    #[arg(long, help_heading = BED, value_name = "MBIT,AT,FOR", value_parser = dip)]
    #[arg(conflicts_with = "bridge")]
    dip: Option<Dip>,
}

impl VaryingArguments {
    pub fn apply(&self, mut place: Place) -> Result<Place> {
        if let Place::Bed(conditions) = &mut place {
            (conditions.dip, conditions.run) = (self.dip, self.run.into());
            if let Some(path) = &self.pages {
                conditions.pages = pages::read(path, &ReadLimits::default())?.into();
                let round_trip = Duration::from_micros(Circuit::TYPICAL.server_round_trip);
                conditions.beyond = Line::delay(round_trip);
            }
        }
        Ok(place)
    }
}

pub enum Place {
    Public(Box<Access>),
    Bed(Box<Conditions>),
}

impl PlaceArguments {
    /// For the test bed this starts the program again, so call it before anything that prints.
    pub fn choose(&self) -> Result<Place> {
        if let Some(line) = &self.bridge {
            let bridge = line.parse().context("bad bridge line")?;
            return Ok(Place::Public(Box::new(Access {
                bridge,
                directory: Directory::Public,
                before_load: None,
            })));
        }
        namespace::enter()?;
        let delay = |round_trip| Line::delay(Duration::from_micros(round_trip));
        Ok(Place::Bed(Box::new(Conditions {
            sites: self.sites.into(),
            pages: Arc::default(),
            run: 1,
            link: Line { bytes_per_second: Some(self.rate), loss: self.loss, ..delay(self.rtt) },
            dip: None,
            beyond: delay(self.exit_rtt),
        })))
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

    /// Runs `work` with bridges that have accepted every subject: one for all jobs, or one each.
    pub fn visit<T>(
        &self,
        subjects: &[Subject],
        mut method: Method,
        jobs: usize,
        work: impl FnOnce(&[Access], &Method) -> T,
    ) -> Result<T> {
        let bed;
        let accesses = match self {
            Self::Public(access) => slice::from_ref(&**access),
            Self::Bed(conditions) => {
                let progress = Progress::new("Test bed", 1);
                bed = Bed::start(conditions, jobs).context("cannot start the test bed")?;
                progress.finish("running");
                method.trust.extra.push(bed.authority.clone());
                &bed.accesses
            }
        };
        subjects.iter().try_for_each(|subject| accesses[0].check(subject))?;
        Ok(work(accesses, &method))
    }
}

pub fn at_least_one(urls: Vec<Url>) -> Result<Vec<Url>> {
    ensure!(!urls.is_empty(), "name the pages to load, with --url or --urls");
    Ok(urls)
}

/// In bytes a second.
fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.trim().parse::<f64>().ok().filter(|rate| (0.1..=10_000.0).contains(rate));
    rate.map(|rate| rate * 1e6 / 8.0).ok_or("expected a number of Mbit/s from 0.1 to 10000")
}

fn rates(text: &str) -> Result<[f64; 2], &'static str> {
    let (up, down) = text.split_once(',').unwrap_or((text, text));
    Ok([rate(up)?, rate(down)?])
}

fn loss(text: &str) -> Result<f64, &'static str> {
    let percent = text.trim_end_matches('%').parse::<f64>().ok();
    let percent = percent.filter(|percent| (0.0..=20.0).contains(percent));
    percent.map(|percent| percent / 100.0).ok_or("expected a percentage from 0 to 20")
}

fn dip(text: &str) -> Result<Dip, &'static str> {
    let [megabits, after, length] = Vec::from_iter(text.split(','))[..] else {
        return Err("expected MBIT,AT,FOR, such as 1,2,10");
    };
    Ok(Dip { bytes_per_second: rate(megabits)?, after: seconds(after)?, length: seconds(length)? })
}

const BED: &str = "Test bed";
