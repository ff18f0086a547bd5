//! One result: a table, what it is a table of, and the charts that are drawn from it.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::chart::Chart;
use super::table::{Column, Row};

#[derive(Clone, Serialize, Deserialize)]
pub struct Exhibit {
    pub name: String,
    pub title: String,
    /// What was measured.
    pub caption: String,
    /// On which loads, and how many.
    pub loads: String,
    /// Whether it is simulated, and how.
    pub method: String,
    pub columns: Vec<Column>,
    /// By the columns' keys. A value that does not exist is absent or null.
    pub rows: Vec<BTreeMap<String, Value>>,
    pub charts: Vec<Chart>,
}

impl Exhibit {
    pub fn new(name: &str, title: impl Display, rows: impl IntoIterator<Item = Row>) -> Self {
        let mut columns = Vec::new();
        let mut cell = |(column, value): (Column, Value)| {
            let key = column.key.clone();
            if !columns.contains(&column) {
                columns.push(column);
            }
            (key, value)
        };
        let rows = rows.into_iter().map(|row| row.0.into_iter().map(&mut cell).collect()).collect();
        let [caption, loads, method] = Default::default();
        let (name, title) = (name.to_owned(), title.to_string());
        Self { name, title, caption, loads, method, columns, rows, charts: Vec::new() }
    }

    pub fn caption(self, caption: impl Display) -> Self {
        Self { caption: caption.to_string(), ..self }
    }

    pub fn source(self, loads: impl Display, method: impl Display) -> Self {
        Self { loads: loads.to_string(), method: method.to_string(), ..self }
    }

    pub fn chart(mut self, chart: Chart) -> Self {
        self.charts.push(chart);
        self
    }
}
