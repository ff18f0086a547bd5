//! Says which columns of an exhibit to plot, so that a plot cannot differ from its table.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::table::{Column, Format, Values, key};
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
    /// Each point has this column's text beside it, and shows its intervals.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    names: Option<String>,
}

impl Chart {
    /// Here columns are named by their titles.
    pub fn new(x: &str, y_title: &str, y: &[(&str, Mark)]) -> Self {
        let y = y.iter().map(|&(title, mark)| (key(title), mark)).collect();
        Self { x: key(x), y, y_title: y_title.to_owned(), by: None, limit: None, names: None }
    }

    /// One line for each value of `by`.
    pub fn lines(x: &str, y: &str, by: &str) -> Self {
        Self { by: Some(key(by)), ..Self::new(x, y, &[(y, Mark::Line)]) }
    }

    pub fn up_to(self, limit: f64) -> Self {
        Self { limit: Some(limit), ..self }
    }

    pub fn named(self, title: &str) -> Self {
        Self { names: Some(key(title)), ..self }
    }

    pub(super) fn plot(&self, columns: &[Column], rows: &[Values]) -> Result<Plot> {
        let column = |key: &String| {
            let found = columns.iter().find(|column| column.key == *key);
            found.with_context(|| format!("a chart names {key:?}, which is not a column"))
        };
        let (x, by) = (column(&self.x)?, self.by.as_ref().map(column).transpose()?);
        let names = self.names.as_ref().map(column).transpose()?;
        let mut plot =
            Plot { x_title: titled(&x.title, x), y_title: String::new(), series: vec![] };
        for (y, mark) in &self.y {
            let y = column(y)?;
            plot.y_title = titled(&self.y_title, y);
            let label = |row: &Values| match by {
                Some(by) if by.format == Format::Text => by.show(row),
                Some(by) => format!("{} = {}", by.title, by.show(row)),
                None if self.y.len() > 1 => y.title.clone(),
                None => String::new(),
            };
            let mut labels = Vec::new();
            for label in rows.iter().map(label) {
                if !labels.contains(&label) {
                    labels.push(label);
                }
            }
            for own in labels {
                let point = |row| {
                    let point = x.number(row).zip(y.number(row))?;
                    self.limit
                        .is_none_or(|most| point.0.max(point.1) <= most)
                        .then_some((row, point))
                };
                let mut drawn =
                    Vec::from_iter(rows.iter().filter(|row| label(row) == own).filter_map(point));
                if names.is_some() {
                    drawn.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
                }
                let points = drawn.iter().map(|(_, point)| *point).collect();
                plot.series.push(Series { label: own, mark: *mark, points });
                if let Some(names) = names {
                    plot.series.extend(
                        drawn.into_iter().flat_map(|(row, at)| details([x, y, names], row, at)),
                    );
                }
            }
        }
        Ok(plot)
    }
}

/// The intervals and the name of one point.
fn details([x, y, names]: [&Column; 3], row: &Values, at: (f64, f64)) -> [Series; 2] {
    let across = x.interval(row).map(|ends| ends.map(|end| (end, at.1)));
    let upright = y.interval(row).map(|ends| ends.map(|end| (at.0, end)));
    let points = across.into_iter().chain(upright).flatten().collect();
    [
        Series { label: String::new(), mark: Mark::Intervals, points },
        Series { label: names.show(row), mark: Mark::Name, points: vec![at] },
    ]
}

fn titled(title: &str, column: &Column) -> String {
    format!("{title}{}", if column.format == Format::Percent { " (%)" } else { "" })
}
