//! Finds the header and the rows of a text, however an editor or a spreadsheet saved it.

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::quoted;

use super::number::looks_numeric;

/// Titles and column names. More than this is not a trace.
const MOST_TITLES: usize = 8;
const SEPARATORS: [u8; 5] = *b"\t;|, ";

pub struct Table<'a> {
    /// The last title line, with any line of units below it, or else the last comment, as `numpy.savetxt` writes its header.
    pub header: &'a str,
    /// The first two rows. The second may be empty.
    pub first: Vec<&'a [u8]>,
    pub second: Vec<&'a [u8]>,
    /// Where the first row begins.
    pub start: usize,
    text: &'a str,
    has_comments: bool,
    /// The separator, and whether quotes hold a field together.
    dialect: (u8, bool),
    /// Where names tell the columns apart, a field may be empty.
    named_width: Option<usize>,
}

impl<'a> Table<'a> {
    /// `given_width` is that of `--columns`, or 0.
    pub fn find(text: &'a str, given_width: usize) -> Result<Self> {
        let (header, start, row) = header_and_first_row(text)?;
        let names = names(header);
        let width = if given_width > 0 { given_width } else { names.len() };
        let mut dialect = dialect_of(row, width);
        let is_named =
            width > 2 && dialect.0 != b' ' && fills(&Vec::from_iter(split(row, dialect)), width);
        let named_width =
            (is_named && !names.iter().skip(1).any(String::is_empty)).then_some(width);
        if named_width.is_none() && dialect.0 == b'\t' {
            dialect.0 = b' ';
        }
        let (first, second, has_comments) = (vec![], vec![], text.contains('#'));
        let mut table =
            Self { header, first, second, start, text, has_comments, dialect, named_width };
        let mut rows = lines(&text[start..]).filter_map(|(_, line)| {
            let mut fields = Vec::new();
            table.split_row(line, &mut fields);
            Some(fields).filter(|fields| fields.iter().any(|field| !field.is_empty()))
        });
        (table.first, table.second) =
            (rows.next().unwrap_or_default(), rows.next().unwrap_or_default());
        Ok(table)
    }

    /// The header's names, if it has one for each column.
    pub fn names(&self) -> Option<Vec<String>> {
        let mut names = names(self.header);
        names.retain(|name| self.named_width.is_some() || !name.is_empty());
        (names.len() == self.first.len()).then_some(names)
    }

