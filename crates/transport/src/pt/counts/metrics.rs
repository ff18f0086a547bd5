//! A bridge's metrics, served on loopback in Prometheus's text format.
//!
//! Every local user can read them, so a request takes no reading of its own. It gets what the
//! bridge's ledger last published, in steps, and scraping more often learns nothing more.

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use prometheus_client::encoding::{EncodeMetric, MetricEncoder, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;

use super::stepped::Stepped;
use super::{Balance, FrameBytes, Statement, SteppedBytes};
use crate::link;
use crate::pt::listen;

/// Where to serve the metrics, which can only be on loopback.
#[derive(Clone, Copy)]
pub struct Address(SocketAddr);

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text.parse().map(|port: u16| SocketAddr::from(([127, 0, 0, 1], port)));
        let address = port.or_else(|_| text.parse()).ok();
        let local = address.filter(|address| address.ip().is_loopback());
        local.map(Self).ok_or("expected a port, or a loopback address and a port")
    }
}

/// The counts of callers who got no link. They load no page, so these are exact and current.
#[derive(Default)]
pub struct Rejections {
    /// Callers who finished no handshake.
    pub failed: AtomicU64,
    /// Clients whom a limit turned away.
    pub refused: AtomicU64,
}

/// Serves the metrics in the background.
pub(in crate::pt) fn serve(
    address: Address,
    rejections: Arc<Rejections>,
    published: watch::Receiver<Published>,
) -> Result<()> {
    // Scrapers must not use up the descriptors that clients need.
    let places = Arc::new(Semaphore::new(MAX_SCRAPERS));
    let bound = listen::serve(address.0, listen::Callers::Others, move |stream, _| {
        let place = places.clone().try_acquire_owned();
        let page = page(&published.borrow(), &rejections);
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(respond(request.uri().path(), &page)))
        });
        async move {
            let Ok(_place) = place else { return };
            let mut http = http1::Builder::new();
            let exchange = http.keep_alive(false).serve_connection(TokioIo::new(stream), service);
            let _ = timeout(SCRAPE_TIMEOUT, exchange).await;
        }
    });
    tracing::info!("serving metrics on port {}", bound.context("cannot serve metrics")?.port());
    Ok(())
}

/// The figures that a bridge's ledger publishes for its metrics.
#[derive(Default)]
pub(in crate::pt) struct Published {
    pub(super) reading: Reading,
    pub(super) statement: Statement,
}

/// What a bridge's links have done since its start.
#[derive(Clone, Copy, Default)]
pub(super) struct Reading {
    connections: u64,
    /// The bytes sent, and the bytes received.
    bytes: [FrameBytes; 2],
    late_frames: u64,
}

impl Reading {
    /// Takes an exact reading.
    pub fn of(links: &link::Bridge) -> Self {
        let (connections, meter) = (links.connections() as u64, links.meter());
        Self { connections, bytes: FrameBytes::of(&meter), late_frames: meter.late_frames() }
    }
}

/// A [`Reading`] that follows exact ones in steps.
pub(super) struct SteppedReading {
    bytes: [SteppedBytes; 2],
    late_frames: Stepped,
    shown: Reading,
}

impl SteppedReading {
    pub fn new() -> Self {
        let bytes = [SteppedBytes::new(), SteppedBytes::new()];
        Self { bytes, late_frames: Stepped::new(LATE_STEP), shown: Reading::default() }
    }

    pub fn follow(&mut self, exact: Reading) {
        self.shown = Reading {
            connections: exact.connections.next_multiple_of(CONNECTION_STEP),
            bytes: std::array::from_fn(|flow| self.bytes[flow].follow(exact.bytes[flow])),
            late_frames: self.late_frames.follow(exact.late_frames),
        };
    }

    pub fn shown(&self) -> Reading {
        self.shown
    }
}

fn respond(path: &str, page: &str) -> Response<String> {
    let (status, body) = match path {
        "/metrics" => (StatusCode::OK, page),
        _ => (StatusCode::NOT_FOUND, "The metrics are at /metrics.\n"),
    };
    let mut response = Response::new(body.to_owned());
    *response.status_mut() = status;
    let format = HeaderValue::from_static(prometheus_text::CONTENT_TYPE);
    response.headers_mut().insert(CONTENT_TYPE, format);
    response
}

