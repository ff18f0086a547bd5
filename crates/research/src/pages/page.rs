//! A page as a graph of requests. It holds sizes and times, and no cookie, body or URL.

use atamaraw_proto::shaper::Micros;
use sha2::{Digest, Sha256};

use crate::trace::Part;

/// A request's headers after HTTP/2's compression, which no export states.
pub const REQUEST_HEADER_BYTES: u64 = 250;

/// One recorded load of a site's page.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Page {
    /// The name of its file, without the ending. One name in two folders is one site.
    pub site: String,
    /// The folder that held the file, within what was read; empty at the top.
    pub folder: String,
    /// Counts the site's loads from 0, by folder and then by place in the file.
    pub instance: u64,
    requests: Vec<Request>,
    /// The requests that each one's answer names.
    children: Vec<Vec<u32>>,
}

/// A request and its answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Request {
    /// The earlier request whose answer names this one, or `None` for the start of the load.
    pub parent: Option<u32>,
    /// From the end of the parent's answer until the browser asks.
    pub delay: Micros,
    /// Numbers the page's origins from 0. Each takes one connection.
    pub origin: u32,
    /// The bytes of the request, headers included.
    pub sent: u64,
    /// The bytes of the answer as they travel, headers included.
    pub received: u64,
    /// How long the server takes to begin its answer.
    pub think: Micros,
    pub reuse: Reuse,
}

/// How likely another page of the site is to use an answer again, from the cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub enum Reuse {
    /// A document, a script's data or a beacon.
    #[default]
    Never,
    /// A picture, sound or film.
    Sometimes,
    /// A script, a style sheet or a font.
    Mostly,
}

impl Page {
    /// # Panics
    /// If there is no request, or one comes before its parent.
    pub fn new(site: impl Into<String>, requests: Vec<Request>) -> Self {
        assert!(!requests.is_empty(), "a page has a request");
        let mut children: Vec<Vec<u32>> = Vec::with_capacity(requests.len());
        for (index, request) in (0..).zip(&requests) {
            if let Some(parent) = request.parent {
                children[parent as usize].push(index);
            }
            children.push(Vec::new());
        }
        Self { site: site.into(), folder: String::new(), instance: 0, requests, children }
    }

    /// Never empty. Each comes after its parent.
    pub fn requests(&self) -> &[Request] {
        &self.requests
    }

    /// The requests that wait for the answer to `parent`.
    pub fn children(&self, parent: u32) -> &[u32] {
        &self.children[parent as usize]
    }

    /// Whether a cache that `seed` fills from an earlier page holds this answer. No crawl has a second
    /// page of a site, so the shares are assumed.
    pub fn is_cached(&self, index: u32, seed: u64) -> bool {
        let percent = match self.requests[index as usize].reuse {
            Reuse::Never => return false,
            Reuse::Sometimes => 55,
            Reuse::Mostly => 95,
        };
        // A multiplicative hash is random enough here, and this runs for every request of a search.
        let mixed = (seed ^ u64::from(index)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        index > 0 && ((mixed >> 32) * 100) >> 32 < percent
    }

    /// How many connections a load opens.
    pub fn origins(&self) -> usize {
        self.requests.iter().map(|request| request.origin as usize + 1).max().unwrap_or(0)
    }

    /// The bytes of all answers.
    pub fn received(&self) -> u64 {
        self.requests.iter().map(|request| request.received).sum()
    }

    /// Six tenths of all sites train, one validates and three test. The name alone decides, so a
    /// site is in the same part in every crawl and every subset.
    pub fn part(&self) -> Part {
        match first_word(Sha256::new_with_prefix(&self.site)) % 10 {
            0..6 => Part::Training,
            6 => Part::Validation,
            _ => Part::Test,
        }
    }

    /// Tells this load from any other, whatever its name, and reveals nothing of it.
    pub fn fingerprint(&self) -> u64 {
        let mut hash = Sha256::new();
        for request in &self.requests {
            hash.update(request.sent.to_le_bytes());
            hash.update(request.received.to_le_bytes());
        }
        first_word(hash)
    }
}

fn first_word(hash: Sha256) -> u64 {
    u64::from_le_bytes(hash.finalize().as_chunks().0[0])
}
