//! Visits the files in a folder or an archive, for a reader that takes each by itself.

use std::collections::{HashSet, VecDeque};
use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::shown::shown;

use super::archive::{Archive, read_member, walk_tar};
use super::folder::{DEEPEST_LEVEL, entries};
use super::limits::{Budget, ReadLimits};
use super::listing::is_hidden;
use super::naming::{self, Kind, TraceName};
use super::open::{damaged, open_regular, open_zip};

/// Passes `visit` the name and the content of each file that is `wanted` and not hidden. A name
/// has `/` between its parts. A file that is named directly is visited whatever it is called.
pub(crate) fn each_file(
    path: &Path,
    limits: &ReadLimits,
    wanted: impl Fn(&str) -> bool,
    mut visit: impl FnMut(&str, Vec<u8>) -> Result<()>,
) -> Result<()> {
    walk(path, &Budget::new(limits), &mut |file| {
        if file.alone {
            visit(file.name, (file.read)()?)?;
        } else if wanted(file.name) {
            visit(file.name, (file.read)().with_context(|| shown(file.name))?)?;
        }
        Ok(ControlFlow::Continue(()))
    })
}

/// Whether the first files of a folder or an archive are `wanted` rather than traces, by their
/// names. `None` for any other file. What cannot be read is left to the reader to explain.
pub(crate) fn holds_other_files(
    path: &Path,
    limits: &ReadLimits,
    wanted: impl Fn(&str) -> bool,
) -> Option<bool> {
    const ENOUGH: usize = 100;
    let is_numbered = |named: TraceName| !matches!(named.kind, Kind::Worded(_));
    let (mut files, mut others, mut traces, mut alone) = (0, 0, 0, false);
    let _ = walk(path, &Budget::new(limits), &mut |file| {
        let mut parts = file.name.rsplit('/');
        let (name, folder) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        if wanted(name) {
            others += 1;
        } else if naming::parse(folder, name).is_ok_and(|named| named.is_some_and(is_numbered)) {
            traces += 1;
        }
        (files, alone) = (files + 1, file.alone);
        let is_clear = files >= ENOUGH && others + traces > 0;
        Ok(if is_clear { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    });
    (!alone).then_some(others > traces)
}

struct File<'a> {
    name: &'a str,
    /// Named directly, and not found in a folder or an archive.
    alone: bool,
    read: &'a mut dyn FnMut() -> Result<Vec<u8>>,
}

type Visit<'a> = dyn FnMut(File) -> Result<ControlFlow<()>> + 'a;

fn walk(path: &Path, budget: &Budget, visit: &mut Visit) -> Result<()> {
    let mut seen = 0;
    let mut member = |name: &str, read: &mut dyn FnMut() -> Result<Vec<u8>>| {
        seen += 1;
        budget.check_traces(seen)?;
        // Some Windows tools write their own separator.
        let parts = Vec::from_iter(name.split(['/', '\\']).filter(|part| *part != "."));
        if parts.last() == Some(&"") || parts.iter().any(|part| is_hidden(part)) {
            return Ok(ControlFlow::Continue(()));
        }
        visit(File { name: &parts.join("/"), alone: false, read })
    };
    if path.is_dir() {
        return walk_folder(path, budget, member);
    }
    let mut start = Vec::new();
    open_regular(path)?.take(512).read_to_end(&mut start)?;
    match Archive::starting(&start) {
        Some(Archive::Zip) => walk_zip(path, budget, member),
        Some(Archive::Tar(compression)) => walk_tar(path, compression, budget, |found| {
            let name = if found.is_folder { "" } else { &found.name };
            member(name, &mut || {
                ensure!(found.is_file, "a link or a special file; pack it with tar's -h option");
                read_member(&mut *found.content, found.size, budget)
            })
        }),
        None => {
            let name = &path.file_name().unwrap_or_default().to_string_lossy();
            visit(File { name, alone: true, read: &mut || read_file(path, budget) }).map(|_| ())
        }
    }
}

fn walk_folder(
    root: &Path,
    budget: &Budget,
    mut member: impl FnMut(&str, &mut dyn FnMut() -> Result<Vec<u8>>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    // Links may lead back to a folder that was already listed.
    let mut visited = HashSet::from([root.canonicalize()?]);
    let mut folders = VecDeque::from([(root.to_owned(), String::new(), 0)]);
    while let Some((folder, prefix, level)) = folders.pop_front() {
        let listed = entries(&folder).with_context(|| format!("cannot list ./{}", shown(&prefix)));
        for (path, is_folder) in listed? {
            let own = path.file_name().unwrap_or_default().to_string_lossy();
            let name = format!("{prefix}{own}{}", if is_folder { "/" } else { "" });
            if member(&name, &mut || read_file(&path, budget))?.is_break() {
                return Ok(());
            }
            let descends = is_folder && level < DEEPEST_LEVEL && !is_hidden(&own);
            if descends && visited.insert(path.canonicalize()?) {
                folders.push_back((path, name, level + 1));
            }
        }
    }
    Ok(())
}

fn walk_zip(
    path: &Path,
    budget: &Budget,
    mut member: impl FnMut(&str, &mut dyn FnMut() -> Result<Vec<u8>>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let mut archive = open_zip(path)?;
    let mut unpacked = 0u64;
    for index in 0..archive.len() {
        let entry = archive.by_index_data(index).map_err(damaged)?;
        let (size, is_link) = (entry.size(), entry.is_symlink());
        let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
        unpacked = unpacked.saturating_add(size);
        budget.check_archive_size(unpacked)?;
        let mut read = || {
            ensure!(!is_link, "a link; pack the file that it points to");
            read_member(archive.by_index(index).map_err(damaged)?, size, budget)
        };
        if member(&name, &mut read)?.is_break() {
            break;
        }
    }
    Ok(())
}

fn read_file(path: &Path, budget: &Budget) -> Result<Vec<u8>> {
    let file = open_regular(path)?;
    let size = file.metadata()?.len();
    budget.check_file_size(size)?;
    let mut bytes = Vec::new();
    file.take(size).read_to_end(&mut bytes)?;
    Ok(bytes)
}
