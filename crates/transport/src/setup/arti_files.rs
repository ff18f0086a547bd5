//! Finds all the files of arti's configuration. Each overrides those before it.

use std::fs;
use std::path::{Path, PathBuf};

use crate::platform::processes::Process;

/// What a running arti was told.
pub struct CommandLine {
    /// None, if it reads those in the usual place.
    pub files: Vec<PathBuf>,
    pub overrides_bridges: bool,
}

impl CommandLine {
    pub fn of(arti: &Process) -> Self {
        let given = |short: &'static str, long: &'static str| {
            let words = arti.words.iter().enumerate();
            words.filter_map(move |(at, word)| {
                match word.strip_prefix(long).or(word.strip_prefix(short))? {
                    "" => arti.words.get(at + 1).map(String::as_str),
                    joined => Some(joined.trim_start_matches('=')),
                }
            })
        };
        let folder = arti.working_folder().unwrap_or_default();
        let named = given("-c", "--config").map(|path| folder.join(path));
        Self {
            files: named
                .flat_map(|path| if path.is_dir() { drop_ins(&path) } else { vec![path] })
                .collect(),
            overrides_bridges: given("-o", "--option").any(|option| option.contains("bridges")),
        }
    }
}

/// The files that arti reads together with this one, in its order: `arti.toml`, and then `arti.d`.
pub fn files_with(path: &Path) -> Vec<PathBuf> {
    let top = match path.parent() {
        Some(folder) if folder.ends_with("arti.d") => folder.with_file_name("arti.toml"),
        _ if path.ends_with("arti.toml") => path.to_owned(),
        _ => return vec![path.to_owned()],
    };
    let drop_ins = drop_ins(&top.with_file_name("arti.d"));
    [top].into_iter().chain(drop_ins).collect()
}

/// The files that arti reads of a folder.
fn drop_ins(folder: &Path) -> Vec<PathBuf> {
    let inside = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut files =
        Vec::from_iter(inside.filter(|file| file.extension().is_some_and(|it| it == "toml")));
    files.sort();
    files
}
