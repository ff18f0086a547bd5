//! Lists of sites: one on each line, or a column of a table, as Tranco, CrUX and Citizen Lab publish.

use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::files::read_limited;
use atamaraw_profile::shown::{quoted, shown_path};
use csv::{ReaderBuilder, StringRecord, Trim};
use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use super::url::Url;

const LARGEST_LIST: u64 = 64_000_000;
/// The names of a column of sites, the likeliest first.
const TITLES: [&str; 10] =
    ["url", "urls", "page", "origin", "domain", "domains", "site", "sites", "website", "host"];
const MOST_TITLES: usize = 8;
const SEPARATORS: [char; 4] = ['\t', ',', ';', '|'];

/// The sites in the list's order. It may be packed with gzip or zip.
pub fn read_list(path: &Path) -> Result<Vec<Url>> {
    let bytes = read_limited(path, LARGEST_LIST)?;
    let urls = unpacked(bytes).and_then(|bytes| {
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(!is_damaged && !text.contains('\0'), "not UTF-8 text; save it as that");
        parse(&text.replace("\r\n", "\n").replace('\r', "\n"))
    });
    let urls = urls.with_context(|| shown_path(path))?;
    ensure!(!urls.is_empty(), "{} lists no URL", shown_path(path));
    Ok(urls)
}

fn unpacked(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    match bytes[..] {
        [0x1f, 0x8b, ..] => {
            MultiGzDecoder::new(&bytes[..]).take(LARGEST_LIST + 1).read_to_end(&mut text)?
        }
        [b'P', b'K', 3, 4, ..] => {
            let mut archive = ZipArchive::new(Cursor::new(&bytes))?;
            ensure!(archive.len() == 1, "expected a zip archive of one list; save it as CSV");
            archive.by_index(0)?.take(LARGEST_LIST + 1).read_to_end(&mut text)?
        }
        _ => return Ok(bytes),
    };
    ensure!(text.len() as u64 <= LARGEST_LIST, "over the limit of {LARGEST_LIST} bytes");
    Ok(text)
}

fn parse(text: &str) -> Result<Vec<Url>> {
    // A spreadsheet saves its empty cells as separators.
    let lines =
        (1..).zip(text.lines()).map(|(at, it)| (at, it.trim().trim_end_matches([',', ';'])));
    let lines = Vec::from_iter(lines.filter(|(_, line)| !line.is_empty()));
    if let Some((number, line)) = lines.iter().find(|(_, line)| may_be_row(line)) {
        let line = quoted(line.as_bytes());
        bail!("line {number}: {line} may be a row or a comment; mend it, or put a space after #");
    }
    // The header is the last line above the sites. Titles may stand above it, and comments below.
    let is_title = |line: &str| {
        line.starts_with('#')
            || !unranked(line).split(SEPARATORS).any(|it| is_site(it.trim_matches([' ', '"'])))
    };
    let top = lines.iter().take_while(|(_, line)| is_title(line)).count();
    let last = lines[..top].iter().take(MOST_TITLES).filter(|(_, line)| !line.starts_with('#'));
    for (number, line) in last.rev().chain(lines[..top].last()) {
        let rows = text.splitn(number + 1, '\n').nth(*number).unwrap_or_default();
        if let Some(header) = Header::of(line).filter(|it| it.fits(rows, line.starts_with('#'))) {
            return header.read(rows, *number);
        }
    }
    let lines = Vec::from_iter(lines.into_iter().filter(|(_, line)| !line.starts_with('#')));
    let split = Vec::from_iter(lines.iter().filter_map(|it| unranked(it.1).split_once(SEPARATORS)));
    let may_be_table = 2 * split.len() > lines.len() || split.iter().any(|it| it.0.ends_with('/'));
    let url =
        |&(number, line)| listed(line, may_be_table).with_context(|| format!("line {number}"));
    lines.iter().map(url).collect()
}

/// A rank such as `#1`, or a spreadsheet's `#N/A`. To skip its row would move every later label.
fn may_be_row(line: &str) -> bool {
    let mut fields = line.split([' ', '\t', ',', ';', '|']).map(|field| field.trim_matches('"'));
    let Some(first) = fields.next().filter(|_| line.starts_with('#')) else { return false };
    let is_rank = first[1..].parse::<u64>().is_ok() || line[first.len()..].starts_with(SEPARATORS);
    first == "#N/A" || first.ends_with(['!', '?']) || (is_rank && fields.any(is_site))
}

