//! What a file's name says: whether it is a trace, and of which load.

use std::path::Path;

use anyhow::{Context, Result};
use atamaraw_proto::shaper::Cell;

use crate::trace::Trace;

/// Which load a file holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub site: Option<u64>,
    pub instance: u64,
    pub subpage: Option<u64>,
}

impl Identity {
    /// A crawler visits every subpage once before it starts the next round.
    pub fn order(self) -> impl Ord {
        (self.site.is_none(), self.site, self.instance, self.subpage)
    }
}

pub struct TraceName {
    /// Carries the whole identity, so that it still does in a flat folder of results.
    pub name: String,
    pub identity: Identity,
    pub kind: Kind,
}

impl TraceName {
    pub fn to_trace(&self, cells: Vec<Cell>) -> Trace {
        let Identity { site, instance, .. } = self.identity;
        Trace { name: self.name.clone(), site, instance, part: None, cells }
    }
}

#[derive(PartialEq, Eq)]
pub enum Kind {
    Text,
    LogInClassFolder,
    LooseLog,
    /// The site's name, whose number depends on the other files.
    Worded(String),
}

const ENDINGS: [&str; 9] =
    ["cell.txt", "cell.csv", "cell", "cells", "txt", "csv", "tsv", "trace", "log"];

/// `None` for a name that fits no naming.
pub fn parse(folder: &str, file: &str) -> Result<Option<TraceName>> {
    let (stem, ending) = without_ending(file);
    let is_log = ending == "log";
    let parts: Vec<&str> = stem.split(['-', '_']).collect();
    if !parts.iter().all(|part| is_number(part)) {
        return Ok(worded(file, stem));
    }
    let kind = match (is_log, is_number(folder)) {
        (false, _) => Kind::Text,
        (true, true) => Kind::LogInClassFolder,
        (true, false) => Kind::LooseLog,
    };
    let mut name = file.to_owned();
    let (site, subpage, instance) = match parts[..] {
        [instance] if kind == Kind::LogInClassFolder => {
            name = format!("{}-{file}", number(folder)?);
            (Some(folder), None, instance)
        }
        [instance] => (None, None, instance),
        [site, instance] => (Some(site), None, instance),
        [site, subpage, instance] if is_log => (Some(site), Some(subpage), instance),
        _ => return Ok(None),
    };
    let identity = Identity {
        site: site.map(number).transpose()?,
        instance: number(instance)?,
        subpage: subpage.map(number).transpose()?,
    };
    Ok(Some(TraceName { name, identity, kind }))
}

/// `SITE_INSTANCE` or `SITE-INSTANCE`, with a letter in the site.
fn worded(file: &str, stem: &str) -> Option<TraceName> {
    let (site, instance) = stem.rsplit_once(['-', '_']).filter(|(_, last)| is_number(last))?;
    let identity = Identity { instance: instance.parse().ok()?, ..Identity::default() };
    let kind = Kind::Worded(site.to_owned());
    site.contains(char::is_alphabetic).then(|| TraceName { name: safe(file), identity, kind })
}

/// For `--labels`, under which any file with a trace's ending is one. Its last number orders it.
pub fn whatever_its_name(file: &str) -> Option<TraceName> {
    let (stem, ending) = without_ending(file);
    let digits = &stem[stem.trim_end_matches(|c: char| c.is_ascii_digit()).len()..];
    let identity = Identity { instance: digits.parse().unwrap_or(0), ..Identity::default() };
    let is_trace = !ending.is_empty() || !digits.is_empty();
    is_trace.then(|| TraceName { name: safe(file), identity, kind: Kind::Text })
}

fn without_ending(file: &str) -> (&str, &'static str) {
    let lower = file.to_ascii_lowercase();
    let stem = |ending| Some((lower.strip_suffix(ending)?.strip_suffix('.')?.len(), ending));
    ENDINGS.into_iter().find_map(stem).map_or((file, ""), |(end, ending)| (&file[..end], ending))
}

/// A file that is given directly is a trace whatever its name; an unknown name means unmonitored.
pub fn of_lone_file(path: &Path) -> TraceName {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().map(folder_name).unwrap_or_default();
    let unknown = TraceName { name: safe(&file), identity: Identity::default(), kind: Kind::Text };
    parse(&folder, &file).ok().flatten().unwrap_or(unknown)
}

/// Whether a path ends in a name that only a trace is likely to have.
pub fn is_numbered_trace(path: &str) -> bool {
    let named = parse("", path.rsplit('/').next().unwrap_or(path)).ok().flatten();
    named.is_some_and(|named| !matches!(named.kind, Kind::Worded(_)))
}

/// A name without what a terminal would act on.
pub fn safe(file: &str) -> String {
    file.replace(|c: char| c.is_control() || matches!(c, '\\' | '\u{fffd}'), "_")
}

/// The folder's own name, even when the path is `.` or empty.
pub fn folder_name(folder: &Path) -> String {
    let full = Path::new(".").join(folder).canonicalize().unwrap_or_default();
    folder.file_name().or(full.file_name()).unwrap_or_default().to_string_lossy().into_owned()
}

pub fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether a folder's name says that it holds the monitored sites.
pub fn is_monitored(folder: &str) -> bool {
    ["mon", "monitored"].iter().any(|name| folder.eq_ignore_ascii_case(name))
}

pub fn is_unmonitored(folder: &str) -> bool {
    let name = folder.to_lowercase().replace("non-", "non").replace("non_", "non");
    let says_so = |word: &str| word.starts_with("unmon") || word.starts_with("nonmon");
    !name.contains('.') && name.split(['-', '_', ' ']).any(says_so)
}

fn number(digits: &str) -> Result<u64> {
    digits.parse().ok().with_context(|| format!("a number in its name is over {}", u64::MAX))
}
