//! The search on pages, which `tune` and `offline` share.

use std::collections::BTreeSet;

use anyhow::Result;
use atamaraw_profile::{Origin, Profile};
use atamaraw_research::offline::search::pages::{self as search, Aims, Teach};
use atamaraw_research::offline::search::{Settings, measure};
use atamaraw_research::offline::settings::non_negative;
use atamaraw_research::pages::Page;
use clap::{Args, value_parser};

use super::arguments::{RoundTrip, TraceArguments, data_name};

#[derive(Args, Clone, PartialEq)]
#[command(about = None, long_about = None)]
pub struct PageAims {
    /// For pages: search for a tree with at most so many paths in its first 60 s
    #[arg(long, value_name = "S", value_parser = value_parser!(u32).range(1..=100))]
    pub signatures: Option<u32>,

    /// For pages: what each percent of them that opens the plan twice costs, in points [default: 1]
    #[arg(long, value_name = "POINTS", value_parser = non_negative)]
    outlast_price: Option<f64>,

    /// For pages: the folder that is most like your users' pages. Its overheads count for half, and
    /// the profile's figures are of it [default: the worst folder's overheads count for half]
    #[arg(long, value_name = "FOLDER")]
    favour: Option<String>,

    /// For pages: the visits to each test site with which the profile is measured [default: 225]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(20..=1000))]
    visits: Option<u32>,
}

/// Everything that a search on pages takes but the pages.
pub struct PageSearch<'a> {
    pub aims: &'a PageAims,
    pub circuits: u64,
    pub settings: Settings,
    pub round_trip: RoundTrip,
    pub source: &'a TraceArguments,
}

impl PageAims {
    /// What none of the options was given for.
    pub const UNSET: Self =
        Self { signatures: None, outlast_price: None, favour: None, visits: None };

    /// Gives a profile its headline figures.
    pub fn measure(
        &self,
        profile: Profile,
        pages: &[Page],
        round_trip: RoundTrip,
    ) -> Result<Profile> {
        let visits = self.visits.unwrap_or(225) as usize;
        measure::on_pages(profile, pages, self.favour.as_deref(), visits, round_trip.rtt)
    }
}

impl PageSearch<'_> {
    /// Searches, and measures the result.
    pub fn run(&self, pages: &[Page], teach: Option<Teach>) -> Result<Profile> {
        let &Self { circuits, settings, round_trip, .. } = self;
        let aims = Aims {
            signatures: self.aims.signatures.unwrap_or(40),
            outlast_price: self.aims.outlast_price.unwrap_or(1.0),
            favoured: self.aims.favour.clone(),
            circuits,
        };
        let mut profile = search::tune(pages, &aims, settings, round_trip.rtt, teach)?;
        profile.manifest.origin = Some(Origin {
            data: data_name(&self.source.path),
            sites: BTreeSet::from_iter(pages.iter().map(|page| &page.site)).len(),
            loads: pages.len(),
            options: format!("{} {} {round_trip}", aims.options(), settings.options()),
        });
        self.aims.measure(profile, pages, round_trip)
    }
}
