//! What one entry of a HAR file put on the network, if anything.

use anyhow::{Context, Result, anyhow};
use atamaraw_profile::shown::quoted;
use atamaraw_proto::shaper::{MILLISECOND, Micros};
use time::format_description::well_known::Iso8601;
use time::{OffsetDateTime, PrimitiveDateTime};

use super::schema::{Entry, Number, Response};
use super::size::{Body, received};
use crate::pages::page::{REQUEST_HEADER_BYTES, Reuse};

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
    pub body: Body,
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
    pub fn of(entry: &'a Entry, firefox: Option<u32>) -> Result<Option<Self>> {
        let request = entry.request.as_ref().context("it has no request")?;
        let url = request.url.as_deref().context("its request has no URL")?;
        let url = url.split_once('#').map_or(url, |(url, _)| url);
        let (Some(origin), Some(response)) = (origin(url), &entry.response) else {
            return Ok(None);
        };
        let media = media_type(response);
        let Some((received, body)) = received(entry, response, &media, firefox) else {
            return Ok(None);
        };

        let started = entry.started_date_time.as_deref().context("it has no startedDateTime")?;
        let iso = started.replacen(' ', "T", 1);
        // Only differences of time are used, so any zone will do where there is none.
        let start = OffsetDateTime::parse(&iso, &Iso8601::DEFAULT)
            .or_else(|_| {
                PrimitiveDateTime::parse(&iso, &Iso8601::DEFAULT).map(|it| it.assume_utc())
            })
            .map_err(|_| anyhow!("{} is not an ISO 8601 time", quoted(started.as_bytes())))?;
        let start = (start.unix_timestamp_nanos() / 1000) as i64;
        let timings = entry.timings.unwrap_or_default();
        // The others count TLS within `connect`.
        let tls = if firefox.is_some() { timings.ssl } else { Number(None) };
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
            kind: kind(response, &media),
            reuse: reuse(&media),
            sent: REQUEST_HEADER_BYTES.saturating_add(request.body_size.0.unwrap_or(0.0) as u64),
            received: received as u64,
            body,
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

fn kind<'a>(response: &'a Response, media: &str) -> Kind<'a> {
    let target = response.redirect_url.as_deref().filter(|target| !target.is_empty());
    let redirects = response.status.0.is_some_and(|status| (300.0..400.0).contains(&status));
    if let Some(target) = target.or(response.headers.get("location")).filter(|_| redirects) {
        return Kind::Redirect(target);
    }
    match media {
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
