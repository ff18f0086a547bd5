//! The limits that a bridge's operator sets, at the start or with `bridge-limits` at any time.
//!
//! [`Options`] holds them as they were written, which is how they are stored and shown.
//! [`Settings`] holds the checked numbers that the bridge enforces.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail};
use atamaraw_profile::shown::shown;
use atamaraw_profile::size::{Size, parse_size};
use atamaraw_proto::shaper::{Limits, MILLISECOND, Micros, SECOND};
use serde::{Deserialize, Serialize};

use super::args::Arguments;
use super::json_file::JsonFile;
use crate::link::{Period, Rules};

/// Limits by name, as the operator wrote them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    pub limits: BTreeMap<String, String>,
}

/// What an operator lets a bridge's clients use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub rules: Rules,
    pub monthly_bytes: Option<u64>,
    pub daily_bytes: Option<u64>,
    pub month: Period,
}

impl Options {
    /// Reads the bridge's transport options.
    pub fn parse(text: &str) -> Result<Self> {
        Self::checked(Arguments::from_server_options(text)?.into_pairs())
    }

    /// Reads words of the form `key=value`.
    pub fn from_words(words: &[String]) -> Result<Self> {
        let escaped = words.iter().map(|pair| pair.replace('\\', r"\\").replace(';', r"\;"));
        Self::parse(&escaped.map(|pair| format!("atamaraw:{pair};")).collect::<String>())
    }

    /// Those that `bridge-limits` has set, which override the options of the start.
    pub fn read(folder: &Path) -> Result<Self> {
        let checked =
            |stored: Self| Self::checked(stored.limits).with_context(|| FILE.unusable(folder));
        FILE.read(folder)?.map_or_else(|| Ok(Self::default()), checked)
    }

    /// Changes them. A running bridge follows within seconds.
    pub fn edit(folder: &Path, set: &Self, unset: &[String]) -> Result<()> {
        FILE.edit(folder, || {
            let mut stored = Self::read(folder)?;
            for key in unset {
                stored
                    .limits
                    .remove(key)
                    .with_context(|| format!("{} was not set with bridge-limits", shown(key)))?;
            }
            Ok((stored.overridden_by(set), ()))
        })
    }

    /// These, with `other` in place of any that it names.
    pub fn overridden_by(&self, other: &Self) -> Self {
        Self { limits: self.limits.clone().into_iter().chain(other.limits.clone()).collect() }
    }

    /// Every limit with its value, which is the default's unless these set another.
    pub fn with_defaults(&self) -> Vec<(&'static str, String)> {
        let Rules { limits, capacity, allows_unshaped, .. } = Rules::default();
        let [up, down] =
            limits.bytes_per_second.map(|rate| Size(rate).to_string().replace(' ', ""));
        let default = |key| match key {
            MAX_UP_RATE => up.clone(),
            MAX_DOWN_RATE => down.clone(),
            MAX_HANDSHAKES => capacity.handshakes.to_string(),
            MAX_CONNECTIONS => capacity.connections.to_string(),
            MAX_LINE_CONNECTIONS => capacity.line_connections.to_string(),
            BILLING_DAY => FIRST_DAY.to_string(),
            ALLOW_UNSHAPED => u8::from(allows_unshaped).to_string(),
            _ => "none".to_owned(),
        };
        let given = |key| self.limits.get(key).filter(|value| *value != "default").cloned();
        KEYS.map(|key| (key, given(key).unwrap_or_else(|| default(key)))).into()
    }

    fn checked(pairs: impl IntoIterator<Item = (String, String)>) -> Result<Self> {
        let options = Self { limits: pairs.into_iter().collect() };
        options.settings().map(|_| options)
    }

