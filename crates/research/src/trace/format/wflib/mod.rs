//! WFlib's .npz files: `X` holds direction × seconds, a row for each trace, and `y` the labels.

mod data_set;
mod labels;
mod names;
mod npy;
mod read;
mod write;

pub use data_set::{ArrayFile, one_data_set, part_of, read, read_all};
pub use names::{FILE_NAME, FORMAT};
pub use read::is_npz;
pub use write::write;
