//! Builds inputs, and puts results in a form that is easy to compare.

use std::fs;
use std::io::{Cursor, Write};
use std::path::Path;

use atamaraw_research::trace::Trace;
use atamaraw_research::trace::format::{
    Output, OutputFormat, ReadLimits, SiteNames, read_with_summary,
};
use clap::Parser;
use tempfile::TempDir;
use zip::write::SimpleFileOptions;

/// Microseconds and the direction's sign.
pub type Cells = Vec<(u64, i8)>;

pub fn cells(trace: &Trace) -> Cells {
    trace.cells.iter().map(|cell| (cell.time(), cell.direction().sign())).collect()
}

pub fn identities(traces: &[Trace]) -> Vec<(&str, Option<u64>, u64)> {
    traces.iter().map(|trace| (trace.name.as_str(), trace.site, trace.instance)).collect()
}

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    limits: ReadLimits,
}

pub fn limits(options: &[&str]) -> Result<ReadLimits, clap::Error> {
    Ok(Command::try_parse_from([&["command"], options].concat())?.limits)
}

pub fn options_of(line: &str) -> ReadLimits {
    limits(&Vec::from_iter(line.split_whitespace())).unwrap()
}

pub fn output(format: OutputFormat, mark_real: bool) -> Output<'static> {
    static UNNAMED: SiteNames = SiteNames::new();
    Output { format, mark_real, split: false, site_names: &UNNAMED, check: || Ok(()) }
}

/// Reads what `output` wrote, with these further options.
pub fn read_back(output: &Output, out: &Path, options: &str) -> Vec<Trace> {
    let is_marked_text = output.mark_real && output.format == OutputFormat::Text;
    let columns = if is_marked_text { "--columns time,direction,real" } else { "" };
    read_with(out, &options_of(&format!("{columns} {options}"))).unwrap()
}

/// An error becomes the message that a user sees.
pub fn read_with(path: &Path, limits: &ReadLimits) -> Result<Vec<Trace>, String> {
    read_with_summary(path, limits).map(|(traces, _)| traces).map_err(|error| format!("{error:#}"))
}

pub fn read_path(path: &Path) -> Result<Vec<Trace>, String> {
    read_with(path, &ReadLimits::default())
}

/// Reads the bytes as a file named `input`.
pub fn read_bytes_with(bytes: impl AsRef<[u8]>, limits: &ReadLimits) -> Result<Vec<Trace>, String> {
    read_with(&folder(&[("input", bytes)]).path().join("input"), limits)
}

pub fn read_bytes(bytes: impl AsRef<[u8]>) -> Result<Vec<Trace>, String> {
    read_bytes_with(bytes, &ReadLimits::default())
}

#[track_caller]
pub fn assert_refused(result: Result<Vec<Trace>, String>, parts: &[&str]) {
    let message = result.expect_err(&format!("expected an error with {parts:?}"));
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
    assert!(!message.contains(char::is_control), "{message:?}");
}

/// Any input gives either well-formed traces or a message that is safe to print.
pub fn assert_well_formed_or_refused(result: &Result<Vec<Trace>, String>) {
    match result {
        Ok(traces) => {
            assert!(!traces.is_empty());
            for Trace { cells, .. } in traces {
                assert_eq!(cells[0].time(), 0);
                assert!(cells.is_sorted_by_key(|cell| cell.time()));
            }
        }
        Err(message) => assert!(!message.contains(char::is_control), "{message:?}"),
    }
}

pub fn folder(files: &[(impl AsRef<Path>, impl AsRef<[u8]>)]) -> TempDir {
    let root = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    root
}

pub fn tar(files: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.as_ref().len() as u64);
        archive.append_data(&mut header, name, bytes.as_ref()).unwrap();
    }
    archive.into_inner().unwrap()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn xz(bytes: &[u8]) -> Vec<u8> {
    let options = lzma_rust2::XzOptions::with_preset(0);
    let mut encoder = lzma_rust2::XzWriter::new(Vec::new(), options).unwrap();
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zip(files: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    zip_with(files, SimpleFileOptions::default().large_file(true))
}

pub fn zip_with(files: &[(&str, impl AsRef<[u8]>)], options: SimpleFileOptions) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(name, options).unwrap();
        archive.write_all(bytes.as_ref()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// A float64 array whose header says `shape`, whether or not the values fit it.
pub fn npy(shape: &str, by_columns: bool, values: &[f64]) -> Vec<u8> {
    let order = if by_columns { "True" } else { "False" };
    let header = format!("{{'descr': '<f8', 'fortran_order': {order}, 'shape': ({shape},)}}\n");
    let mut bytes = b"\x93NUMPY\x02\x00".to_vec();
    bytes.extend((header.len() as u32).to_le_bytes());
    bytes.extend(header.bytes());
    bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    bytes
}

pub fn npz(shape: &str, values: &[f64], labels: &[f64]) -> Vec<u8> {
    let labels = npy(&labels.len().to_string(), false, labels);
    zip(&[("X.npy", npy(shape, false, values)), ("y.npy", labels)])
}
