//! What a study is given.

use atamaraw_profile::{Origin, Profile};
use atamaraw_proto::shaper::Micros;

use super::options::Options;
use crate::neural::Trainer;
use crate::offline::workspace::Workspace;
use crate::trace::Trace;
use crate::trace::corpus::Corpus;

/// A data set, and the experiments to run on it.
pub struct Study<'a> {
    pub corpus: &'a Corpus<'a>,
    /// Its options are all those that every experiment of one report must share.
    pub origin: Origin,
    /// A second data set, and its name.
    pub unseen: Option<(String, &'a [Trace])>,
    pub options: &'a Options,
    /// Of the comparison under live timing.
    pub round_trip: Micros,
    /// `None` will do unless [`Options::needs_networks`].
    pub trainer: Option<&'a Trainer>,
    /// Its network stands in for a new one of the whole corpus.
    pub holmes_of: Option<&'a Profile>,
    pub workspace: &'a Workspace,
}