struct Header {
    separator: u8,
    width: usize,
    column: usize,
}

impl Header {
    fn of(line: &str) -> Option<Self> {
        let separator = SEPARATORS.into_iter().find(|it| line.contains(*it));
        let separator = separator.unwrap_or(if line.starts_with('#') { '\t' } else { ' ' }) as u8;
        let names = records(line.trim_start_matches('#'), separator).next()?.ok()?;
        let place = |title| names.iter().position(|name| name.eq_ignore_ascii_case(title));
        let column = TITLES.into_iter().find_map(place).filter(|_| !names.iter().any(is_site))?;
        // A lone column may hold any URL.
        let separator = if names.len() == 1 { b'\t' } else { separator };
        Some(Self { separator, width: names.len(), column })
    }

    /// A comment or a title may be a header, or only look like one.
    fn fits(&self, rows: &str, is_comment: bool) -> bool {
        let first = records(rows, self.separator).flatten().next();
        let needed = if is_comment { self.width.max(2) } else { self.column + 1 };
        first.map_or(!is_comment, |row| row.len() >= needed)
    }

    fn read(&self, rows: &str, header_line: usize) -> Result<Vec<Url>> {
        let mut urls = Vec::new();
        for row in records(rows, self.separator) {
            let row = row?;
            let start = row.position().map_or(0, |it| it.byte() as usize);
            let line = || {
                let skipped =
                    rows[start..].lines().take_while(|it| it.is_empty() || it.starts_with('#'));
                let line = rows[..start].matches('\n').count() + skipped.count();
                format!("line {}", header_line + 1 + line)
            };
            let surplus = row.iter().skip(self.width).any(|field| !field.is_empty());
            ensure!(
                !surplus,
                "{}: it has more columns than the header; put quotes around its URL",
                line()
            );
            // An open quote would take in every site below it.
            let hides_sites = row
                .iter()
                .flat_map(|field| field.lines().skip(1))
                .any(|rest| rest.split(SEPARATORS).any(is_site));
            ensure!(!hides_sites, "{}: a quote is not closed", line());
            if row.iter().any(|field| !field.is_empty()) {
                let entry = row.get(self.column).unwrap_or_default();
                urls.push(
                    site(if self.width == 1 { entry.trim_end_matches([',', ';']) } else { entry })
                        .with_context(line)?,
                );
            }
        }
        Ok(urls)
    }
}

fn records(text: &str, separator: u8) -> impl Iterator<Item = csv::Result<StringRecord>> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).trim(Trim::All).comment(Some(b'#'));
    builder.delimiter(separator).from_reader(text.as_bytes()).into_records()
}

/// A line of a list without a header: perhaps a rank, a site, and perhaps more columns.
fn listed(line: &str, may_be_table: bool) -> Result<Url> {
    let entry = unranked(line.split(" #").next().unwrap_or_default());
    let columns = match entry.strip_prefix('"') {
        Some(rest) => rest.split_once('"'),
        None => entry.split_once(SEPARATORS).filter(|_| site(entry).is_err()),
    };
    if let Some((first, rest)) = columns {
        let second =
            rest.split(SEPARATORS).map(|it| it.trim_matches([' ', '"'])).find(|it| !it.is_empty());
        ensure!(
            !second.is_some_and(is_site),
            "it holds two sites; add a header that names one column url"
        );
        return site(first.trim());
    }
    if may_be_table && entry.contains(SEPARATORS) {
        bail!(
            "{} may be one URL or several columns; add a header that names one column url, or \
             put quotes around the URL",
            quoted(entry.as_bytes())
        );
    }
    site(entry)
}

fn unranked(line: &str) -> &str {
    let ranked = line.split_once([',', ';', '\t', ' ']);
    let ranked = ranked.filter(|(rank, _)| rank.trim_matches('"').parse::<f64>().is_ok());
    ranked.map_or(line, |(_, rest)| rest).trim()
}

