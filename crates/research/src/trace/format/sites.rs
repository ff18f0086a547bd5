//! Gives each file of a data set its site, from its own name or from its folder's.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use atamaraw_profile::shown::shown;

use super::meaning::Labels;
use super::naming::{Identity, Kind, TraceName, is_number, is_unmonitored, safe};

/// The name behind each site's number, where files or folders name the sites.
pub type SiteNames = BTreeMap<u64, String>;

pub struct NamedFile {
    /// Within the folder or the archive, and safe to print.
    pub path: String,
    pub folder: String,
    pub named: TraceName,
    /// Its place among the files that were parsed.
    pub parsed: usize,
}

/// Takes the files in order of path, and leaves them in order of site and instance.
pub fn label(files: &mut [NamedFile], labels: Option<Labels>) -> Result<SiteNames> {
    let words = sorted(files.iter().filter_map(word));
    let folders = sorted(files.iter().map(|file| &*file.folder).filter(|it| !is_unmonitored(it)));
    let has_sites = words.len() > 1 || files.iter().any(|file| file.named.identity.site.is_some());
    let is_guess = labels.is_none();
    let labels = match labels {
        Some(labels) => labels,
        None if !has_sites && folders.len() > 1 => {
            let places = Vec::from_iter(files.iter().filter(|it| !is_unmonitored(&it.folder)));
            check_folders_are_sites(places.iter().map(|file| &*file.path))?;
            let numbers = BTreeSet::from_iter(places.iter().map(|it| it.named.identity.instance));
            ensure!(
                numbers.len() < places.len(),
                "its files' numbers run on from one folder to the next; pass --labels folders if \
                 each folder is a site, or --labels none if they are batches of unmonitored pages"
            );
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
            check_names_are_sites(files)?;
            Labels::Names
        }
    };
    let names = match labels {
        Labels::Names => by_name(files, &words)?,
        Labels::Folders | Labels::Parents => by_folder(files, &folders),
        Labels::None => by_folder(files, &[]),
        Labels::Stems => bail!("--labels stems is only for HAR files"),
    };
    if is_guess && labels == Labels::Names {
        heed_unmonitored_folders(files);
    }
    files.sort_by_key(|file| file.named.identity.order());
    let is_twice = |pair: &&[NamedFile]| pair[0].named.identity == pair[1].named.identity;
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
    Ok(names)
}

/// Refuses to take each file's folder for its site where that folder may be a run, a date or a batch.
pub fn check_folders_are_sites<'a>(paths: impl Iterator<Item = &'a str>) -> Result<()> {
    let folders = paths.map(|path| path.rsplit_once('/').map_or("", |(folder, _)| folder));
    let places = BTreeSet::from_iter(folders.map(|it| it.rsplit_once('/').unwrap_or(("", it))));
    let words =
        places.iter().map(|it| it.1.to_lowercase().replace(|c: char| !c.is_alphabetic(), ""));
    let is_series = match &Vec::from_iter(BTreeSet::from_iter(words))[..] {
        [word] if ["site", "class", "label"].iter().any(|it| word.ends_with(it)) => false,
        [word] if !word.is_empty() => true,
        _ => places.iter().all(|(_, name)| has_date(name)),
    };
    let (Some(first), Some(last)) = (places.first(), places.last()) else { return Ok(()) };
    ensure!(
        first.0 == last.0 && !is_series,
        "a folder such as \"{}\" may be a site, a run or a batch; pass --labels folders if each \
         is a site, --labels parents if the folders above them are, --labels names if the \
         files' names are, or --labels none for unmonitored traces",
        shown(last.1)
    );
    Ok(())
}

fn by_name(files: &mut [NamedFile], words: &[String]) -> Result<SiteNames> {
    let is_numbered = files.iter().any(|file| file.named.identity.site.is_some());
    ensure!(words.is_empty() || !is_numbered, "some files number their site, and others name it");
    for file in files {
        if let Some(word) = word(file) {
            file.named.identity.site = place(word, words).filter(|_| !is_unmonitored(word));
        }
    }
    Ok((0..).zip(words.iter().map(|word| safe(word))).collect())
}

/// In several folders, names such as `20240101_120000` or `firefox_3` may only look like a site and
/// an instance.
fn check_names_are_sites(files: &[NamedFile]) -> Result<()> {
    let named = files.iter().filter(|file| !is_unmonitored(&file.folder));
    let named = named.map(|file| ((file.named.identity.site, word(file)), file));
    let named = Vec::from_iter(named.filter(|(site, _)| *site != (None, None)));
    let pairs = BTreeSet::from_iter(named.iter().map(|(site, file)| (site, &file.folder)));
    let sites = BTreeSet::from_iter(pairs.iter().map(|pair| pair.0));
    let folders = BTreeSet::from_iter(pairs.iter().map(|pair| pair.1));
    ensure!(
        folders.len() < 2 || (pairs.len() == sites.len() && pairs.len() == folders.len()),
        "its traces lie in {} folders; pass --labels folders if each folder is a site, or --labels \
         names if a name such as {} begins with its site",
        folders.len(),
        named[0].1.path
    );
    Ok(())
}

/// Beside other folders, `unmonitored/0-2` is no load of site 0.
fn heed_unmonitored_folders(files: &mut [NamedFile]) {
    let is_misnamed =
        |file: &NamedFile| is_unmonitored(&file.folder) && file.named.identity.site.is_some();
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
fn by_folder(files: &mut [NamedFile], sites: &[String]) -> SiteNames {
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
    sites.iter().filter_map(|name| Some((site(name)?, safe(name)))).collect()
}

/// Whether a name has the digits of `YYMMDD` or more, or of a Unix time.
pub fn has_date(name: &str) -> bool {
    name.split(['-', '_', ' ', '.', ':', 'T'])
        .filter(|it| is_number(it))
        .flat_map(str::bytes)
        .count()
        >= 6
}

fn word(file: &NamedFile) -> Option<&str> {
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
