//! What a file's name says: whether it is a trace, and of which load.

use std::path::Path;

use anyhow::{Context, Result};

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

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    LogInClassFolder,
    LooseLog,
}

/// `None` for a name that fits no naming.
pub fn parse(folder: &str, file: &str) -> Result<Option<TraceName>> {
    let (stem, ending) = file.split_once('.').unwrap_or((file, ""));
    let is_log = match ending.to_ascii_lowercase().as_str() {
        "" | "cell" | "txt" | "csv" | "tsv" | "cell.txt" | "cell.csv" => false,
        "log" => true,
        _ => return Ok(None),
    };
    let parts: Vec<&str> = stem.split(['-', '_']).collect();
    if !parts.iter().all(|part| is_number(part)) {
        return Ok(None);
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

/// A file that is given directly is a trace whatever its name; an unknown name means unmonitored.
pub fn of_lone_file(path: &Path) -> (String, Identity) {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().map(folder_name).unwrap_or_default();
    match parse(&folder, &file) {
        Ok(Some(named)) => (named.name, named.identity),
        _ => {
            let unsafe_in_name = |c: char| c.is_control() || matches!(c, '\\' | '\u{fffd}');
            (file.replace(unsafe_in_name, "_"), Identity::default())
        }
    }
}

/// The folder's own name, even when the path is `.` or empty.
pub fn folder_name(folder: &Path) -> String {
    let full = Path::new(".").join(folder).canonicalize().unwrap_or_default();
    folder.file_name().or(full.file_name()).unwrap_or_default().to_string_lossy().into_owned()
}

pub fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn number(digits: &str) -> Result<u64> {
    digits.parse().ok().with_context(|| format!("a number in its name is over {}", u64::MAX))
}