fn page(Published { reading, statement }: &Published, rejections: &Rejections) -> String {
    let mut registry = Registry::with_prefix("atamaraw");
    let mut add = |kind, name: &str, help: &str, values| {
        registry.register(name, help, Samples { kind, values });
    };
    let one = |value| vec![(Labels::new(), value)];
    let each_way = |count: fn(&FrameBytes) -> u64| {
        let labels = ["sent", "received"].map(|way| label("direction", way));
        Vec::from_iter(labels.into_iter().zip(reading.bytes.iter().map(count)))
    };
    let (failed, refused) = (rejections.failed.load(Relaxed), rejections.refused.load(Relaxed));
    let (real, padding) = (each_way(|bytes| bytes.real), each_way(|bytes| bytes.padding));
    let version = vec![(label("version", env!("CARGO_PKG_VERSION")), 1)];
    add(Gauge, "connections", "Connected clients, rounded up", one(reading.connections));
    add(Counter, "failed_handshakes", "Callers who finished no handshake", one(failed));
    add(Counter, "refused_clients", "Clients whom a limit turned away", one(refused));
    add(Counter, "real_bytes", "Bytes carried for tor, in coarse steps", real);
    add(Counter, "padding_bytes", "All other bytes of frames, in coarse steps", padding);
    add(Counter, "late_frames", "Frames sent late, in coarse steps", one(reading.late_frames));
    add(Gauge, "build_info", "The version of the program", version);

    let lines = || statement.lines.iter().map(|line| (label("line", &line.name), line));
    for (scope, balances) in [
        ("month", vec![(Labels::new(), statement.month)]),
        ("day", vec![(Labels::new(), statement.day)]),
        ("line", lines().map(|(labels, line)| (labels, line.balance)).collect()),
    ] {
        for (name, help, figure) in FIGURES {
            let known =
                balances.iter().filter_map(|(labels, it)| Some((labels.clone(), figure(it)?)));
            add(Gauge, &format!("{scope}_{name}"), help, known.collect());
        }
    }
    let revoked = lines().map(|(labels, line)| (labels, line.revoked.into())).collect();
    add(Gauge, "line_revoked", "1 for a line that is revoked", revoked);

    let mut page = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_text::encode(&mut page, &registry);
    page
}

/// The values of one metric. Unlike the library's `Family`, it keeps them in order.
#[derive(Debug)]
struct Samples {
    kind: MetricType,
    values: Vec<(Labels, u64)>,
}

impl EncodeMetric for Samples {
    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        self.values.iter().try_for_each(|(labels, value)| match self.kind {
            Counter => ConstCounter::new(*value).encode(encoder.encode_family(labels)?),
            _ => ConstGauge::new(*value).encode(encoder.encode_family(labels)?),
        })
    }

    fn metric_type(&self) -> MetricType {
        self.kind
    }
}

type Labels = Vec<(&'static str, String)>;

fn label(name: &'static str, value: &str) -> Labels {
    vec![(name, value.to_owned())]
}

type Figure = fn(&Balance) -> Option<u64>;

const FIGURES: [(&str, &str, Figure); 4] = [
    ("used_bytes", "Bytes both ways with their headers, in coarse steps", |it| Some(it.used_bytes)),
    ("limit_bytes", "The limit on them, if there is one", |it| it.limit_bytes),
    ("reset_timestamp_seconds", "When the count starts again", |it| Some(it.resets_at)),
    ("forecast_bytes", "The count by then, at the pace so far", |it| Some(it.forecast_bytes)),
];

/// Clients are rounded up as in tor's own statistics of a bridge's users.
const CONNECTION_STEP: u64 = 8;
const LATE_STEP: u64 = 10_000;
const MAX_SCRAPERS: usize = 4;
const SCRAPE_TIMEOUT: Duration = Duration::from_secs(10);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pt::counts::STEP;

    const SENT: &str = r#"{direction="sent"}"#;
    const RECEIVED: &str = r#"{direction="received"}"#;

    #[test]
    fn every_count_of_a_reading_is_coarse_and_under_its_own_name() {
        let steps =
            |real, padding| FrameBytes { real: real * STEP + 1, padding: padding * STEP + 1 };
        let exact =
            Reading { connections: 9, bytes: [steps(2, 4), steps(6, 8)], late_frames: 30_001 };
        let mut reading = SteppedReading::new();
        reading.follow(exact);
        let published = Published { reading: reading.shown(), ..Published::default() };
        let page = page(&published, &Rejections::default());
        for (name, step, steps) in [
            ("connections".to_owned(), 8, 2..=2),
            (format!("real_bytes_total{SENT}"), STEP, 2..=3),
            (format!("padding_bytes_total{SENT}"), STEP, 4..=5),
            (format!("real_bytes_total{RECEIVED}"), STEP, 6..=7),
            (format!("padding_bytes_total{RECEIVED}"), STEP, 8..=9),
            ("late_frames_total".to_owned(), LATE_STEP, 3..=4),
        ] {
            let mut lines = steps.map(|steps| format!("\natamaraw_{name} {}\n", steps * step));
            assert!(lines.any(|line| page.contains(&line)), "{name}: {page}");
        }
    }
}
