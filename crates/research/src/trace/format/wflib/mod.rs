//! WFlib's .npz files: `X` holds direction × seconds, a row for each trace, and `y` the labels.

mod data_set;
mod labels;
mod names;
mod npy;
mod read;
mod write;

pub use data_set::{ArrayFile, part_of, read, read_lone};
pub use read::is_npz;
pub use write::write;
