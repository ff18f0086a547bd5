//! Reads a data set from a tar or zip archive. No member's name is ever used as a path.

mod members;
mod tar;
mod zip;

pub use self::members::read_member;
use self::tar::{Compression, starts_tar};
pub use self::tar::{read_tar, walk_tar};
pub use self::zip::read_zip;

pub enum Archive {
    Zip,
    Tar(Compression),
}

impl Archive {
    /// The kind of archive that begins with these 512 bytes.
    pub fn starting(start: &[u8]) -> Option<Self> {
        match start {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            [0x1f, 0x8b, ..] => Some(Self::Tar(Compression::Gzip)),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Tar(Compression::Xz)),
            _ => starts_tar(start).then_some(Self::Tar(Compression::None)),
        }
    }
}
