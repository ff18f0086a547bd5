//! A bridge's metrics, served on loopback in Prometheus's text format.

use std::convert::Infallible;
use std::fmt::Write;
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
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

use super::coarse::Coarse;
use super::{Bytes, PERIOD, STEP};
use crate::link;
use crate::pt::accounting::{Balance, Statement};
use crate::pt::listen;

/// An address on loopback.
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

/// Callers who got no link. They load no page, so these counts are exact and current.
#[derive(Default)]
pub struct Rejections {
    pub failed: AtomicU64,
    pub refused: AtomicU64,
}

/// Serves in the background.
pub fn serve(
    address: Address,
    links: link::Bridge,
    rejections: Arc<Rejections>,
    statement: watch::Receiver<Statement>,
) -> Result<()> {
    let meter = links.meter();
    let readings = readings(PERIOD, move || Reading {
        connections: links.connections() as u64,
        bytes: Bytes::of(&meter),
        late_frames: meter.late_frames(),
    });
    // Scrapers must not use up the descriptors that clients need.
    let places = Arc::new(Semaphore::new(MAX_SCRAPERS));
    let bound = listen::serve(address.0, listen::Callers::Others, move |stream, _| {
        let place = places.clone().try_acquire_owned();
        let page = page(&readings.borrow(), &rejections, &statement.borrow());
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

#[derive(Clone, Copy, Default)]
struct Reading {
    connections: u64,
    bytes: [Bytes; 2],
    late_frames: u64,
}

/// Only the clock takes a reading, so scraping more often learns nothing more.
fn readings(
    period: Duration,
    exact: impl Fn() -> Reading + Send + 'static,
) -> watch::Receiver<Reading> {
    let (latest, readings) = watch::channel(Reading::default());
    let mut bytes = [(); 2].map(|()| (Coarse::new(STEP), Coarse::new(STEP)));
    let mut late_frames = Coarse::new(LATE_STEP);
    tokio::spawn(async move {
        loop {
            sleep(period).await;
            let mut reading = exact();
            reading.connections = reading.connections.next_multiple_of(CONNECTION_STEP);
            reading.late_frames = late_frames.follow(reading.late_frames);
            for (flow, (real, padding)) in reading.bytes.iter_mut().zip(&mut bytes) {
                *flow =
                    Bytes { real: real.follow(flow.real), padding: padding.follow(flow.padding) };
            }
            latest.send_replace(reading);
        }
    });
    readings
}

fn respond(path: &str, page: &str) -> Response<String> {
    let (status, body) = match path {
        "/metrics" => (StatusCode::OK, page),
        _ => (StatusCode::NOT_FOUND, "The metrics are at /metrics.\n"),
    };
    let mut response = Response::new(body.to_owned());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(TEXT_FORMAT));
    response
}

fn page(reading: &Reading, rejections: &Rejections, statement: &Statement) -> String {
    let mut page = String::new();
    let mut add = |name: &str, help: &str, samples: &[(&str, u64)]| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(page, "# HELP atamaraw_{name} {help}\n# TYPE atamaraw_{name} {kind}");
        for (labels, value) in samples {
            let _ = writeln!(page, "atamaraw_{name}{labels} {value}");
        }
    };
    let [sent, received] = reading.bytes;
    let (failed, refused) = (rejections.failed.load(Relaxed), rejections.refused.load(Relaxed));
    add("connections", "Connected clients, rounded up.", &[("", reading.connections)]);
    add("failed_handshakes_total", "Callers who finished no handshake.", &[("", failed)]);
    add("refused_clients_total", "Clients whom a limit turned away.", &[("", refused)]);
    add(
        "real_bytes_total",
        "Bytes carried for tor, in coarse steps.",
        &[(SENT, sent.real), (RECEIVED, received.real)],
    );
    add(
        "padding_bytes_total",
        "All other bytes of frames, in coarse steps.",
        &[(SENT, sent.padding), (RECEIVED, received.padding)],
    );
    add("late_frames_total", "Frames sent late, in coarse steps.", &[("", reading.late_frames)]);
    let version = format!(r#"{{version="{}"}}"#, env!("CARGO_PKG_VERSION"));
    add("build_info", "The version of the program.", &[(&version, 1)]);

    let labels: Vec<_> =
        statement.lines.iter().map(|line| format!(r#"{{line="{}"}}"#, line.name)).collect();
    let lines = || labels.iter().map(String::as_str).zip(&statement.lines);
    for (scope, balances) in [
        ("month", vec![("", statement.month)]),
        ("day", vec![("", statement.day)]),
        ("line", lines().map(|(label, line)| (label, line.balance)).collect()),
    ] {
        for (name, help, figure) in FIGURES {
            let known =
                balances.iter().filter_map(|(label, balance)| Some((*label, figure(balance)?)));
            add(&format!("{scope}_{name}"), help, &known.collect::<Vec<_>>());
        }
    }
    let revoked: Vec<_> = lines().map(|(label, line)| (label, line.revoked.into())).collect();
    add("line_revoked", "1 for a line that is revoked.", &revoked);
    page
}

type Figure = fn(&Balance) -> Option<u64>;

const FIGURES: [(&str, &str, Figure); 4] = [
    ("used_bytes", "Bytes both ways with their headers, in coarse steps.", |it| {
        Some(it.used_bytes)
    }),
    ("limit_bytes", "The limit on them, if there is one.", |it| it.limit_bytes),
    ("reset_timestamp_seconds", "When the count starts again.", |it| Some(it.resets_at)),
    ("forecast_bytes", "The count by then, at the pace so far.", |it| Some(it.forecast_bytes)),
];
const SENT: &str = r#"{direction="sent"}"#;
const RECEIVED: &str = r#"{direction="received"}"#;
const TEXT_FORMAT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// As in tor's own statistics of a bridge's users.
const CONNECTION_STEP: u64 = 8;
const LATE_STEP: u64 = 10_000;
const MAX_SCRAPERS: usize = 4;
const SCRAPE_TIMEOUT: Duration = Duration::from_secs(10);

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn every_count_of_a_reading_is_coarse_and_under_its_own_name() {
        let steps = |real, padding| Bytes { real: real * STEP + 1, padding: padding * STEP + 1 };
        let exact =
            Reading { connections: 9, bytes: [steps(2, 4), steps(6, 8)], late_frames: 30_001 };
        let mut readings = readings(Duration::from_millis(1), move || exact);
        readings.changed().await.unwrap();
        let page = page(&readings.borrow(), &Rejections::default(), &Statement::default());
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
