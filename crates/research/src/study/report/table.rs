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

#[derive(Clone, Default)]
pub struct Row(pub(super) Vec<(Column, Value)>);

impl Column {
    pub fn show(&self, row: &BTreeMap<String, Value>) -> String {
        let value = row.get(&self.key).unwrap_or(&Value::Null);
        let number = value.as_f64();
        let shown = match self.format {
            Format::Text => value.as_str().map(str::to_owned),
            Format::Count => number.map(|number| format!("{number:.0}")),
            Format::Percent => number.map(|number| format!("{:.1}%", 100.0 * number)),
            Format::Amount => number.map(|number| format!("{number:.1}")),
            Format::Share => number.map(|number| format!("{number:.3}")),
            Format::Estimate => Estimate::deserialize(value).ok().map(|value| value.to_string()),
        };
        shown.unwrap_or_else(|| "–".to_owned())
    }

    /// In the unit in which it is shown.
    pub fn number(&self, row: &BTreeMap<String, Value>) -> Option<f64> {
        let value = row.get(&self.key)?;
        match self.format {
            Format::Percent => Some(100.0 * value.as_f64()?),
            Format::Estimate => value["value"].as_f64(),
            _ => value.as_f64(),
        }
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