    /// Passes `visit` each row's fields, where it begins, and whether a line break follows it.
    pub fn each_row(
        &self,
        mut visit: impl FnMut(&[&'a [u8]], usize, bool) -> Result<()>,
    ) -> Result<()> {
        let mut fields = Vec::new();
        for (offset, line) in lines(&self.text[self.start..]) {
            let (at, is_closed) = (self.start + offset, self.split_row(line, &mut fields));
            if fields.iter().any(|field| !field.is_empty()) {
                self.at(at, || {
                    ensure!(is_closed, "a quote is not closed");
                    visit(&fields, at, at + line.len() < self.text.len())
                })?;
            }
        }
        Ok(())
    }

    /// Adds the line that begins at `at` to any error.
    pub fn at<T>(&self, at: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work().with_context(|| place(self.text, at))
    }

    /// Replaces `fields`, and says whether every quote was closed.
    fn split_row(&self, line: &'a str, fields: &mut Vec<&'a [u8]>) -> bool {
        let row = if self.has_comments { before_comment(line) } else { line };
        fields.clear();
        fields.extend(split(row.as_bytes(), self.dialect));
        let quoted = fields.last().filter(|last| self.dialect.1 && last.starts_with(b"\""));
        let quotes = quoted.map_or(0, |last| last.iter().filter(|byte| **byte == b'"').count());
        fields.iter_mut().for_each(|field| *field = trimmed(field));
        match self.named_width.filter(|width| fills(fields, *width)) {
            Some(width) => fields.truncate(width),
            None => fields.retain(|field| !field.is_empty()),
        }
        quotes.is_multiple_of(2)
    }
}

/// The first row is the first line that has a number for a field.
fn header_and_first_row(text: &str) -> Result<(&str, usize, &[u8])> {
    let (mut titles, mut comment) = (Vec::<(usize, &str)>::new(), "");
    for (at, line) in lines(text) {
        ensure!(
            !line.contains('\0'),
            "{}: not text; UTF-16 needs a byte order mark",
            place(text, at)
        );
        // pandas names a column that had no name "Unnamed: 0".
        let row = before_comment(line).as_bytes();
        let words = row.split(|byte| SEPARATORS.contains(byte)).map(trimmed);
        if words.clone().any(looks_numeric) && !line.contains("Unnamed: ") {
            let header = match titles[..] {
                [.., (from, above), (at, last)] if are_units(last, above) => {
                    &text[from..at + last.len()]
                }
                _ => titles.last().map_or(comment, |(_, title)| title),
            };
            return Ok((header, at, row));
        } else if words.flatten().next().is_some() {
            titles.push((at, line));
        } else if line.starts_with('#') {
            comment = line;
        }
        if titles.len() > MOST_TITLES {
            break;
        }
    }
    let Some((at, _)) = titles.first() else { bail!("the trace is empty") };
    bail!("{}: expected a time and a direction, and no cell follows", place(text, *at))
}

/// That which fits the header, and gives the most numbers. So a decimal comma stays in its field.
fn dialect_of(row: &[u8], width: usize) -> (u8, bool) {
    let found = SEPARATORS.into_iter().filter(|separator| row.contains(separator));
    let best = found.flat_map(|it| [(it, true), (it, false)]).min_by_key(|&(separator, quotes)| {
        let mut fields = Vec::from_iter(split(row, (separator, quotes)).map(trimmed));
        let fits = width > 2 && fills(&fields, width) && fields.iter().any(|it| looks_numeric(it));
        fields.retain(|field| !field.is_empty());
        let numbers = fields.iter().filter(|field| looks_numeric(field)).count();
        (fields.len() < 2, !quotes, !fits, std::cmp::Reverse(numbers), fields.len())
    });
    best.unwrap_or((b' ', true))
}

/// Whether `line` has units, such as `ms` or `-`, for as many columns as the line above names.
fn are_units(line: &str, above: &str) -> bool {
    let Some(separator) = ['\t', ';', '|', ','].into_iter().find(|it| above.contains(*it)) else {
        return false;
    };
    let (units, names) = (line.split(separator), above.split(separator));
    units.clone().count() == names.clone().count()
        && names.skip(1).all(|name| !name.trim().is_empty())
        && units.skip(1).any(|unit| {
            unit.matches(char::is_alphabetic).count() < 2 || unit.trim().starts_with(['(', '['])
        })
}

/// Each name has its unit beside it, if a second line gives one.
fn names(header: &str) -> Vec<String> {
    if let Some((above, units)) = header.split_once(['\r', '\n']) {
        let units = names(units.trim_start_matches(['\r', '\n']))
            .into_iter()
            .chain(std::iter::repeat(String::new()));
        return names(above)
            .iter()
            .zip(units)
            .map(|(name, unit)| format!("{name} {unit}").trim().into())
            .collect();
    }
    let header = header.trim_start_matches(['#', ' ']).replace(" (", "(").replace(" [", "[");
    let header = header.trim_end_matches(SEPARATORS.map(char::from)).as_bytes();
    let separator = SEPARATORS.into_iter().find(|it| header.contains(it)).unwrap_or(b' ');
    split(header, (separator, true)).map(|it| String::from_utf8_lossy(trimmed(it)).into()).collect()
}

/// A space stands for a tab as well. The fields are borrowed, since a data set has millions of
/// rows, and copying each as a CSV reader does would take most of the time.
fn split(line: &[u8], (separator, quotes): (u8, bool)) -> impl Iterator<Item = &[u8]> {
    let (mut is_quoted, mut may_open) = (false, true);
    line.split(move |&byte| {
        let separates = !is_quoted && (byte == separator || (separator == b' ' && byte == b'\t'));
        let toggles = quotes && byte == b'"' && (is_quoted || may_open);
        (is_quoted, may_open) = (is_quoted != toggles, separates || toggles);
        separates
    })
}

/// Whether a row has so many fields, and after them only empty ones.
fn fills(row: &[&[u8]], width: usize) -> bool {
    row.len() >= width && row.iter().skip(width).all(|field| trimmed(field).is_empty())
}

fn trimmed(field: &[u8]) -> &[u8] {
    let counts = |byte: &u8| !matches!(byte, b' ' | b'\t' | b';' | b'|' | b',' | b'"' | b'\'');
    let start = field.iter().position(counts).unwrap_or(field.len());
    &field[start..field.iter().rposition(counts).map_or(start, |last| last + 1)]
}

/// A spreadsheet's error values look like comments, but stand where a number should.
fn before_comment(line: &str) -> &str {
    const ERRORS: [&str; 7] = ["#N/A", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
    let mut is_quoted = false;
    let comment = line.match_indices(['#', '"']).find(|&(at, mark)| {
        is_quoted ^= mark == "\"";
        mark == "#" && !is_quoted && !ERRORS.iter().any(|error| line[at..].starts_with(error))
    });
    &line[..comment.map_or(line.len(), |(at, _)| at)]
}

/// Each with where it begins.
pub fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    text.as_bytes().split(|byte| matches!(byte, b'\r' | b'\n')).scan(0, |next, line| {
        let at = std::mem::replace(next, *next + line.len() + 1);
        Some((at, &text[at..at + line.len()]))
    })
}

/// Names the line that begins at `at`.
pub fn place(text: &str, at: usize) -> String {
    let (before, rest) = text.split_at(at);
    let number = 1 + before.matches(['\r', '\n']).count() - before.matches("\r\n").count();
    format!("line {number} ({})", quoted(rest.split(['\r', '\n']).next().unwrap_or("").as_bytes()))
}
