//! The pages that a live survey loads unless it is given others.

use anyhow::Result;

use super::load::Url;

/// Front pages of free software and reference works, which it should harm nobody to be seen loading.
/// There are enough for every interval of a median or a delay, even if two fail.
pub fn built_in_urls() -> Result<Vec<Url>> {
    HOSTS.into_iter().map(str::parse).collect()
}

const HOSTS: [&str; 12] = [
    "www.wikipedia.org",
    "www.debian.org",
    "www.python.org",
    "www.kernel.org",
    "www.openstreetmap.org",
    "www.gutenberg.org",
    "www.mozilla.org",
    "www.postgresql.org",
    "www.libreoffice.org",
    "www.apache.org",
    "www.videolan.org",
    "www.freebsd.org",
];
