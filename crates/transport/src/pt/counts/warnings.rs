//! Warns a bridge's operator as a count nears its limit.

use atamaraw_profile::size::Size;
use atamaraw_proto::wire::Utc;

use crate::link::Usage;

/// The warnings about one count, at 80%, at 95% and at the limit itself.
///
/// Each is given once, until the period or the limit changes.
#[derive(Default)]
pub struct Warnings {
    /// The end of the period and the limit that `announced` refers to.
    about: (u64, Option<u64>),
    /// The highest percentage that has been warned of.
    announced: u64,
}

impl Warnings {
    /// Whether [`Self::announce`] would write to the log.
    pub fn is_due(&self, usage: &Usage, limit: Option<u64>) -> bool {
        let announced = if self.about == (usage.resets_at, limit) { self.announced } else { 0 };
        level(usage, limit) > announced
    }

    /// Logs the warning that is due, if any. `raise` is the command that raises the limit `name`.
    pub fn announce(&mut self, name: &str, raise: &str, usage: &Usage, limit: Option<u64>) {
        let Some(bytes) = limit.filter(|_| self.is_due(usage, limit)).map(Size) else { return };
        *self = Self { about: (usage.resets_at, limit), announced: level(usage, limit) };
        let (date, raise) = (
            Utc(usage.resets_at),
            format!("`atamaraw {raise}` raises it at once; a reload of tor does not"),
        );
        match self.announced {
            100 => {
                tracing::warn!(
                    "{name} is reached ({bytes}): no new links or pages until {date}. {raise}"
                )
            }
            percent => tracing::warn!(
                "{percent}% of {name} ({bytes}) is used, and it starts again on {date}. {raise}"
            ),
        }
    }
}

fn level(usage: &Usage, limit: Option<u64>) -> u64 {
    let percent = limit.map_or(0, |limit| u128::from(usage.bytes) * 100 / u128::from(limit.max(1)));
    [100, 95, 80].into_iter().find(|&level| percent >= level.into()).unwrap_or(0)
}
