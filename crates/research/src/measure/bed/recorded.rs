//! Serves a recorded page: a script walks its graph, and each answer has the recorded size.

use std::time::Duration;

use atamaraw_proto::shaper::MILLISECOND;
use serde_json::json;

use super::site::DOMAIN;
use crate::pages::{Circuit, Click, Page, REQUEST_HEADER_BYTES, Session, Site};

/// About what the bed's own headers and framing add to an answer.
const ANSWER_HEADER_BYTES: u64 = 60;

pub fn url(number: usize) -> String {
    format!("https://site{number}.{DOMAIN}/")
}

/// The media type and content of an answer, and how long the server thinks about it. The
/// document's script visits `run` pages of the site, with people's pauses and a warm cache.
pub fn answer(
    page: &Page,
    number: usize,
    index: usize,
    run: usize,
) -> Option<(&'static str, Vec<u8>, Duration)> {
    let request = page.requests().get(index)?;
    let size = request.received.saturating_sub(ANSWER_HEADER_BYTES) as usize;
    let think = Duration::from_micros(request.think);
    if index > 0 {
        return Some(("application/octet-stream", vec![0; size], think));
    }
    let requests = page.requests().iter().map(|request| {
        let body = request.sent.saturating_sub(REQUEST_HEADER_BYTES);
        json!([request.parent.unwrap_or(0), request.delay / MILLISECOND, request.origin, body])
    });
    let describe = |click: &Click| {
        let is_cached =
            |&index: &u32| matches!(click.site, Site::Same(seed) if page.is_cached(index, seed));
        json!([
            click.pause / MILLISECOND,
            Vec::from_iter((0..page.requests().len() as u32).filter(is_cached))
        ])
    };
    let session = Session::on_one_site(page, run, Circuit::TYPICAL, number as u64);
    let clicks = Vec::from_iter(session.clicks.iter().map(describe));
    let data = json!([number, DOMAIN, Vec::from_iter(requests), clicks]);
    // Last, so that nothing is asked for before the whole document has come.
    let script = format!("--><script>({})(...{data})</script>", include_str!("walk.js").trim());
    let padding = "x".repeat(size.saturating_sub(HEAD.len() + script.len()));
    Some(("text/html", [HEAD, &padding, &script].concat().into_bytes(), think))
}

const HEAD: &str = "<!doctype html><meta charset=utf-8><link rel=icon href=data:,><!--";
