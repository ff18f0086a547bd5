//! How pages are loaded.

use std::path::PathBuf;
use std::time::Duration;

use super::trust::Trust;

/// The options that every load of a survey or a recording shares.
#[derive(Clone)]
pub struct Method {
    /// Firefox's program. Without it, a load is one GET.
    pub browser: Option<PathBuf>,
    pub trust: Trust,
    pub timeout: Duration,
    /// How long a page may go on fetching after its load event.
    pub linger: Duration,
}
