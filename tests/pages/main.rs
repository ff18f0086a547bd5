//! Pages: reading HAR files, and loading them in closed loop.

#![allow(clippy::unwrap_used)]

mod har;
mod model;