    /// Those that are absent, or `default`, take their defaults.
    pub fn settings(&self) -> Result<Settings> {
        if let Some(key) = self.limits.keys().find(|key| !KEYS.contains(&key.as_str())) {
            bail!("unknown option {}; the options are {}", shown(key), KEYS.join(", "));
        }
        let take = |key: &str, expected: &str, parse: fn(&str) -> Option<u64>| {
            let parsed = |value: &String| {
                parse(value).with_context(|| format!("{key}={} is not {expected}", shown(value)))
            };
            let is_default = |value| value == "default" || value == "none" && CAPS.contains(&key);
            self.limits.get(key).filter(|&value| !is_default(value)).map(parsed).transpose()
        };
        let mut rules = Rules::default();
        let given_interval = take(MIN_INTERVAL, INTERVAL, interval)?;
        if let Some(interval) = given_interval {
            rules.limits = Limits { bytes_per_second: [INTERVAL_BYTES * SECOND / interval; 2] };
        }
        for (direction, key) in [MAX_UP_RATE, MAX_DOWN_RATE].into_iter().enumerate() {
            let Some(rate) = take(key, RATE, rate)? else { continue };
            let limit = &mut rules.limits.bytes_per_second[direction];
            *limit = if given_interval.is_some() { rate.min(*limit) } else { rate };
        }
        if let Some(count) = take(MAX_HANDSHAKES, COUNT, count)? {
            rules.capacity.handshakes = count as usize;
        }
        if let Some(count) = take(MAX_CONNECTIONS, COUNT, count)? {
            rules.capacity.connections = count as usize;
        }
        if let Some(count) = take(MAX_LINE_CONNECTIONS, COUNT, count)? {
            rules.capacity.line_connections = count as usize;
        }
        rules.total_rate = take(MAX_TOTAL_RATE, RATE, rate)?;
        rules.allows_unshaped = take(ALLOW_UNSHAPED, "0 or 1", flag)? == Some(1);
        Ok(Settings {
            rules,
            monthly_bytes: take(MONTHLY_BYTES, SIZE, |size| parse_size(size).ok())?,
            daily_bytes: take(DAILY_BYTES, SIZE, |size| parse_size(size).ok())?,
            month: Period::MonthFrom(take(BILLING_DAY, DAY, day)?.unwrap_or(FIRST_DAY) as u8),
        })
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

fn day(text: &str) -> Option<u64> {
    text.parse().ok().filter(|day| (1..=31).contains(day))
}

fn flag(text: &str) -> Option<u64> {
    text.parse().ok().filter(|flag| *flag <= 1)
}

const FILE: JsonFile = JsonFile {
    name: "atamaraw_limits.json",
    max_bytes: 4096,
    remedy: "delete it, and set its limits again with bridge-limits",
};

const KEYS: [&str; 11] = [
    MAX_UP_RATE,
    MAX_DOWN_RATE,
    MAX_TOTAL_RATE,
    MIN_INTERVAL,
    MAX_HANDSHAKES,
    MAX_CONNECTIONS,
    MAX_LINE_CONNECTIONS,
    MONTHLY_BYTES,
    DAILY_BYTES,
    BILLING_DAY,
    ALLOW_UNSHAPED,
];
/// Their default is no limit, which may be written `none`.
const CAPS: [&str; 4] = [MAX_TOTAL_RATE, MIN_INTERVAL, MONTHLY_BYTES, DAILY_BYTES];
const MIN_INTERVAL: &str = "min-interval-ms";
const MAX_UP_RATE: &str = "max-up-rate";
const MAX_DOWN_RATE: &str = "max-down-rate";
const MAX_TOTAL_RATE: &str = "max-total-rate";
const MAX_HANDSHAKES: &str = "max-handshakes";
const MAX_CONNECTIONS: &str = "max-connections";
const MAX_LINE_CONNECTIONS: &str = "max-line-connections";
pub(crate) const MONTHLY_BYTES: &str = "monthly-bytes";
pub(super) const DAILY_BYTES: &str = "daily-bytes";
const BILLING_DAY: &str = "billing-day";
const ALLOW_UNSHAPED: &str = "allow-unshaped";

const INTERVAL: &str = "a number of milliseconds from 0.1 to 1000";
const RATE: &str = "a number of bytes a second from 1kB to 1GB, such as 2.5MB";
const COUNT: &str = "a whole number from 1 to 100000";
const DAY: &str = "a day of the month from 1 to 31";
const SIZE: &str = "a size such as 500GB or 1.5TB";

const FIRST_DAY: u64 = 1;
/// `min-interval-ms` allows this many bytes in each direction for each such time.
const INTERVAL_BYTES: u64 = 591;

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(options: &str) -> Result<Settings> {
        Options::parse(options)?.settings()
    }

    #[test]
    fn each_option_sets_its_own_limit() {
        assert_eq!(parse("").unwrap(), Settings::default());
        let options = "atamaraw:min-interval-ms=2.5;atamaraw:max-handshakes=7;\
                       atamaraw:max-connections=9;atamaraw:monthly-bytes=1.5TB";
        let Settings { rules: Rules { limits, capacity, .. }, monthly_bytes, .. } =
            parse(options).unwrap();
        assert_eq!(limits.bytes_per_second, [236_400; 2]);
        assert_eq!((capacity.handshakes, capacity.connections), (7, 9));
        assert_eq!(monthly_bytes, Some(1_500_000_000_000));
    }

    #[test]
    fn the_defaults_that_are_shown_read_back_as_the_defaults() {
        let shown = Options::default().with_defaults().into_iter();
        let words = Vec::from_iter(shown.map(|(key, value)| format!("{key}={value}")));
        assert_eq!(Options::from_words(&words).unwrap().settings().unwrap(), Settings::default());
    }

    #[test]
    fn only_a_cap_can_be_none() {
        for key in KEYS {
            let settings = parse(&format!("atamaraw:{key}=none")).ok();
            assert_eq!(settings, CAPS.contains(&key).then(Settings::default), "{key}");
        }
    }

    #[test]
    fn an_interval_is_a_limit_in_bytes_that_a_rate_can_only_lower() {
        let limits = |options| parse(options).unwrap().rules.limits.bytes_per_second;
        assert_eq!(limits(""), [1_600_000, 4_500_000]);
        assert_eq!(limits("atamaraw:min-interval-ms=2"), [295_500; 2]);
        assert_eq!(limits("atamaraw:max-down-rate=9MB"), [1_600_000, 9_000_000]);
        assert_eq!(limits("atamaraw:max-up-rate=59.1kB"), [59_100, 4_500_000]);
        assert_eq!(limits("atamaraw:max-down-rate=9MB;atamaraw:min-interval-ms=2"), [295_500; 2]);
    }

    #[test]
    fn a_value_that_makes_no_sense_is_refused_by_name() {
        for key in KEYS.into_iter().filter(|&key| key != ALLOW_UNSHAPED) {
            for value in ["", "0", "-1", "NaN", "inf", "2,5", "5ms", "1e400"] {
                let error = parse(&format!("atamaraw:{key}={value}")).unwrap_err();
                assert!(error.to_string().starts_with(key), "{error}");
            }
        }
    }
}
