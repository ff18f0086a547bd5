//! The names of a file's arrays.

pub const VALUES: &str = "X";
pub const LABELS: &str = "y";
/// Ours: the site behind each label. The label after the last means unmonitored.
pub const SITES: &str = "site_of_label";
/// Ours: that site's name, where the input gave it one, or else its number again.
pub const NAMES: &str = "name_of_label";
/// Ours: shaped like `X`, and true where a frame holds data.
pub const REAL: &str = "real";
