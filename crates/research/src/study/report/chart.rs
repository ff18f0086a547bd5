//! Says which columns of an exhibit to plot, so that a plot cannot differ from its table.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::table::{Column, Format, key};
use crate::plot::{Mark, Plot, Series};

/// Columns are named by their keys.
#[derive(Clone, Serialize, Deserialize)]
pub struct Chart {
    x: String,
    y: Vec<(String, Mark)>,
    y_title: String,
    /// Each value of this column has series of its own.
    by: Option<String>,
    /// Points beyond this on either axis are left out.
    limit: Option<f64>,
}

impl Chart {
    /// Here columns are named by their titles.
    pub fn new(x: &str, y_title: &str, y: &[(&str, Mark)]) -> Self {
        let y = y.iter().map(|&(title, mark)| (key(title), mark)).collect();
        Self { x: key(x), y, y_title: y_title.to_owned(), by: None, limit: None }
    }

    /// One line for each value of `by`.
    pub fn lines(x: &str, y: &str, by: &str) -> Self {
        Self { by: Some(key(by)), ..Self::new(x, y, &[(y, Mark::Line)]) }
    }

    pub fn up_to(self, limit: f64) -> Self {
        Self { limit: Some(limit), ..self }
    }

    pub fn plot(&self, columns: &[Column], rows: &[BTreeMap<String, Value>]) -> Result<Plot> {
        let column = |key: &String| {
            let found = columns.iter().find(|column| column.key == *key);
            found.with_context(|| format!("a chart names {key:?}, which is not a column"))
        };
        let (x, by) = (column(&self.x)?, self.by.as_ref().map(column).transpose()?);
        let mut plot =
            Plot { x_title: titled(&x.title, x), y_title: String::new(), series: vec![] };
        for (y, mark) in &self.y {
            let y = column(y)?;
            plot.y_title = titled(&self.y_title, y);
            for row in rows {
                let label = match by {
                    Some(by) if by.format == Format::Text => by.show(row),
                    Some(by) => format!("{} = {}", by.title, by.show(row)),
                    None if self.y.len() > 1 => y.title.clone(),
                    None => String::new(),
                };
                let point = x.number(row).zip(y.number(row));
                let point =
                    point.filter(|&(x, y)| self.limit.is_none_or(|limit| x.max(y) <= limit));
                match plot.series.iter_mut().find(|series| series.label == label) {
                    Some(series) => series.points.extend(point),
                    None => plot.series.push(Series {
                        label,
                        mark: *mark,
                        points: Vec::from_iter(point),
                    }),
                }
            }
        }
        Ok(plot)
    }
}

fn titled(title: &str, column: &Column) -> String {
    format!("{title}{}", if column.format == Format::Percent { " (%)" } else { "" })
}
