//! Formats that researchers have, and that no reader takes.

/// Says what to do about a file that starts like a format that is not read.
pub fn foreign_format(start: &[u8]) -> Option<&'static str> {
    match start {
        [0x80, 2..=5, ..]
        | [b'(', b'l' | b'd', b'p', b'0' | b'1', ..]
        | [b'c', b'n', b'u', b'm', b'p', b'y', ..] => Some(
            "a Python pickle, which is never loaded because it can run code. \
             Save traces with timing as text or as a WFlib .npz file",
        ),
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => {
            Some("a lone NumPy array, without labels; save it with numpy.savez(file, X=X, y=y)")
        }
        [0x89, b'H', b'D', b'F', ..] | [b'P', b'A', b'R', b'1', ..] => {
            Some("an HDF5 or Parquet file; convert it to CSV or to a WFlib .npz file")
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [b'7', b'z', 0xbc, 0xaf, ..]
        | [b'R', b'a', b'r', b'!', ..] => {
            Some("not a .tar, .tar.gz, .tar.xz or .zip archive; unpack it first")
        }
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..]
        | [0x0a, 0x0d, 0x0d, 0x0a, _, _, 0, 0, ..] => {
            Some("a packet capture; convert it to lines of a time and a direction")
        }
        _ => None,
    }
}
