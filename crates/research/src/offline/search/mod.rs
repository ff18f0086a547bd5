//! The search for the tree of least overhead, on today's pages or on recorded traces.
//!
//! There is one search. `anneal` keeps a `draft` of a tree, and tries the random `moves` on it. What
//! a tree may be and what it is worth are left to a scorer, of which there are two:
//!
//! - [`pages`] loads sessions in closed loop, and limits the count of paths.
//! - [`traces`] replays traces, and limits what an attacker can score on them.
//!
//! Each scorer has a fast model of the link, which runs the same graph as the shaper and which a test
//! holds to it. The figures in a profile come from the shaper alone, by way of [`measure`].

mod anneal;
mod draft;
pub mod measure;
mod moves;
pub mod pages;
mod settings;
pub mod traces;

pub use self::pages::{Estimate, Shaping, Trial};
pub use self::settings::{Settings, weight};
