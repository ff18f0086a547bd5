//! The columns and rows of an exhibit.

use std::collections::BTreeMap;
use std::fmt::Display;

use atamaraw_profile::Estimate;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub key: String,
    pub title: String,
    pub format: Format,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    Text,
    Count,
    /// A fraction, shown as a percentage.
    Percent,
    /// Shown with one decimal.
    Amount,
    /// Shown with three decimals.
    Share,
    Estimate,
}

/// A row by its columns' keys. A value that does not exist is absent or null.
pub type Values = BTreeMap<String, Value>;

#[derive(Clone, Default)]
pub struct Row(pub(super) Vec<(Column, Value)>);

impl Column {
    pub fn show(&self, row: &Values) -> String {
        let value = row.get(&self.key).unwrap_or(&Value::Null);
        let digits = match self.format {
            Format::Text => return value.as_str().unwrap_or(ABSENT).to_owned(),
            Format::Estimate => {
                return Estimate::deserialize(value).map_or(ABSENT.into(), |it| it.to_string());
            }
            Format::Count => 0,
            Format::Percent | Format::Amount => 1,
            Format::Share => 3,
        };
        let Some(number) = self.number(row) else { return ABSENT.into() };
        let unit = if self.format == Format::Percent { "%" } else { "" };
        let interval = self.interval(row).filter(|[low, high]| low < high);
        let interval = interval.map(|[low, high]| format!(" ({low:.digits$} to {high:.digits$})"));
        format!("{number:.digits$}{unit}{}", interval.unwrap_or_default())
    }

    /// In the unit in which it is shown, as is the interval.
    pub fn number(&self, row: &Values) -> Option<f64> {
        let value = row.get(&self.key)?;
        self.in_unit(value.get("value").unwrap_or(value))
    }

    pub fn interval(&self, row: &Values) -> Option<[f64; 2]> {
        let value = row.get(&self.key)?;
        Some([self.in_unit(&value["low"])?, self.in_unit(&value["high"])?])
    }

    fn in_unit(&self, value: &Value) -> Option<f64> {
        Some(value.as_f64()? * if self.format == Format::Percent { 100.0 } else { 1.0 })
    }
}

impl Row {
    pub fn text(self, title: &str, text: impl Display) -> Self {
        self.with(title, Format::Text, text.to_string().into())
    }

    pub fn count(self, title: &str, count: impl TryInto<u64>) -> Self {
        self.with(title, Format::Count, count.try_into().ok().into())
    }

    /// Keeps the place of a column of counts that later rows fill.
    pub fn no_count(self, title: &str) -> Self {
        self.with(title, Format::Count, Value::Null)
    }

    pub fn percent(self, title: &str, fraction: impl Into<Option<f64>>) -> Self {
        self.with(title, Format::Percent, rounded(fraction))
    }

    pub fn amount(self, title: &str, amount: impl Into<Option<f64>>) -> Self {
        self.with(title, Format::Amount, rounded(amount))
    }

    pub fn share(self, title: &str, share: impl Into<Option<f64>>) -> Self {
        self.with(title, Format::Share, rounded(share))
    }

    pub fn estimate(self, title: &str, estimate: Option<Estimate>) -> Self {
        let value = estimate.map(|Estimate { value, low, high, samples }| {
            let [value, low, high] = [value, low, high].map(rounded);
            json!({ "value": value, "low": low, "high": high, "samples": samples })
        });
        self.with(title, Format::Estimate, value.into())
    }

    /// Gives the latest number an interval, whose ends may be unknown.
    pub fn within(mut self, [low, high]: [Option<f64>; 2]) -> Self {
        if let Some((_, value)) = self.0.last_mut() {
            *value = json!({ "value": value, "low": rounded(low), "high": rounded(high) });
        }
        self
    }

    fn with(mut self, title: &str, format: Format, value: Value) -> Self {
        self.0.push((Column { key: key(title), title: title.to_owned(), format }, value));
        self
    }
}

/// A title in snake case. The paper's one-letter names keep their case, as L is not l.
pub fn key(title: &str) -> String {
    let words = title.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let lower = |word: &str| if word.len() == 1 { word.to_owned() } else { word.to_lowercase() };
    Vec::from_iter(words.map(lower)).join("_")
}

/// Six decimals are plenty, and survive being read and written again. Null unless finite.
fn rounded(number: impl Into<Option<f64>>) -> Value {
    number.into().map(|number| (number * 1e6).round() / 1e6 + 0.0).into()
}

const ABSENT: &str = "–";