fn site(entry: &str) -> Result<Url> {
    let advice = "put # before a title, or add a header that names one column url";
    ensure!(!entry.contains(' '), "{entry:?} has a space; {advice}");
    let url = entry.parse()?;
    // A column's title would otherwise pass for a host, and shift every label.
    ensure!(
        entry.split(['/', '?', '#']).next().is_some_and(|start| start.contains(['.', ':'])),
        "{entry:?} is no site; put # before a title, or https:// before a host of that name"
    );
    Ok(url)
}

/// A number such as 0.5 would pass for an address.
fn is_site(field: &str) -> bool {
    field.contains(char::is_alphabetic) && !field.ends_with('.') && site(field).is_ok()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), bytes).unwrap();
        let urls = read_list(file.path()).map_err(|error| format!("{error:#}"))?;
        Ok(urls.iter().map(Url::to_string).collect())
    }

    const SITES: [&str; 2] = ["https://a.test", "https://b.test"];

    #[test]
    fn the_column_of_sites_is_found() {
        for text in [
            "1,a.test\r\n2,b.test\r\n",
            "\u{feff}# top\r\n1,a.test,\r\n;\r\n\"2\";\"b.test\"\r",
            "1.0,a.test\n2E+00,b.test\n",
            "origin,rank\nhttps://a.test,1000\nhttps://b.test,5000\n",
            "https://a.test,1000\nhttps://b.test,0.5\n",
            "GlobalRank\tTldRank\tDomain\n1\t1\ta.test\n\n2\t2\tb.test\n",
            "url,category_code,notes\nhttps://a.test,NEWS,\"One, or\ntwo.\"\nhttps://b.test,HUMR,\n",
            "# rank; URL; added\n1;a.test;2025-01-01\n# gone\n2;b.test;2025-01-02\n",
            "# sites, by rank\na.test\nb.test\n",
            "a.test # first\nb.test\n",
            "domain\na.test\nb.test\n",
            "Monitored sites\nAs of 2025\n\nrank,url\n1,a.test\n2,b.test\n",
            "rank domain\n1 a.test\n2 b.test\n",
        ] {
            assert_eq!(read(text).expect(text), SITES, "{text:?}");
        }
    }

    #[test]
    fn a_comma_stays_in_a_url_only_where_it_cannot_be_a_column() {
        assert_eq!(read("a.test\nhttp://c.test/1,2\n").unwrap()[1], "http://c.test/1,2");
        assert_eq!(read("\"http://c.test/1,2\",news\n").unwrap(), ["http://c.test/1,2"]);
        assert_eq!(read("url\nhttp://c.test/1,2\n").unwrap(), ["http://c.test/1,2"]);
        assert_eq!(read("# url,kind\nhttp://c.test/1,news\n").unwrap(), ["http://c.test/1"]);
    }

    #[test]
    fn what_is_ambiguous_is_refused_with_its_line() {
        for (text, cause) in [
            ("\nhttp://c.test/,news\nhttp://d.test/a,shop", "several columns"),
            ("\nhttp://c.test/|news\nhttp://d.test/\ne.test", "several columns"),
            ("\nhttp://c.test/ news", "space"),
            ("url,rank\nhttp://c.test/1,2,3", "more columns"),
            ("url,notes\na.test,\"open\nb.test,x", "quote"),
            ("\na.test,b.test", "two sites"),
            ("rank,url\n#N/A,a.test\n2,b.test", "row or a comment"),
            ("\n#1 a.test\n#2 b.test", "row or a comment"),
            ("a.test\n#REF!\nb.test", "row or a comment"),
            ("\nMonitored sites\n1,a.test", "title"),
            ("\nTop\na.test", "no site"),
            ("\n2025\na.test", "no site"),
        ] {
            let message = read(text).expect_err(text);
            assert!(message.contains("line 2") && message.contains(cause), "{message}");
        }
    }

    #[test]
    fn a_list_may_be_packed_or_in_utf16() {
        let text = "1,a.test\n2,b.test\n";
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(text.as_bytes()).unwrap();
        let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
        zip.start_file("top-1m.csv", zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
        let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [gzip.finish().unwrap(), zip.finish().unwrap().into_inner(), utf16] {
            assert_eq!(read(bytes).unwrap(), SITES);
        }
    }
}
