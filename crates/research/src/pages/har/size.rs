//! How many bytes of an answer crossed the network. Each tool records that in its own way.
//!
//! `content.size` is never that: it is the unpacked size, and is given in full for a cached answer.

use super::schema::{Entry, Response};

/// Stands for an answer's headers where their size is not given.
const HEADER_BYTES: f64 = 200.0;
/// A body of this size comes with its headers, and so takes no time to receive.
const FIRST_FLIGHT: f64 = 16_000.0;
/// In bytes a millisecond, which is 1 Gbit/s.
const FASTEST: f64 = 125_000.0;
/// From this version on, Firefox's `bodySize` holds the headers too.
const FIREFOX_WITH_HEADERS: u32 = 57;

/// What is known of an answer's body. Unless it is counted, the answer is only its headers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Body {
    Counted,
    /// It was aborted, or the recording ended first.
    Unfinished,
    /// The file does not tell how much of it arrived.
    Unsized,
}

/// `None` for an entry that had no answer, or that the browser answered itself.
pub fn received(
    entry: &Entry,
    response: &Response,
    media: &str,
    firefox: Option<u32>,
) -> Option<(f64, Body)> {
    let status = response.status.0.filter(|status| *status >= 100.0)? as u16;
    if let Some(bytes) = response.transfer_size.0 {
        return (bytes > 0.0).then_some((bytes, Body::Counted));
    }
    let positive = |size: Option<f64>| size.filter(|bytes| *bytes > 0.0);
    let (given, body) = (positive(response.headers_size.0), response.body_size.0);
    let content = response.content.as_ref().and_then(|content| content.size.0);
    let has_content = positive(content).is_some();
    let marked = entry.from_cache.is_string()
        || entry.from_cache == true
        || entry.fetch_type.as_ref().is_some_and(|kind| kind.ends_with("Cache"));
    // Without a mark, a cached answer shows by having no size for its headers.
    let is_free = entry.time.0 == Some(0.0) || (body == Some(0.0) && has_content && status != 304);
    let counted = positive(entry.bytes_in.0).filter(|_| positive(body).is_none());
    if marked || (given.is_none() && counted.is_none() && (firefox.is_some() || is_free)) {
        return None;
    }

    let headers = given.unwrap_or(HEADER_BYTES);
    let stated = response.headers.get("content-length").and_then(|it| it.parse::<u32>().ok());
    let (stated, receive) = (stated.map(f64::from), entry.timings.and_then(|it| it.receive.0));
    let is_head = entry.request.as_ref().is_some_and(|it| it.method.as_deref() == Some("HEAD"));
    let has_failed = response.failure.is_string() || response.error.is_string();
    // Browsers abort a film as a matter of course, and few tools say so.
    let is_film = status == 206 || media.starts_with("video/") || media.starts_with("audio/");
    let has_ended =
        receive > Some(0.0) || (receive.is_some() && stated.is_some_and(|it| it <= FIRST_FLIGHT));
    // Unpacking seldom makes a body much smaller, and no network brings one faster than this.
    let is_cut = |stated: f64| match positive(content) {
        Some(content) => stated > FIRST_FLIGHT && 2.0 * content < stated,
        None => stated > FIRST_FLIGHT + FASTEST * receive.unwrap_or(0.0),
    };
    let bytes = match (positive(body), counted, stated) {
        _ if is_head || matches!(status, 101 | 204 | 304) => headers,
        (Some(body), ..) => {
            let is_whole = firefox >= Some(FIREFOX_WITH_HEADERS) && stated != Some(body);
            if body >= headers && (is_whole || stated == Some(body - headers)) {
                body
            } else {
                headers + body
            }
        }
        (_, Some(bytes), _) => bytes,
        (.., None) if (300..400).contains(&status) || (body.is_some() && !has_content) => headers,
        (.., Some(0.0)) => headers,
        (.., Some(stated)) if content == Some(stated) && has_ended && !has_failed => {
            headers + stated
        }
        (.., Some(_)) if !(has_failed || is_film || has_ended) && content.is_none() => {
            return Some((headers, Body::Unsized));
        }
        _ if has_failed || is_film || !has_ended || stated.is_some_and(is_cut) => {
            return Some((headers, Body::Unfinished));
        }
        (.., Some(stated)) => headers + stated,
        // A proxy leaves both sizes as they began when an answer breaks off.
        _ if content == Some(0.0) => return Some((headers, Body::Unfinished)),
        _ => return Some((headers, Body::Unsized)),
    };
    Some((bytes, Body::Counted))
}
