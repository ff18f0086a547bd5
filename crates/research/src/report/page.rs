//! A report as one page, with no scripts and no other files.

use anyhow::Result;
use maud::{Markup, PreEscaped, html};

use super::exhibit::Exhibit;
use super::table::{Column, Format};
use crate::html::{document, terms};

/// The page in a report's folder.
pub const HTML_FILE: &str = "report.html";

pub struct Page<'a> {
    pub title: String,
    /// What the reader meets first.
    pub opening: Markup,
    pub sections: Vec<Section<'a>>,
    /// Each term with its meaning. They close the page.
    pub terms: &'a [(&'a str, &'a str)],
}

pub struct Section<'a> {
    /// What a link to it names.
    pub id: String,
    pub title: &'a str,
    pub exhibits: &'a [Exhibit],
}

impl Page<'_> {
    pub fn html(&self) -> Result<String> {
        let body = html! {
            (self.opening)
            @for section in &self.sections {
                h2 id=(section.id) { (section.title) }
                @for exhibit in section.exhibits { (figure(exhibit)?) }
            }
            h2 { "Method" }
            (terms(self.terms))
        };
        Ok(document(&self.title, body))
    }
}

fn figure(exhibit: &Exhibit) -> Result<Markup> {
    let Exhibit { title, caption, loads, method, rows, charts, .. } = exhibit;
    Ok(html! {
        figure {
            figcaption {
                h3 { (title) }
                p { (caption) }
                p.source { "Loads: " (loads) "." br; "Method: " (method) "." }
            }
            @if rows.is_empty() {
                p { "The data set is too small for this." }
            } @else {
                @for chart in charts { (PreEscaped(exhibit.svg(chart)?)) }
                @if rows.len() > LONGEST_OPEN_TABLE && !charts.is_empty() {
                    details { summary { "The " (rows.len()) " rows" } (table(exhibit)) }
                } @else {
                    (table(exhibit))
                }
            }
        }
    })
}

fn table(Exhibit { columns, rows, .. }: &Exhibit) -> Markup {
    let class = |column: &Column| (column.format == Format::Text).then_some("text");
    html! {
        div.table {
            table {
                thead { tr { @for column in columns { th class=[class(column)] { (column.title) } } } }
                tbody {
                    @for row in rows {
                        tr { @for column in columns { td class=[class(column)] { (column.show(row)) } } }
                    }
                }
            }
        }
    }
}

const LONGEST_OPEN_TABLE: usize = 25;
