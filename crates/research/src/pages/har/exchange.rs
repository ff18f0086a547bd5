//! What one entry of a HAR file put on the network, if anything.

use anyhow::{Context, Result};
use atamaraw_profile::shown::quoted;
use atamaraw_proto::shaper::{MILLISECOND, Micros};
use time::OffsetDateTime;
use time::format_description::well_known::Iso8601;

use super::schema::{Entry, Number, Response};
use crate::pages::page::{REQUEST_HEADER_BYTES, Reuse};

/// Stands for an answer's headers where their size is not given.
const ANSWER_HEADER_BYTES: f64 = 200.0;

pub struct Exchange<'a> {
    pub page: Option<&'a str>,
    /// In microseconds since 1970, as is `end`.
    pub start: i64,
    pub end: i64,
    pub url: &'a str,
    /// The URL's scheme, host and port.
    pub origin: &'a str,
    pub referer: Option<&'a str>,
    pub kind: Kind<'a>,
    pub reuse: Reuse,
    pub sent: u64,
    pub received: u64,
    /// From the request's last byte to the answer's first.
    pub wait: Micros,
    /// The shortest phase that took at least a round trip to the server.
    pub round_trip: Option<Micros>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind<'a> {
    /// To a URL that may be relative.
    Redirect(&'a str),
    StyleSheet,
    /// A document, a script or a script's data.
    Active,
    /// An image, a font or anything else that names nothing.
    Passive,
}

impl<'a> Exchange<'a> {
    /// `None` for an entry that had no answer, or that the browser answered itself.
    pub fn of(entry: &'a Entry, firefox: bool) -> Result<Option<Self>> {
        let request = entry.request.as_ref().context("it has no request")?;
        let url = request.url.as_deref().context("its request has no URL")?;
        let url = url.split_once('#').map_or(url, |(url, _)| url);
        let (Some(origin), Some(response)) = (origin(url), &entry.response) else {
            return Ok(None);
        };
        let Some(received) = received(entry, response, firefox) else { return Ok(None) };

        let started = entry.started_date_time.as_deref().context("it has no startedDateTime")?;
        let start = OffsetDateTime::parse(&started.replacen(' ', "T", 1), &Iso8601::DEFAULT)
            .ok()
            .with_context(|| {
            format!("{} is not an ISO 8601 time with a zone", quoted(started.as_bytes()))
        })?;
        let start = (start.unix_timestamp_nanos() / 1000) as i64;
        let timings = entry.timings.unwrap_or_default();
        // The others count TLS within `connect`.
        let tls = if firefox { timings.ssl } else { Number(None) };
        let setup = [timings.blocked, timings.dns, timings.connect, tls];
        let phases = setup.into_iter().chain([timings.send, timings.wait, timings.receive]);
        let duration = entry.time.0.unwrap_or_else(|| phases.filter_map(|phase| phase.0).sum());
        let round_trips = [timings.connect, timings.ssl, timings.wait].map(|phase| phase.0);
        Ok(Some(Self {
            page: entry.pageref.as_deref(),
            start,
            end: start.saturating_add_unsigned(micros(duration)),
            url,
            origin,
            referer: request.headers.get("referer"),
            kind: kind(response),
            reuse: reuse(&media_type(response)),
            sent: REQUEST_HEADER_BYTES.saturating_add(request.body_size.0.unwrap_or(0.0) as u64),
            received: received as u64,
            wait: timings.wait.0.map_or(0, micros),
            round_trip: round_trips.into_iter().flatten().map(micros).filter(|t| *t > 0).min(),
        }))
    }
}

/// `None` for `data:`, `blob:` and the other schemes that are no traffic.
fn origin(url: &str) -> Option<&str> {
    let (scheme, rest) = url.split_once("://")?;
    let host = rest.find(['/', '?']).unwrap_or(rest.len());
    matches!(scheme, "http" | "https" | "ws" | "wss").then(|| &url[..url.len() - rest.len() + host])
}

/// The answer's bytes on the network. `content.size` is never that: it is the unpacked size, and
/// is given in full for an answer from the cache.
fn received(entry: &Entry, response: &Response, firefox: bool) -> Option<f64> {
    let status = response.status.0.filter(|status| *status >= 100.0)?;
    if let Some(bytes) = response.transfer_size.0 {
        return (bytes > 0.0).then_some(bytes);
    }
    let headers = response.headers_size.0.filter(|bytes| *bytes > 0.0);
    let marked = entry.from_cache.is_string()
        || entry.from_cache == true
        || entry.fetch_type.as_ref().is_some_and(|kind| kind.ends_with("Cache"));
    // Firefox has no mark, but gives no size for headers that it did not receive.
    let unmarked = headers.is_none() && (firefox || entry.time.0 == Some(0.0));
    let stated = || response.headers.get("content-length")?.parse::<u32>().ok().map(f64::from);
    let body = if status == 304.0 { None } else { response.body_size.0.or_else(stated) };
    (!marked && !unmarked).then(|| headers.unwrap_or(ANSWER_HEADER_BYTES) + body.unwrap_or(0.0))
}

fn kind(response: &Response) -> Kind<'_> {
    let target = response.redirect_url.as_deref().filter(|target| !target.is_empty());
    let redirects = response.status.0.is_some_and(|status| (300.0..400.0).contains(&status));
    if let Some(target) = target.or(response.headers.get("location")).filter(|_| redirects) {
        return Kind::Redirect(target);
    }
    match media_type(response).as_str() {
        "text/css" => Kind::StyleSheet,
        "text/html" | "application/xhtml+xml" => Kind::Active,
        other if other.ends_with("script") || other.ends_with("json") => Kind::Active,
        _ => Kind::Passive,
    }
}

fn reuse(media: &str) -> Reuse {
    if ["script", "css", "font", "wasm"].iter().any(|word| media.contains(word)) {
        return Reuse::Mostly;
    }
    let is_media = ["image/", "audio/", "video/"].iter().any(|kind| media.starts_with(kind));
    if is_media { Reuse::Sometimes } else { Reuse::Never }
}

fn media_type(response: &Response) -> String {
    let media = response.content.as_ref().and_then(|content| content.mime_type.as_deref());
    media.unwrap_or_default().split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

fn micros(milliseconds: f64) -> Micros {
    (milliseconds * MILLISECOND as f64).round() as Micros
}
