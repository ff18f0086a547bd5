//! WFlib's .npz files: `X` holds direction × seconds, a row for each trace, and `y` the labels.

mod labels;
mod npy;
mod read;
mod write;

pub use read::{is_npz, read};
pub use write::write;

/// Of the file that `defend` writes.
pub const FILE_NAME: &str = "defended.npz";

const VALUES: &str = "X";
const LABELS: &str = "y";
/// Ours: the site behind each label. The label after the last means unmonitored.
const SITES: &str = "site_of_label";
/// Ours: shaped like `X`, and true where a frame holds data.
const REAL: &str = "real";
