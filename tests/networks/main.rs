//! Trains real networks in a real Python, which `ATAMARAW_PYTHON` may name.

#![allow(clippy::unwrap_used)]

mod forests;
mod holmes;
mod loads;
mod reference;
mod resume;
#[path = "../support/training.rs"]
mod training;
