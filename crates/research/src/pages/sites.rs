//! Gives each HAR file its site, from its own name or from a folder's.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::shown;

use crate::trace::format::{Labels, check_folders_are_sites, has_date};

/// The site of each path, and the folder in which that site's name stands.
pub fn of<'a>(paths: &[&'a str], labels: Option<Labels>) -> Result<Vec<(String, &'a str)>> {
    let labels = labels.map_or_else(|| evident(paths), Ok)?;
    let site = |path: &&'a str| {
        let (name, folder) = by_name(path);
        let folder = match labels {
            Labels::Names => return Ok((name.to_owned(), folder)),
            Labels::Stems => return Ok((stem(name), folder)),
            Labels::Folders => folder,
            Labels::Parents => last_and_rest(folder).1,
            Labels::None => bail!("every page has a site, so --labels none is only for traces"),
        };
        let found = Some(last_and_rest(folder)).filter(|_| !folder.is_empty());
        let missing = || format!("{} lies in no folder that --labels could mean", shown(path));
        found.map(|(site, rest)| (site.to_owned(), rest)).with_context(missing)
    };
    paths.iter().map(site).collect()
}

/// Folders are crawls, unless the files' names say nothing of a site.
fn evident(paths: &[&str]) -> Result<Labels> {
    let (names, folders): (BTreeSet<_>, BTreeSet<_>) = paths.iter().map(|it| by_name(it)).unzip();
    let in_folders =
        folders.len() > 1 && !folders.contains("") && !names.iter().any(|it| host(it).is_some());
    if in_folders && (names.len() == 1 || !names.iter().any(|it| it.contains(char::is_alphabetic)))
    {
        return check_folders_are_sites(paths.iter().copied()).map(|()| Labels::Folders);
    }
    let may_be_sites =
        in_folders && folders.iter().all(|it| it.split('/').any(|it| host(it).is_some()));
    let mut stems = HashMap::new();
    for name in names {
        let is_date = has_date(name) && name.starts_with(char::is_numeric) && host(name).is_none();
        let other = stems.insert(if is_date { String::new() } else { stem(name) }, name);
        ensure!(
            other.is_none() && !may_be_sites,
            "a name such as \"{}\" may be that of a site or of one of its loads; pass --labels \
             stems if a date or a number marks a repeat, --labels folders if each folder is a \
             site, or --labels names if each whole name is",
            shown(name)
        );
    }
    Ok(Labels::Names)
}

/// A name without what tools add to tell repeats apart, such as `_Archive [25-03-04]` or ` (2)`.
fn stem(name: &str) -> String {
    let mut words =
        name.split(['_', '-', ' ', '(', ')', '[', ']', '.']).filter(|it| !it.is_empty());
    let first = words.next().unwrap_or(name);
    let letters = first.trim_end_matches(char::is_numeric);
    let is_counted = first == name && !letters.is_empty() && first.len() - letters.len() <= 2;
    let rest = words.filter(|word| !word.contains(char::is_numeric) && *word != "copy");
    let stem = Vec::from_iter([if is_counted { letters } else { first }].into_iter().chain(rest));
    // The number after the word "site" is the site.
    let after_number =
        name.trim_start_matches(|it: char| !it.is_numeric()).trim_start_matches(char::is_numeric);
    let numbered = &name[..name.len() - after_number.len()];
    host(name).or((stem == ["site"]).then_some(numbered)).map_or(stem.join("-"), String::from)
}

/// The host's name within a file's name, if there is one.
fn host(name: &str) -> Option<&str> {
    let dot =
        name.rmatch_indices('.').find(|(at, _)| name[at + 1..].starts_with(char::is_alphabetic))?.0;
    let after = name[dot + 1..].trim_start_matches(char::is_alphabetic);
    let mut host = name[..name.len() - after.len()].rsplit(['_', ' ', '(', '[']).next()?;
    while let Some((_, rest)) = host.split_once('-').filter(|it| it.0.parse::<u64>().is_ok()) {
        host = rest;
    }
    Some(host)
}

fn by_name(path: &str) -> (&str, &str) {
    let (file, folder) = last_and_rest(path);
    (without_ending(file).unwrap_or(file), folder)
}

fn last_and_rest(path: &str) -> (&str, &str) {
    path.rsplit_once('/').map_or((path, ""), |(rest, last)| (last, rest))
}

pub fn is_har(name: &str) -> bool {
    without_ending(name).is_some()
}

fn without_ending(name: &str) -> Option<&str> {
    let lower = name.to_ascii_lowercase();
    Some(
        &name[..[".har", ".har.gz", ".har.xz"].iter().find_map(|it| lower.strip_suffix(it))?.len()],
    )
}
