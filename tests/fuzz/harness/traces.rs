//! Trace files: as they are, or inside a sound container, whose checksums would stop any change.

use std::collections::BTreeSet;

use atamaraw_research::trace::format::ReadLimits;
use zip::CompressionMethod;
use zip::write::SimpleFileOptions;

use super::input::{Input, tagged};

// The format tests use the rest of it.
#[allow(dead_code)]
#[path = "../../formats/support.rs"]
mod support;

use support::{assert_well_formed_or_refused, gzip, npy, npz, read_bytes_with, tar, xz, zip};

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    let kind = input.byte();
    let file = match kind % 4 {
        FILE => input.0.to_vec(),
        TAR => with_tar_checksums(input.0),
        ARRAYS => stored(
            ["X.npy", "y.npy", "real.npy", "site_of_label.npy"].into_iter().zip(parts(input.0)),
        ),
        _ => {
            let names = String::from_utf8_lossy(input.0);
            let names: BTreeSet<_> = names.lines().collect();
            stored(names.into_iter().map(|name| (name, &b"0 1\n"[..])))
        }
    };
    let limits = ReadLimits { keep_padding: kind & KEEP_PADDING != 0, ..small_limits() };
    let result = read_bytes_with(file, &limits);
    assert_well_formed_or_refused(&result);
    let Ok(traces) = result else { return false };
    let mut names: Vec<_> = traces.iter().map(|trace| &trace.name).collect();
    names.sort();
    assert!(names.windows(2).all(|pair| pair[0] != pair[1]), "{names:?}");
    assert!(traces.len() as u64 <= limits.max_traces);
    for trace in &traces {
        // `defend` writes a file of this name.
        assert!(!trace.name.contains(['/', '\\']) && !trace.name.starts_with('.'), "{trace:?}");
        assert!(trace.cells.len() as u64 <= limits.max_trace_cells);
    }
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let utf16 = "\u{feff}0,5;1\r\n0,75;-1\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    let texts = [
        "# a page\n0.0\t543\n1.5e-1\t-1500\n0.2 -52\n0 0\n",
        ",deltaMs,info,dir\n0,0,\"a, b\",out\n1,5,,in\n",
        "0 circpad_machine_event_circ_built\n9 circpad_cell_event_nonpadding_sent\n",
        "t dir real\n0.0 1 1\n0.1 -1 0\n0.2 -1 1\n",
        "0.0 1\n0.1 888\n0.2 -888\n0.3 -1\n",
        "time,direction\n\"1700000000.25\",+1\n1700000000.5,-1\n",
        "0,s,514\n1000,rp,514\n25000,rn,514\n",
        "2021/01/01 [TRACE_LOG] 1000 536 0\nother\n2021/01/01 [TRACE_LOG] 9000 -1072 -536\n",
    ];
    let files = [("set/0-0", "0 1\n1 -1\n"), (&*format!("set/{}1-0", "0".repeat(100)), "0 1\n")];
    let array = npz("2, 2", &[0.5, -0.7, 0.1, 0.0], &[0.0, 1.0]);
    let values = |by_columns| npy("2, 2", by_columns, &[0.25, -0.5, 0.75, 1.5]);
    let (labels, marks) = (npy("2", false, &[0.0, 1.0]), npy("2, 2", false, &[1.0; 4]));
    let containers = [gzip(&tar(&files)), xz(&tar(&files)), zip(&files), array.clone()];

    let mut seeds: Vec<_> = texts.map(|text| tagged(FILE, text)).into();
    seeds.extend(containers.map(|container| tagged(FILE, container)));
    seeds.extend([
        tagged(FILE, utf16.collect::<Vec<_>>()),
        tagged(FILE, include_bytes!("../../formats/fixtures/float32.npz")),
        tagged(FILE | KEEP_PADDING, texts[3]),
        tagged(TAR, tar(&files)),
        tagged(TAR, tar(&[("set.npz", array)])),
        tagged(ARRAYS, [values(true), labels.clone()].concat()),
        tagged(ARRAYS, [values(false), labels, marks, npy("2", false, &[4.0, 9.0])].concat()),
        tagged(NAMES, "set/0-1\nset/1_2.cell\nset/7.txt"),
        tagged(NAMES, "a.test/1.trace\nb.test/1.trace\nnotes_1.txt"),
        tagged(NAMES, "3/0.log\n3/1.log\n4/4-1-0.log"),
    ]);
    seeds
}

/// Cuts before each array's magic.
fn parts(bytes: &[u8]) -> Vec<&[u8]> {
    let starts = (1..bytes.len()).filter(|&at| bytes[at..].starts_with(b"\x93NUMPY"));
    let cuts: Vec<_> = [0].into_iter().chain(starts).chain([bytes.len()]).collect();
    cuts.windows(2).map(|cut| &bytes[cut[0]..cut[1]]).collect()
}

fn stored<'a>(files: impl Iterator<Item = (&'a str, &'a [u8])>) -> Vec<u8> {
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    support::zip_with(&files.collect::<Vec<_>>(), options)
}

fn with_tar_checksums(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for block in
        bytes.as_chunks_mut::<512>().0.iter_mut().filter(|b| b[257..].starts_with(b"ustar"))
    {
        let mut header = tar::Header::from_byte_slice(block).clone();
        header.set_cksum();
        *block = *header.as_bytes();
    }
    bytes
}

fn small_limits() -> ReadLimits {
    ReadLimits {
        max_file_size: 100_000,
        max_archive_size: 1_000_000,
        max_array_size: 100_000,
        max_traces: 100,
        max_trace_cells: 10_000,
        max_total_cells: 100_000,
        ..ReadLimits::default()
    }
}

const FILE: u8 = 0;
const TAR: u8 = 1;
const ARRAYS: u8 = 2;
const NAMES: u8 = 3;
const KEEP_PADDING: u8 = 0x80;
