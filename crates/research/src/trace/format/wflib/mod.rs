//! WFlib's .npz files: `X` holds direction × seconds, a row for each trace, and `y` the labels.

mod labels;
mod names;
mod npy;
mod read;
mod write;

pub use names::FILE_NAME;
pub use read::{is_npz, read};
pub use write::write;
