//! Reads and writes every trace format through the library's two entry points.

#![allow(clippy::unwrap_used)]

mod archives;
mod arrays;
mod folders;
mod limits;
mod output;
mod properties;
mod support;
mod text;
