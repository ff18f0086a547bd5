//! Finds the header and the rows of a text, however an editor or a spreadsheet saved it.

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::quoted;
use csv::{ByteRecord, Reader, ReaderBuilder};

use super::number::looks_numeric;

/// Titles and column names. More than this is not a trace.
const MOST_TITLES: usize = 8;
const SEPARATORS: [u8; 5] = *b"\t;|, ";

pub struct Table<'a> {
    /// The last title line, or else the last comment, as `numpy.savetxt` writes its header.
    pub header: &'a str,
    pub first: ByteRecord,
    /// Where the first row begins.
    pub start: usize,
    text: &'a str,
    /// The text with its comments blanked.
    plain: Vec<u8>,
    /// The separator, and whether quotes hold a field together.
    dialect: (u8, bool),
    /// Where names tell the columns apart, a field may be empty.
    named_width: Option<usize>,
}

impl<'a> Table<'a> {
    /// `given_width` is that of `--columns`, or 0.
    pub fn find(text: &'a str, given_width: usize) -> Result<Self> {
        let mut plain = text.as_bytes().to_vec();
        for (at, line) in lines(if text.contains('#') { text } else { "" }) {
            plain[at + before_comment(line).len()..at + line.len()].fill(b' ');
        }
        let (header, start, row) = header_and_first_row(text)?;
        let names = names(header);
        let width = if given_width > 0 { given_width } else { names.len() };
        let mut dialect = dialect_of(row, width);
        let is_named = width > 2 && dialect.0 != b' ' && fills(&split(row, dialect), width);
        let named_width =
            (is_named && !names.iter().skip(1).any(String::is_empty)).then_some(width);
        if named_width.is_none() && matches!(dialect.0, b'\t' | b' ') {
            plain.iter_mut().for_each(|byte| *byte = if *byte == b'\t' { b' ' } else { *byte });
            dialect.0 = b' ';
        }
        let first = ByteRecord::new();
        let mut table = Self { header, first, start, text, plain, dialect, named_width };
        table.first = table.cleaned(&split(&table.plain[start..][..row.len()], dialect));
        Ok(table)
    }

    /// The header's names, if it has one for each column.
    pub fn names(&self) -> Option<Vec<String>> {
        let mut names = names(self.header);
        names.retain(|name| self.named_width.is_some() || !name.is_empty());
        (names.len() == self.first.len()).then_some(names)
    }

    /// Each row's fields, where it begins, and whether a line break follows it.
    pub fn rows(&self) -> impl Iterator<Item = Result<(ByteRecord, usize, bool)>> {
        let (mut reader, mut raw) =
            (reader(&self.plain[self.start..], self.dialect), ByteRecord::new());
        let rows = std::iter::from_fn(move || {
            let at = self.start + reader.position().byte() as usize;
            reader.read_byte_record(&mut raw).ok().filter(|more| *more)?;
            let is_last = self.start + reader.position().byte() as usize == self.text.len();
            Some(match raw.as_slice().iter().any(|byte| b"\r\n".contains(byte)) {
                true => Err(anyhow::anyhow!("{}: a quote is not closed", place(self.text, at))),
                false => {
                    Ok((self.cleaned(&raw), at, !is_last || self.text.ends_with(['\r', '\n'])))
                }
            })
        });
        rows.filter(|row| !row.as_ref().is_ok_and(|row| row.0.as_slice().is_empty()))
    }

    /// Adds the line that begins at `at` to any error.
    pub fn at<T>(&self, at: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work().with_context(|| place(self.text, at))
    }

    fn cleaned(&self, raw: &ByteRecord) -> ByteRecord {
        let fields = raw.iter().map(trimmed);
        match self.named_width.filter(|width| fills(raw, *width)) {
            Some(width) => fields.take(width).collect(),
            None => fields.filter(|field| !field.is_empty()).collect(),
        }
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
            return Ok((titles.last().map_or(comment, |(_, title)| title), at, row));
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
        let fields = split(row, (separator, quotes));
        let fits = width > 2 && fills(&fields, width) && fields.iter().any(looks_numeric);
        let fields = Vec::from_iter(fields.iter().map(trimmed).filter(|it| !it.is_empty()));
        let numbers = fields.iter().filter(|field| looks_numeric(field)).count();
        (fields.len() < 2, !quotes, !fits, std::cmp::Reverse(numbers), fields.len())
    });
    best.unwrap_or((b' ', true))
}

fn names(header: &str) -> Vec<String> {
    let header = header.trim_start_matches(['#', ' ']).replace(" (", "(").replace(" [", "[");
    let header = header.trim_end_matches(SEPARATORS.map(char::from)).as_bytes();
    let separator = SEPARATORS.into_iter().find(|it| header.contains(it)).unwrap_or(b' ');
    let names = split(header, (separator, true));
    names.iter().map(|name| String::from_utf8_lossy(trimmed(name)).into()).collect()
}

fn reader(text: &[u8], (separator, quotes): (u8, bool)) -> Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(separator).quoting(quotes).from_reader(text)
}

fn split(line: &[u8], dialect: (u8, bool)) -> ByteRecord {
    reader(line, dialect).byte_records().flatten().next().unwrap_or_default()
}

/// Whether a row has so many fields, and after them only empty ones.
fn fills(row: &ByteRecord, width: usize) -> bool {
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
    let place =
        |at: &mut usize, line| Some((std::mem::replace(at, *at + str::len(line) + 1), line));
    text.split(['\r', '\n']).scan(0, place)
}

/// Names the first line that begins at `at` or later, and is not empty.
pub fn place(text: &str, at: usize) -> String {
    let rest = text[at..].trim_start_matches(['\r', '\n']);
    let before = &text[..text.len() - rest.len()];
    let number = 1 + before.matches(['\r', '\n']).count() - before.matches("\r\n").count();
    format!("line {number} ({})", quoted(rest.split(['\r', '\n']).next().unwrap_or("").as_bytes()))
}
