//! The names of the file and of its arrays.

/// Of the file that `defend` writes.
pub const FILE_NAME: &str = "defended.npz";

/// As the summary calls it.
pub const FORMAT: &str = "WFlib array";

pub const VALUES: &str = "X";
pub const LABELS: &str = "y";
/// Ours: the site behind each label. The label after the last means unmonitored.
pub const SITES: &str = "site_of_label";
/// Ours: shaped like `X`, and true where a frame holds data.
pub const REAL: &str = "real";
