//! Splits text into lines and fields, however an editor or a spreadsheet saved it.

use std::borrow::Cow;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::quoted;

use super::number;

/// Titles and column names. More than this is not a trace.
const MOST_HEADER_LINES: usize = 8;
const MOST_FIELDS: usize = 16;

/// Gives UTF-8 with plain spaces and minus signs. Other encodings pass, since data is ASCII.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        _ if bytes.is_ascii() => return Ok(Cow::Borrowed(bytes)),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let plain = text.chars().filter_map(|character| match character {
        '\u{feff}' | '\u{200b}' => None,
        '\u{a0}' => Some(' '),
        '\u{2212}' => Some('-'),
        other => Some(other),
    });
    Ok(Cow::Owned(plain.collect::<String>().into_bytes()))
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), "the last line is cut short, within a UTF-16 character");
    Ok(String::from_utf16_lossy(&pairs.iter().map(|pair| unit(*pair)).collect::<Vec<_>>()))
}

#[derive(Clone, Copy)]
pub struct Line<'a> {
    number: usize,
    pub text: &'a [u8],
    /// Whether a line break follows.
    pub ended: bool,
}

impl Line<'_> {
    pub fn place(&self) -> String {
        format!("line {} ({})", self.number, quoted(self.text))
    }
}

#[derive(Clone)]
pub struct Lines<'a> {
    rest: &'a [u8],
    number: usize,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        // DOS tools end a file with Ctrl-Z.
        Self { rest: text.strip_suffix(b"\x1a").unwrap_or(text), number: 0 }
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    #[inline]
    fn next(&mut self) -> Option<Line<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let mut length = 0;
        while length < self.rest.len() && !matches!(self.rest[length], b'\n' | b'\r') {
            length += 1;
        }
        let (text, after) = self.rest.split_at(length);
        self.rest = match after {
            [b'\r', b'\n', rest @ ..] | [_, rest @ ..] => rest,
            [] => after,
        };
        self.number += 1;
        Some(Line { number: self.number, text, ended: !after.is_empty() })
    }
}

/// The fields of one line, without allocating.
#[derive(Default)]
pub struct Fields<'a> {
    fields: [&'a [u8]; MOST_FIELDS],
    count: usize,
}

impl<'a> Fields<'a> {
    /// A comma inside a field is a decimal mark, unless nothing else divides the line and either
    /// `commas` is set or the line has a decimal point. Returns whether commas divided it.
    #[inline]
    pub fn split(&mut self, text: &'a [u8], commas: bool) -> bool {
        self.count = 0;
        let mut at = 0;
        while at < text.len() && !starts_comment(&text[at..]) {
            if is_separator(text[at]) || text[at] == b',' {
                at += 1;
                continue;
            }
            let start = at;
            at += 1;
            while at < text.len() && !is_separator(text[at]) && text[at] != b'#' {
                at += 1;
            }
            let mut end = at;
            while text[end - 1] == b',' {
                end -= 1;
            }
            self.push(&text[start..end]);
        }
        if self.count != 1 || !(commas || self.fields[0].contains(&b'.')) {
            return false;
        }
        self.count = 0;
        for field in self.fields[0].split(|byte| *byte == b',').filter(|field| !field.is_empty()) {
            self.push(field);
        }
        true
    }

    #[inline]
    fn push(&mut self, field: &'a [u8]) {
        if self.count < MOST_FIELDS {
            self.fields[self.count] = field;
            self.count += 1;
        }
    }

    #[inline]
    pub fn get(&self) -> &[&'a [u8]] {
        &self.fields[..self.count]
    }
}

/// A spreadsheet's error values look like comments, but stand where a number should.
#[inline]
fn starts_comment(text: &[u8]) -> bool {
    const ERRORS: [&str; 7] = ["#N/A", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
    text[0] == b'#' && !ERRORS.iter().any(|error| text.starts_with(error.as_bytes()))
}

#[inline]
fn is_separator(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b';' | b'|' | b'"' | b'\'')
}

/// Rows of fields, below any header.
pub struct Table<'a> {
    /// The last title line, or else the last comment, as `numpy.savetxt` writes its header.
    pub header: Option<Line<'a>>,
    pub first_line: Line<'a>,
    pub first: Fields<'a>,
    /// Decided once, so that a line cut to `12,5` is not taken for two fields.
    commas: bool,
    rows: Lines<'a>,
}

impl<'a> Table<'a> {
    pub fn find(text: &'a [u8]) -> Result<Self> {
        let mut lines = Lines::new(text);
        let (mut headers, mut comment) = (Vec::new(), None);
        let mut first = Fields::default();
        loop {
            let rows = lines.clone();
            let Some(line) = lines.next() else { break };
            ensure!(
                !line.text.contains(&0),
                "{}: not text; UTF-16 needs a byte order mark",
                line.place()
            );
            let commas = first.split(line.text, true) || line.text.windows(2).any(|w| w == b"\",");
            let mut pieces = first.get().iter().flat_map(|field| field.split(|byte| *byte == b','));
            if pieces.any(number::looks_numeric) {
                let header = headers.pop().or(comment);
                return Ok(Self { header, first_line: line, first, commas, rows });
            }
            if !first.get().is_empty() {
                headers.push(line);
            } else if line.text.starts_with(b"#") {
                comment = Some(line);
            }
            if headers.len() > MOST_HEADER_LINES {
                break;
            }
        }
        match headers.first() {
            Some(line) => {
                bail!("{}: expected a time and a direction, and no cell follows", line.place())
            }
            None => bail!("the trace is empty"),
        }
    }

    /// Skips blank lines and comments, and adds the line to any error.
    #[inline]
    pub fn for_each_row(&self, mut row: impl FnMut(&Line, &[&[u8]]) -> Result<()>) -> Result<()> {
        let mut fields = Fields::default();
        for line in self.rows.clone() {
            fields.split(line.text, self.commas);
            if fields.count > 0 {
                row(&line, fields.get()).with_context(|| line.place())?;
            }
        }
        Ok(())
    }
}
