//! Writes defended traces as .npz files: one of all, and one for each part of the split.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use anyhow::Result;
use atamaraw_proto::shaper::seconds;
use npyz::{DType, WriteOptions, WriterBuilder};
use rayon::prelude::*;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::names::{LABELS, NAMES, REAL, SITES, VALUES};
use crate::progress::{Progress, notice};
use crate::trace::format::frame::Frame;
use crate::trace::format::output::Output;
use crate::trace::{Part, Trace, parts};

const PARTS: [(&str, Part); 3] =
    [("train", Part::Training), ("valid", Part::Validation), ("test", Part::Test)];
/// How many frames of a row DF, Tik-Tok and RF read, as they were published.
const PUBLISHED_LENGTH: usize = 5000;
const TRACES_PER_BATCH: usize = 256;

/// Stands for time 0, where direction × time would lose the direction and look like padding.
/// It survives a cast to float32, and rounds back to 0.
const FIRST_INSTANT: f64 = 1e-9;

type Archive = ZipWriter<BufWriter<File>>;

pub fn write(
    folder: &Path,
    output: &Output,
    traces: &[Trace],
    frames_of: &(impl Fn(&Trace) -> Result<Vec<Frame>> + Sync),
) -> Result<()> {
    // The header needs the longest row's length, so rows wait on disk until all are known.
    let (mut spool, mut starts) = (BufWriter::new(tempfile::tempfile_in(folder)?), vec![0]);
    for batch in traces.chunks(TRACES_PER_BATCH) {
        for frames in batch.par_iter().map(frames_of).collect::<Result<Vec<_>>>()? {
            frames.iter().try_for_each(|it| spool.write_all(&signed_time(it).to_le_bytes()))?;
            spool.write_all(&Vec::from_iter(frames.iter().map(|frame| u8::from(frame.real))))?;
            starts.push(starts[starts.len() - 1] + frames.len());
        }
    }
    let (mut spool, length) = (spool.into_inner()?, |row: usize| starts[row + 1] - starts[row]);
    let (all, width) = (0..traces.len(), (0..traces.len()).map(length).max().unwrap_or(0));
    // WFlib needs labels 0 to C-1, with the unmonitored pages last.
    let sites = Vec::from_iter(BTreeSet::from_iter(traces.iter().filter_map(|trace| trace.site)));
    let label = |row: &usize| match traces[*row].site {
        Some(site) => sites.partition_point(|other| *other < site) as u64,
        None => sites.len() as u64,
    };
    let name = |site: &u64| output.site_names.get(site).cloned().unwrap_or(site.to_string());

    let files = files(traces, output.split);
    let progress = Progress::new("Writing", files.iter().map(|(_, rows)| rows.len()).sum());
    for (file, rows) in &files {
        let file = File::create_new(folder.join(format!("{file}.npz")))?;
        let mut archive = ZipWriter::new(BufWriter::new(file));
        // In the spool, a row's times take eight bytes each, and then its marks take one.
        let arrays = [(VALUES, "<f8", 8, 0), (REAL, "|b1", 1, 8)];
        for &(array, kind, size, offset) in &arrays[..=output.mark_real.into()] {
            start_array(&mut archive, array, kind, &[rows.len(), width])?;
            for &row in rows {
                let mut bytes = vec![0; width * size];
                spool.seek(SeekFrom::Start((9 * starts[row] + offset * length(row)) as u64))?;
                spool.read_exact(&mut bytes[..length(row) * size])?;
                archive.write_all(&bytes)?;
                (output.check)()?;
                (array == VALUES).then(|| progress.step());
            }
        }
        write_list(&mut archive, LABELS, "<i8", &Vec::from_iter(rows.iter().map(label)))?;
        write_list(&mut archive, SITES, "<u8", &sites)?;
        write_names(&mut archive, &Vec::from_iter(sites.iter().map(name)))?;
        archive.finish()?.flush()?;
    }
    let long = all.filter(|row| length(*row) > PUBLISHED_LENGTH).count();
    if long > 0 {
        notice(format_args!(
            "{long} of the {} rows are longer than the {PUBLISHED_LENGTH} frames that DF, Tik-Tok \
             and RF read as published; give an attack all {width}, or it misses how those loads end",
            traces.len()
        ));
    }
    Ok(())
}

/// The name and the rows of each file.
fn files(traces: &[Trace], split: bool) -> Vec<(&'static str, Vec<usize>)> {
    let (all, parts) = (0..traces.len(), parts(&Vec::from_iter(traces)));
    let rows = |part| Vec::from_iter(all.clone().filter(|row| parts[*row] == part));
    let mut files = Vec::from_iter(PARTS.iter().filter(|_| split).map(|it| (it.0, rows(it.1))));
    if files.iter().any(|(_, rows)| rows.is_empty()) {
        notice("there is no split, which needs 3 loads of a site; for pages, pass --circuits 10");
        files.clear();
    }
    files.push(("defended", all.collect()));
    files
}

fn signed_time(frame: &Frame) -> f64 {
    f64::from(frame.direction.sign()) * seconds(frame.time).max(FIRST_INSTANT)
}

fn write_list(archive: &mut Archive, name: &str, kind: &str, values: &[u64]) -> Result<()> {
    start_array(archive, name, kind, &[values.len()])?;
    Ok(archive.write_all(&Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes())))?)
}

/// NumPy keeps strings as UTF-32, padded with zeros to one width.
fn write_names(archive: &mut Archive, names: &[String]) -> Result<()> {
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(1);
    start_array(archive, NAMES, &format!("<U{width}"), &[names.len()])?;
    let padded = names.iter().flat_map(|it| it.chars().chain(std::iter::repeat('\0')).take(width));
    Ok(archive.write_all(&Vec::from_iter(padded.flat_map(|it| u32::from(it).to_le_bytes())))?)
}

fn start_array(archive: &mut Archive, name: &str, kind: &str, shape: &[usize]) -> Result<()> {
    let options = SimpleFileOptions::default()
        .compression_method(CompressionMethod::Deflated)
        .compression_level(Some(1))
        .large_file(true);
    archive.start_file(format!("{name}.npy"), options)?;
    let shape: Vec<_> = shape.iter().map(|&length| length as u64).collect();
    let header = WriteOptions::new_header_only().dtype(DType::Plain(kind.parse()?)).shape(&shape);
    header.writer(archive).write_header_only()?;
    Ok(())
}
