//! Generated pages, for tests and benchmarks. They come from no real site.

use atamaraw_proto::shaper::MILLISECOND;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::page::{Page, REQUEST_HEADER_BYTES, Request, Reuse};

/// One page of each of `sites` sites, in the reader's order.
pub fn pages(sites: u64, seed: u64) -> Vec<Page> {
    (0..sites).map(|site| page(site, seed)).collect()
}

/// A document and a few rounds of what it names, of about 0.1 to 3 MB in all.
pub fn page(site: u64, seed: u64) -> Page {
    let mut chance = ChaCha8Rng::seed_from_u64(seed ^ site << 20);
    let largest = 10_000 << chance.random_range(1..5);
    let mut requests: Vec<Request> = Vec::new();
    let (mut parent, mut origins) = (None, 1);
    for round in 0..chance.random_range(3..6) {
        let first = requests.len() as u32;
        let delay = if round == 0 { 0 } else { chance.random_range(5..200) * MILLISECOND };
        for _ in 0..if round == 0 { 1 } else { chance.random_range(2..14) } {
            let origin = if round == 0 { 0 } else { chance.random_range(0..=origins.min(5)) };
            origins = origins.max(origin + 1);
            requests.push(Request {
                parent,
                delay,
                origin,
                sent: chance.random_range(200..700),
                received: chance.random_range(500..largest),
                think: chance.random_range(0..120) * MILLISECOND,
                reuse: Reuse::Sometimes,
            });
        }
        parent = Some(chance.random_range(first..requests.len() as u32));
    }
    // What names other requests is a script.
    for parent in Vec::from_iter(requests.iter().filter_map(|request| request.parent)) {
        requests[parent as usize].reuse = Reuse::Mostly;
    }
    Page::new(format!("site{site:04}"), requests)
}

/// The HAR file of a page that loads within an hour, as a browser 10 ms from every server would
/// export it.
pub fn har(page: &Page) -> Value {
    let (mut ends, mut entries): (Vec<u64>, Vec<Value>) = Default::default();
    for (index, request) in (0..).zip(page.requests()) {
        let known = request.parent.map_or(0, |parent| ends[parent as usize]);
        let (start, wait) = (known + request.delay / MILLISECOND, 10 + request.think / MILLISECOND);
        ends.push(start + 10 + wait);
        let (minutes, seconds) = (start / 60_000, start / 1000 % 60);
        let media = if page.children(index).is_empty() { "image/png" } else { "text/javascript" };
        entries.push(json!({
            "startedDateTime": format!("2025-01-01T00:{minutes:02}:{seconds:02}.{:03}Z", start % 1000),
            "time": 10 + wait,
            "request": {
                "url": format!("https://origin{}.test/{index}", request.origin),
                "bodySize": request.sent.saturating_sub(REQUEST_HEADER_BYTES),
            },
            "response": {
                "status": 200,
                "_transferSize": request.received,
                "content": { "mimeType": media },
            },
            "timings": { "connect": 10, "wait": wait },
        }));
    }
    json!({ "log": { "version": "1.2", "entries": entries } })
}
