//! Opens and decompresses the files that every reader starts from.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use atamaraw_profile::shown::shown;
use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;
use zip::ZipArchive;

const GZIP: &[u8] = b"\x1f\x8b";
const XZ: &[u8] = b"\xfd7zXZ\0";
/// Well above the 65 MiB that `xz -9` needs.
const MOST_XZ_MEMORY_KIB: u32 = 2 << 20;

/// Looks before opening, because opening a pipe waits for a writer.
pub fn open_regular(path: &Path) -> Result<BufReader<File>> {
    ensure!(fs::metadata(path)?.is_file(), "not a regular file");
    Ok(BufReader::with_capacity(1 << 16, File::open(path)?))
}

pub fn open_zip(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    let archive = ZipArchive::new(open_regular(path)?).map_err(damaged)?;
    ensure!(!archive.has_duplicate_names(), "the archive holds two files with the same name");
    Ok(archive)
}

pub fn is_compressed(start: &[u8]) -> bool {
    start.starts_with(GZIP) || start.starts_with(XZ)
}

/// Passes on unchanged what is not compressed.
pub fn decompressed<'a>(mut stream: impl BufRead + 'a) -> Box<dyn Read + 'a> {
    match [GZIP, XZ].map(|magic| stream.fill_buf().is_ok_and(|it| it.starts_with(magic))) {
        [true, _] => Box::new(MultiGzDecoder::new(stream)),
        [_, true] => Box::new(XzReader::new_mem_limit(stream, true, MOST_XZ_MEMORY_KIB)),
        _ => Box::new(stream),
    }
}

/// Enough of a file, once it is decompressed, to tell its format.
pub fn start_of(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    decompressed(open_regular(path)?).take(512).read_to_end(&mut start).map_err(damaged)?;
    Ok(start)
}

/// The libraries' messages may quote a member's name.
pub fn damaged(error: impl ToString) -> anyhow::Error {
    anyhow!("cannot unpack: {}", shown(&error.to_string()))
}
