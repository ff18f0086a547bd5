//! Gives each file of a data set its site, from its own name or from its folder's.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use atamaraw_profile::shown::shown;

use super::meaning::Labels;
use super::naming::{Identity, Kind, TraceName, is_number, is_unmonitored};
use crate::progress::notice;

pub struct NamedFile<H> {
    /// Within the folder or the archive, and safe to print.
    pub path: String,
    pub folder: String,
    pub named: TraceName,
    pub handle: H,
}

/// Takes the files in order of path, and leaves them in order of site and instance.
pub fn label<H>(files: &mut [NamedFile<H>], labels: Option<Labels>) -> Result<()> {
    let words = sorted(files.iter().filter_map(word));
    let folders = sorted(files.iter().map(|file| &*file.folder).filter(|it| !is_unmonitored(it)));
    let has_sites = words.len() > 1 || files.iter().any(|file| file.named.identity.site.is_some());
    let is_guess = labels.is_none();
    let labels = match labels {
        Some(labels) => labels,
        None if !has_sites && folders.len() > 1 => {
            let places = files.iter().filter(|file| !is_unmonitored(&file.folder));
            let parents = sorted(places.map(|file| file.path.rsplitn(3, '/').nth(2).unwrap_or("")));
            ensure!(
                parents.len() == 1,
                "its folders of traces lie in several others, such as {}; pass --labels folders \
                 if the inner ones are sites, or --labels parents if the outer ones are",
                parents[1]
            );
            notice(format_args!(
                "took each of {} folders, such as {}, for a site; if they are batches of \
                 unmonitored pages, pass --labels none",
                folders.len(),
                shown(&folders[0])
            ));
            Labels::Folders
        }
        None if words.len() == 1 => bail!(
            "every file's name begins with \"{}\"; pass --labels names if that is one site, or \
             --labels none if these are unmonitored pages",
            shown(&words[0])
        ),
        None if words.iter().any(|word| has_date(word)) => bail!(
            "a name such as \"{}\" may hold a date; pass --labels names if each is a site",
            shown(&words[0])
        ),
        None => {
            check_folders_are_batches(files)?;
            Labels::Names
        }
    };
    match labels {
        Labels::Names => {
            by_name(files, &words)?;
            if is_guess {
                heed_unmonitored_folders(files);
            }
        }
        Labels::Folders | Labels::Parents => by_folder(files, &folders),
        Labels::None => by_folder(files, &[]),
    }
    files.sort_by_key(|file| file.named.identity.order());
    let is_twice = |pair: &&[NamedFile<H>]| pair[0].named.identity == pair[1].named.identity;
    if let Some([first, second]) = files.windows(2).find(is_twice) {
        bail!(
            "{} and {} have the same site and instance; --labels says where a site is named",
            first.path,
            second.path
        );
    }
    // Subpages share their numbers, so such a site's loads are numbered afresh.
    for site in files.chunk_by_mut(|a, b| a.named.identity.site == b.named.identity.site) {
        if site.iter().any(|file| file.named.identity.subpage.is_some()) {
            (0..).zip(site).for_each(|(instance, file)| file.named.identity.instance = instance);
        }
    }
    Ok(())
}

fn by_name<H>(files: &mut [NamedFile<H>], words: &[String]) -> Result<()> {
    let is_numbered = files.iter().any(|file| file.named.identity.site.is_some());
    ensure!(words.is_empty() || !is_numbered, "some files number their site, and others name it");
    for file in files {
        if let Some(word) = word(file) {
            file.named.identity.site = place(word, words).filter(|_| !is_unmonitored(word));
        }
    }
    Ok(())
}

/// Names such as `20240101_120000` or `firefox_3` look like a site and an instance.
fn check_folders_are_batches<H>(files: &[NamedFile<H>]) -> Result<()> {
    let named = files.iter().filter(|file| !is_unmonitored(&file.folder));
    let named = named.map(|file| ((file.named.identity.site, word(file)), file));
    let named = Vec::from_iter(named.filter(|(site, _)| *site != (None, None)));
    let pairs = BTreeSet::from_iter(named.iter().map(|(site, file)| (site, &file.folder)));
    let sites = BTreeSet::from_iter(pairs.iter().map(|pair| pair.0));
    let folders = BTreeSet::from_iter(pairs.iter().map(|pair| pair.1));
    if folders.len() < 2 || (pairs.len() == sites.len() && pairs.len() == folders.len()) {
        return Ok(());
    }
    if let Some((_, file)) = named.iter().find(|(site, _)| site.0.is_some_and(is_date)) {
        bail!(
            "a name such as {} may hold a date; pass --labels folders if each folder is a site, \
             or --labels names if that number is",
            file.path
        );
    }
    notice(format_args!(
        "joined {} folders, and took each site from a file's name; if the folders are the sites, \
         pass --labels folders",
        folders.len()
    ));
    Ok(())
}

/// Beside other folders, `unmonitored/0-2` is no load of site 0.
fn heed_unmonitored_folders<H>(files: &mut [NamedFile<H>]) {
    let is_misnamed =
        |file: &NamedFile<H>| is_unmonitored(&file.folder) && file.named.identity.site.is_some();
    if !files.iter().any(is_misnamed) || files.iter().all(|file| is_unmonitored(&file.folder)) {
        return;
    }
    files.sort_by_key(|file| file.named.identity.order());
    let others = files.iter_mut().filter(|it| is_misnamed(it) || it.named.identity.site.is_none());
    for (instance, NamedFile { named, .. }) in (0..).zip(others) {
        (named.identity, named.name) =
            (Identity { instance, ..Identity::default() }, format!("{instance}"));
    }
}

/// A folder that is not among `sites` holds unmonitored pages.
fn by_folder<H>(files: &mut [NamedFile<H>], sites: &[String]) {
    let numbers = BTreeSet::from_iter(sites.iter().filter_map(|site| site.parse::<u64>().ok()));
    let site = |folder: &str| match place(folder, sites) {
        Some(_) if numbers.len() == sites.len() => folder.parse().ok(),
        place => place,
    };
    files.sort_by_cached_key(|file| (site(&file.folder), file.named.identity.order()));
    for loads in files.chunk_by_mut(|a, b| site(&a.folder) == site(&b.folder)) {
        let keeps_numbers =
            loads.is_sorted_by(|a, b| a.named.identity.instance < b.named.identity.instance);
        for (place, NamedFile { folder, named, .. }) in (0..).zip(loads) {
            let instance = if keeps_numbers { named.identity.instance } else { place };
            (named.identity.site, named.identity.instance) = (site(folder), instance);
            named.name =
                site(folder).map_or(format!("{instance}"), |it| format!("{it}-{instance}"));
        }
    }
}

fn has_date(word: &str) -> bool {
    let numbers = word.split(['-', '_']).filter(|part| is_number(part));
    numbers.map(str::len).sum::<usize>() >= 6
}

/// As `YYMMDD` or longer, or a Unix time.
fn is_date(number: u64) -> bool {
    number >= 100_000
}

fn word<H>(file: &NamedFile<H>) -> Option<&str> {
    match &file.named.kind {
        Kind::Worded(word) => Some(word),
        _ => None,
    }
}

fn sorted<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    BTreeSet::from_iter(names).into_iter().map(String::from).collect()
}

fn place(name: &str, sorted: &[String]) -> Option<u64> {
    sorted.binary_search_by(|other| other.as_str().cmp(name)).ok().map(|place| place as u64)
}
