//! Visits the files of a folder or an archive, or one file. No member's name is used as a path.

use std::collections::{HashSet, VecDeque};
use std::fs;
use std::io::{self, Read};
use std::ops::ControlFlow::{self, Continue};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use atamaraw_profile::shown::shown;
use tempfile::NamedTempFile;

use super::foreign::foreign_format;
use super::limits::Budget;
use super::open::{damaged, decompressed, is_compressed, open_regular, open_zip, start_of};
use super::tar::{starts_tar, walk_tar};

/// A file that a walk has found, and not yet read.
pub(crate) struct File<'a> {
    /// Within the folder or the archive, with `/` between its parts.
    pub name: &'a str,
    /// The first bytes of a file that was named directly, which may be called anything.
    pub alone: Option<&'a [u8]>,
    source: Source<'a>,
}

pub(super) enum Source<'a> {
    Path(&'a Path),
    /// With the size that its archive states.
    Member(Box<dyn Read + 'a>, u64),
    Unreadable(anyhow::Error),
}

/// What a visitor says to the walk.
pub(crate) type Step = Result<ControlFlow<()>>;
pub(super) type Found<'a> = dyn FnMut(&str, Source) -> Step + 'a;

pub const LINK: &str = "a link or a special file; pack the file that it points to";
/// Keeps a wrong path, such as a home folder, from starting a long search.
const DEEPEST_LEVEL: usize = 4;

/// Visits each file that is not hidden, within the limits.
pub(crate) fn walk(
    path: &Path,
    budget: &Budget,
    mut visit: impl FnMut(File) -> Step,
) -> Result<()> {
    let mut seen = 0;
    let mut found = |name: &str, source: Source| {
        seen += 1;
        budget.check_traces(seen)?;
        // Some Windows tools write their own separator.
        let parts = Vec::from_iter(name.split(['/', '\\']).filter(|it| !matches!(*it, "" | ".")));
        if parts.is_empty() || name.ends_with(['/', '\\']) || parts.iter().any(|it| is_hidden(it)) {
            return Ok(Continue(()));
        }
        visit(File { name: &parts.join("/"), alone: None, source })
    };
    if path.is_dir() {
        return walk_folder(path, &mut found);
    }
    match &start_of(path)?[..] {
        start if is_zip(start) => walk_zip(path, budget, &mut found),
        start if starts_tar(start) => walk_tar(path, budget, &mut found),
        start => {
            // Before the size limit, whose advice would not help with these.
            foreign_format(start).map_or(Ok(()), |cause| Err(anyhow!(cause)))?;
            let name = &path.file_name().unwrap_or_default().to_string_lossy();
            visit(File { name, alone: Some(start), source: Source::Path(path) }).map(|_| ())
        }
    }
}

impl File<'_> {
    /// The content, which may have been compressed with gzip or xz.
    pub fn read(self, budget: &Budget) -> Result<Vec<u8>> {
        let (content, size): (Box<dyn Read>, _) = match self.source {
            Source::Path(path) => (Box::new(open_regular(path)?), fs::metadata(path)?.len()),
            Source::Member(content, size) => (content, size),
            Source::Unreadable(cause) => return Err(cause),
        };
        budget.check_file_size(size)?;
        let (mut bytes, mut plain) = (Vec::with_capacity(size.min(8 << 20) as usize), Vec::new());
        copy(content, size, &mut bytes)?;
        if !is_compressed(&bytes) {
            return Ok(bytes);
        }
        let most = budget.limits.max_file_size.saturating_add(1);
        decompressed(&bytes[..]).take(most).read_to_end(&mut plain).map_err(damaged)?;
        budget.check_file_size(plain.len() as u64)?;
        budget.spend_unpacked(plain.len() as u64).map(|()| plain)
    }

    /// An .npz file is itself a zip archive, which cannot be read without seeking.
    pub(super) fn on_disk(self) -> Result<Box<dyn AsRef<Path>>> {
        match self.source {
            Source::Path(path) => Ok(Box::new(path.to_owned())),
            Source::Member(content, size) => {
                let mut file = NamedTempFile::new().context("cannot create a temporary file")?;
                copy(content, size, &mut file)?;
                Ok(Box::new(file.into_temp_path()))
            }
            Source::Unreadable(cause) => Err(cause),
        }
    }
}

pub fn is_zip(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..])
}

/// Goes level by level, so that the files nearest the top come first.
fn walk_folder(root: &Path, found: &mut Found) -> Result<()> {
    // Links may lead back to a folder that was already listed.
    let mut visited = HashSet::from([root.canonicalize()?]);
    let mut folders = VecDeque::from([(root.to_owned(), String::new(), 0)]);
    while let Some((folder, prefix, level)) = folders.pop_front() {
        let paths = fs::read_dir(folder).and_then(|all| all.map(|it| Ok(it?.path())).collect());
        let mut paths: Vec<std::path::PathBuf> =
            paths.with_context(|| format!("cannot list ./{}", shown(&prefix)))?;
        paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        for path in paths {
            let (own, is_folder) =
                (path.file_name().unwrap_or_default().to_string_lossy(), path.is_dir());
            let name = format!("{prefix}{own}{}", if is_folder { "/" } else { "" });
            if found(&name, Source::Path(&path))?.is_break() {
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

fn walk_zip(path: &Path, budget: &Budget, found: &mut Found) -> Result<()> {
    let mut archive = open_zip(path)?;
    for index in 0..archive.len() {
        let entry = archive.by_index_data(index).map_err(damaged)?;
        let (size, is_link) = (entry.size(), entry.is_symlink());
        let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
        budget.spend_unpacked(size)?;
        let source = match archive.by_index(index) {
            _ if is_link => Source::Unreadable(anyhow!(LINK)),
            Ok(content) => Source::Member(Box::new(content), size),
            Err(error) => Source::Unreadable(damaged(error)),
        };
        if found(&name, source)?.is_break() {
            break;
        }
    }
    Ok(())
}

fn copy(content: impl Read, size: u64, to: &mut impl io::Write) -> Result<()> {
    let copied = io::copy(&mut content.take(size.saturating_add(1)), to).map_err(damaged)?;
    ensure!(copied == size, "damaged or cut short: this file is not of the stated {size} bytes");
    Ok(())
}

/// Dot files, and the resource forks that macOS adds to archives.
fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != "..") || name == "__MACOSX"
}
