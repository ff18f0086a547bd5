//! Holds the sets that loads took against the sites that they belong to.

use std::collections::HashMap;

use atamaraw_profile::Profile;
use atamaraw_profile::classify::Models;

use crate::pages::Loads;
use crate::trace::{Told, Trace};

/// An adaptive profile's sites, as some loads name them.
pub struct KnownSites<'a> {
    models: &'a Models,
    /// From a load's label to the site's place in the models.
    places: HashMap<u64, usize>,
}

impl<'a> KnownSites<'a> {
    /// `None` for a profile without sets. The loads are of `pages`, or else labelled traces.
    pub fn new(profile: &'a Profile, traces: &[&Trace], pages: Option<&Loads>) -> Option<Self> {
        let models = profile.models.as_deref()?;
        let known = models.sites.iter().map(|site| profile.manifest.site_name(site.label));
        let known = HashMap::<_, _>::from_iter(known.zip(0..));
        let names = pages.map(site_names);
        let place = |label: u64| {
            let name = names.as_ref().map_or(label.to_string(), |all| all[label as usize].clone());
            Some((label, *known.get(&name)?))
        };
        Some(Self {
            models,
            places: traces.iter().filter_map(|trace| place(trace.site?)).collect(),
        })
    }

    /// The share of labelled loads that took a set with no pattern of their site.
    pub fn wrong_set(&self, traces: &[&Trace], taken: &[Option<usize>]) -> Option<f64> {
        let is_wrong = |(trace, taken): (&&Trace, &Option<usize>)| {
            let own = self.places.get(&trace.site?).map(|&place| &self.models.sites[place].sets);
            Some(taken.is_some_and(|set| own.is_none_or(|own| !own.contains(&set))))
        };
        let labelled = Vec::from_iter(traces.iter().zip(taken).filter_map(is_wrong));
        let wrong = labelled.iter().filter(|&&is_wrong| is_wrong).count();
        (!labelled.is_empty()).then(|| wrong as f64 / labelled.len() as f64)
    }

    /// A classifier that knows the load's site and its whole course. `None` for an unknown site.
    pub fn perfect(&self, trace: &Trace) -> Option<Told> {
        let site = &self.models.sites[*self.places.get(&trace.site?)?];
        self.models.right_set(site.label, &trace.cells).map(Told)
    }
}

/// By the labels of their loads, as a profile may hold them.
fn site_names(loads: &Loads) -> Vec<String> {
    let sites = loads.pages().chunk_by(|a, b| a.site == b.site);
    sites.map(|pages| pages[0].site.replace(char::is_control, "?")).collect()
}
