//! One result: a table, what it is a table of, and the charts that are drawn from it.

use std::fmt::Display;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::chart::Chart;
use super::table::{Column, Row, Values};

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
    pub rows: Vec<Values>,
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

    pub fn svg(&self, chart: &Chart) -> Result<String> {
        chart.plot(&self.columns, &self.rows)?.svg()
    }

    /// The titles and then each row, as a reader sees them.
    pub fn text(&self) -> Vec<Vec<String>> {
        let titles = self.columns.iter().map(|column| column.title.clone()).collect();
        let shown = |row| self.columns.iter().map(|column| column.show(row)).collect();
        [titles].into_iter().chain(self.rows.iter().map(shown)).collect()
    }

    /// The values as they are stored, with a column for each end of an interval.
    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut fields = Vec::new();
        for Column { key, .. } in &self.columns {
            fields.push((key.clone(), key, "value"));
            if self.rows.iter().any(|row| row.get(key).is_some_and(Value::is_object)) {
                fields.extend(["low", "high"].map(|end| (format!("{key}_{end}"), key, end)));
            }
        }
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(fields.iter().map(|(title, ..)| title))?;
        for row in &self.rows {
            writer.write_record(fields.iter().map(|&(_, key, part)| {
                match row.get(key).map(|value| value.get(part).unwrap_or(value)) {
                    // A spreadsheet would run a name such as `=cmd` as a formula.
                    Some(Value::String(text)) if text.starts_with(['=', '+', '-', '@']) => {
                        format!("'{text}")
                    }
                    Some(Value::String(text)) => text.clone(),
                    Some(Value::Number(number)) => number.to_string(),
                    _ => String::new(),
                }
            }))?;
        }
        Ok(writer.into_inner()?)
    }
}
