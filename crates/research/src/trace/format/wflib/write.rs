//! Writes defended traces as one .npz file.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use anyhow::Result;
use atamaraw_proto::shaper::seconds;
use npyz::{DType, WriteOptions, WriterBuilder};
use rayon::prelude::*;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::names::{FILE_NAME, LABELS, REAL, SITES, VALUES};
use crate::trace::Trace;
use crate::trace::format::frame::Frame;

const TRACES_PER_BATCH: usize = 256;

/// Stands for time 0, where direction × time would lose the direction and look like padding.
/// It survives a cast to float32, and rounds back to 0.
const FIRST_INSTANT: f64 = 1e-9;

type Archive = ZipWriter<BufWriter<File>>;

pub fn write(
    folder: &Path,
    mark_real: bool,
    traces: &[Trace],
    frames_of: &(impl Fn(&Trace) -> Result<Vec<Frame>> + Sync),
) -> Result<()> {
    // The header needs the longest row's length, so rows wait on disk until all are known.
    let mut values = Spool::new(folder, VALUES, "<f8", size_of::<f64>())?;
    let mut marks = mark_real.then(|| Spool::new(folder, REAL, "|b1", 1)).transpose()?;
    for batch in traces.chunks(TRACES_PER_BATCH) {
        for frames in batch.par_iter().map(frames_of).collect::<Result<Vec<_>>>()? {
            let row: Vec<_> = frames.iter().map(|frame| signed_time(frame).to_le_bytes()).collect();
            values.push(row.as_flattened())?;
            if let Some(marks) = &mut marks {
                marks.push(&frames.iter().map(|frame| u8::from(frame.real)).collect::<Vec<_>>())?;
            }
        }
    }

    let mut archive = ZipWriter::new(BufWriter::new(File::create_new(folder.join(FILE_NAME))?));
    for spool in [values].into_iter().chain(marks) {
        spool.copy_into(&mut archive)?;
    }
    // WFlib needs labels 0 to C-1, with the unmonitored pages last.
    let mut sites: Vec<u64> = traces.iter().filter_map(|trace| trace.site).collect();
    sites.sort_unstable();
    sites.dedup();
    let label = |trace: &Trace| match trace.site {
        Some(site) => sites.partition_point(|other| *other < site) as u64,
        None => sites.len() as u64,
    };
    write_list(&mut archive, LABELS, "<i8", &traces.iter().map(label).collect::<Vec<_>>())?;
    write_list(&mut archive, SITES, "<u8", &sites)?;
    Ok(archive.finish()?.flush()?)
}

fn signed_time(frame: &Frame) -> f64 {
    f64::from(frame.direction.sign()) * seconds(frame.time).max(FIRST_INSTANT)
}

fn write_list(archive: &mut Archive, name: &str, kind: &str, values: &[u64]) -> Result<()> {
    start_array(archive, name, kind, &[values.len()])?;
    let bytes: Vec<_> = values.iter().map(|value| value.to_le_bytes()).collect();
    Ok(archive.write_all(bytes.as_flattened())?)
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

/// An array's rows, without their padding, in a nameless file.
struct Spool {
    name: &'static str,
    kind: &'static str,
    value_size: usize,
    file: BufWriter<File>,
    row_sizes: Vec<usize>,
}

impl Spool {
    fn new(folder: &Path, name: &'static str, kind: &'static str, size: usize) -> Result<Self> {
        let file = BufWriter::new(tempfile::tempfile_in(folder)?);
        Ok(Self { name, kind, value_size: size, file, row_sizes: Vec::new() })
    }

    fn push(&mut self, row: &[u8]) -> Result<()> {
        self.row_sizes.push(row.len());
        Ok(self.file.write_all(row)?)
    }

    fn copy_into(self, archive: &mut Archive) -> Result<()> {
        let mut row = vec![0; self.row_sizes.iter().copied().max().unwrap_or(0)];
        let shape = [self.row_sizes.len(), row.len() / self.value_size];
        start_array(archive, self.name, self.kind, &shape)?;
        let mut file = BufReader::new(self.file.into_inner()?);
        file.rewind()?;
        for size in self.row_sizes {
            file.read_exact(&mut row[..size])?;
            row[size..].fill(0);
            archive.write_all(&row)?;
        }
        Ok(())
    }
}
