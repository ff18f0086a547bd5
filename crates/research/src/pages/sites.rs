//! Gives each HAR file its site, from its own name or from a folder's.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use atamaraw_profile::shown::shown;

use crate::progress::notice;
use crate::trace::format::Labels;

/// The site of each path, and the folder in which that site's name stands.
pub fn of<'a>(paths: &[&'a str], labels: Option<Labels>) -> Result<Vec<(&'a str, &'a str)>> {
    let levels = match labels.unwrap_or_else(|| likely(paths)) {
        Labels::Names => return Ok(paths.iter().map(|path| by_name(path)).collect()),
        Labels::Folders => 1,
        Labels::Parents => 2,
        Labels::None => bail!("every page has a site, so --labels none is only for traces"),
    };
    let by_folder = |path: &&'a str| {
        let folder = (0..levels).try_fold(*path, |path, _| Some(path.rsplit_once('/')?.0));
        let missing = || format!("{} lies in no folder that --labels could mean", shown(path));
        Ok(last_and_rest(folder.with_context(missing)?))
    };
    paths.iter().map(by_folder).collect()
}

/// Folders are crawls, unless the files' names say nothing of a site.
fn likely(paths: &[&str]) -> Labels {
    let (names, folders): (BTreeSet<_>, BTreeSet<_>) = paths.iter().map(|it| by_name(it)).unzip();
    let words = BTreeSet::from_iter(names.iter().map(|name| name.replace(char::is_numeric, "")));
    if folders.len() < 2 || folders.contains("") || words.len() > 1 {
        return Labels::Names;
    }
    let (labels, taken, other) = match names.len() == 1 || words.contains("") {
        true => (Labels::Folders, "folder", "the files' names are, pass --labels names"),
        false => (Labels::Names, "file's name", "the folders are, pass --labels folders"),
    };
    notice(format_args!("took each {taken} for a site; if {other}"));
    labels
}

fn by_name(path: &str) -> (&str, &str) {
    let (file, folder) = last_and_rest(path);
    (if is_har(file) { &file[..file.len() - ".har".len()] } else { file }, folder)
}

fn last_and_rest(path: &str) -> (&str, &str) {
    path.rsplit_once('/').map_or((path, ""), |(rest, last)| (last, rest))
}

pub fn is_har(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, ending)| ending.eq_ignore_ascii_case("har"))
}
