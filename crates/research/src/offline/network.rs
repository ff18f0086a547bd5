//! Where a pipeline's Holmes comes from.

use std::collections::HashSet;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::Profile;
use atamaraw_profile::classify::HolmesModel;

use crate::neural::Trainer;
use crate::trace::Part;
use crate::trace::corpus::Corpus;

/// A network to train, or one to take as it is.
#[derive(Clone, Copy)]
pub enum NetworkSource<'a> {
    Train(&'a Trainer),
    /// That of an earlier profile.
    Reuse(&'a Profile),
}

/// The profile's network, if it was learned from just this corpus's training and validation parts.
/// Otherwise it might know the loads that calibrate or test it, or number the sites otherwise.
pub fn reuse<'a>(profile: &'a Profile, corpus: &Corpus) -> Result<&'a HolmesModel> {
    let models =
        profile.models.as_ref().context("--holmes-of needs a profile with a classifier")?;
    ensure!(
        models.sites.iter().map(|site| site.label).eq(corpus.sites.iter().copied()),
        "the profile of --holmes-of knows other sites than these traces hold"
    );
    let earlier = HashSet::<u64>::from_iter(corpus.learned_from());
    let is_same_split = corpus.loads.iter().all(|load| {
        let is_earlier = load.part != Part::Test || earlier.contains(&load.fingerprint);
        profile.was_learned_from(load.fingerprint) == is_earlier
    });
    ensure!(is_same_split, "the profile of --holmes-of was learned from other loads than these");
    Ok(&models.holmes)
}
