//! The limits that an operator sets with `ServerTransportOptions`.

use anyhow::{Context, Result, bail};
use atamaraw_profile::size::parse_size;
use atamaraw_proto::shaper::{FRAME_LEN, MILLISECOND, Micros, SECOND};
use atamaraw_proto::wire::Limits;

use super::args::Arguments;
use crate::link::Capacity;
use crate::platform;

/// What an operator lets a bridge's clients use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub limits: Limits,
    pub capacity: Capacity,
    pub monthly_bytes: Option<u64>,
    pub allows_unshaped: bool,
}

impl Settings {
    /// Reads the bridge's transport options. Those that are absent take their defaults.
    pub fn parse(options: &str) -> Result<Self> {
        let mut options = Arguments::from_server_options(options)?;
        let mut take = |key: &str, expected: &str, parse: fn(&str) -> Option<u64>| {
            let parsed = |value: String| {
                parse(&value).with_context(|| format!("{key}={value} is not {expected}"))
            };
            options.take(key).map(parsed).transpose()
        };
        let mut settings = Self::default();
        let given_interval = take(MIN_INTERVAL, INTERVAL, interval)?;
        if let Some(interval) = given_interval {
            let rate = FRAME_LEN as u64 * SECOND / interval;
            settings.limits = Limits { min_interval: interval, bytes_per_second: [rate; 2] };
        }
        for (direction, key) in [MAX_UP_RATE, MAX_DOWN_RATE].into_iter().enumerate() {
            let Some(rate) = take(key, RATE, rate)? else { continue };
            let Limits { min_interval, bytes_per_second } = &mut settings.limits;
            let other = if given_interval.is_some() { bytes_per_second[direction] } else { rate };
            bytes_per_second[direction] = rate.min(other);
            // Links of single frames have one limit for both directions.
            *min_interval = (FRAME_LEN as u64 * SECOND).div_ceil(rate).max(*min_interval);
        }
        if let Some(count) = take(MAX_HANDSHAKES, COUNT, count)? {
            settings.capacity.handshakes = count as usize;
        }
        if let Some(count) = take(MAX_CONNECTIONS, COUNT, count)? {
            settings.capacity.connections = count as usize;
        }
        settings.monthly_bytes = take(MONTHLY_BYTES, SIZE, |size| parse_size(size).ok())?;
        settings.allows_unshaped = take(ALLOW_UNSHAPED, "0 or 1", flag)? == Some(1);
        if let Some(key) = options.leftover() {
            bail!(
                "unknown option {key}; the options are {MAX_UP_RATE}, {MAX_DOWN_RATE}, \
                 {MIN_INTERVAL}, {MAX_HANDSHAKES}, {MAX_CONNECTIONS}, {MONTHLY_BYTES} and {ALLOW_UNSHAPED}"
            );
        }
        Ok(settings)
    }

    /// Takes all the descriptors that the system allows, and plans on no more.
    pub fn within_descriptor_limit(mut self) -> Self {
        let Some(limit) = platform::raise_descriptor_limit() else { return self };
        self.capacity.descriptors = limit.saturating_sub(OWN_DESCRIPTORS);
        let usable = self.capacity.usable_connections();
        if usable < self.capacity.connections {
            tracing::info!(
                "{limit} open files are enough for only {usable} connections; for more, raise that \
                 limit (LimitNOFILE under systemd)"
            );
        }
        self
    }
}

fn interval(milliseconds: &str) -> Option<Micros> {
    let milliseconds = milliseconds.parse::<f64>().ok().filter(|ms| (0.1..=1000.0).contains(ms))?;
    Some((milliseconds * MILLISECOND as f64).round() as Micros)
}

fn rate(size: &str) -> Option<u64> {
    parse_size(size).ok().filter(|rate| (1000..=1_000_000_000).contains(rate))
}

fn count(text: &str) -> Option<u64> {
    text.parse().ok().filter(|count| (1..=100_000).contains(count))
}

fn flag(text: &str) -> Option<u64> {
    text.parse().ok().filter(|flag| *flag <= 1)
}

const MIN_INTERVAL: &str = "min-interval-ms";
const MAX_UP_RATE: &str = "max-up-rate";
const MAX_DOWN_RATE: &str = "max-down-rate";
const MAX_HANDSHAKES: &str = "max-handshakes";
const MAX_CONNECTIONS: &str = "max-connections";
const MONTHLY_BYTES: &str = "monthly-bytes";
const ALLOW_UNSHAPED: &str = "allow-unshaped";

const INTERVAL: &str = "a number of milliseconds from 0.1 to 1000";
const RATE: &str = "a number of bytes a second from 1kB to 1GB, such as 2.5MB";
const COUNT: &str = "a whole number from 1 to 100000";
const SIZE: &str = "a size such as 500GB or 1.5TB";

/// The standard streams, the runtime's, the listeners, and files that are open for a moment.
const OWN_DESCRIPTORS: usize = 20;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_option_sets_its_own_limit() {
        assert_eq!(Settings::parse("").unwrap(), Settings::default());
        let options = "atamaraw:min-interval-ms=2.5;atamaraw:max-handshakes=7;\
                       atamaraw:max-connections=9;atamaraw:monthly-bytes=1.5TB";
        let Settings { limits, capacity, monthly_bytes, .. } = Settings::parse(options).unwrap();
        assert_eq!((limits.min_interval, capacity.handshakes, capacity.connections), (2500, 7, 9));
        assert_eq!(monthly_bytes, Some(1_500_000_000_000));
    }

    #[test]
    fn a_limit_on_frames_holds_for_records_and_the_reverse() {
        let limits = |options| {
            let limits = Settings::parse(options).unwrap().limits;
            (limits.min_interval, limits.bytes_per_second)
        };
        assert_eq!(limits(""), (1000, [1_600_000, 4_500_000]));
        assert_eq!(limits("atamaraw:min-interval-ms=2"), (2000, [295_500; 2]));
        assert_eq!(limits("atamaraw:max-down-rate=9MB"), (1000, [1_600_000, 9_000_000]));
        assert_eq!(limits("atamaraw:max-up-rate=59.1kB"), (10_000, [59_100, 4_500_000]));
        let both = "atamaraw:max-down-rate=9MB;atamaraw:min-interval-ms=2";
        assert_eq!(limits(both), (2000, [295_500; 2]));
    }

    #[test]
    fn a_value_that_makes_no_sense_is_refused_by_name() {
        for key in [
            MIN_INTERVAL,
            MAX_UP_RATE,
            MAX_DOWN_RATE,
            MAX_HANDSHAKES,
            MAX_CONNECTIONS,
            MONTHLY_BYTES,
        ] {
            for value in ["", "0", "-1", "NaN", "inf", "2,5", "5ms", "1e400"] {
                let error = Settings::parse(&format!("atamaraw:{key}={value}")).unwrap_err();
                assert!(error.to_string().starts_with(key), "{error}");
            }
        }
    }
}
