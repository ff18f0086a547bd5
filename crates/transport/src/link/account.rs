//! Charges one link's bytes to each allowance that it falls under.

use std::future::pending;
use std::net::IpAddr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use atamaraw_proto::shaper::{Micros, SECOND, record_len};
use atamaraw_proto::wire::{HANDSHAKE_LEN, Quota, Renewal};
use tokio::net::TcpStream;

use super::allowance::Allowance;
use super::budget::Budget;
use super::clock::{clock, unix_time};
use super::lines::Line;
use super::sockets::peer_of;
use crate::platform;

/// The allowances of one link, and the bytes that it has used.
#[derive(Default)]
pub struct Account {
    allowances: Vec<(Quota, Arc<Allowance>)>,
    /// The allowance that an open path may pass by only so much: a line's own, or a client's cap.
    own: Option<Arc<Allowance>>,
    line: Option<Arc<Line>>,
    links_of_line: Arc<()>,
    record_bytes: AtomicU64,
    /// A client counts them only against a cap.
    headers: Option<Mutex<Headers>>,
}

/// The bytes that TCP and IP have added so far.
struct Headers {
    ip_header_bytes: u64,
    segments: u32,
    bytes: u64,
    charged: u64,
    next_reading: Micros,
}

impl Account {
    pub fn of_client(cap: Arc<Allowance>, peer: IpAddr) -> Self {
        Self {
            allowances: vec![(Quota::Month, cap.clone())],
            own: Some(cap),
            headers: Some(Headers::new(peer).into()),
            ..Self::default()
        }
    }

    pub fn of_bridge(budget: &Budget, line: Arc<Line>, peer: IpAddr) -> Self {
        let allowances = vec![
            (Quota::Day, budget.day.clone()),
            (Quota::Line, line.allowance.clone()),
            (Quota::Month, budget.month.clone()),
        ];
        Self {
            allowances,
            own: Some(line.allowance.clone()),
            links_of_line: line.links.clone(),
            line: Some(line),
            headers: Some(Headers::new(peer).into()),
            ..Self::default()
        }
    }

    pub fn is_spent(&self) -> bool {
        self.spent().next().is_some()
    }

    /// Whether open paths have run too far past the line's limit or the client's cap. Ask `is_spent` first.
    pub fn is_overdrawn(&self) -> bool {
        self.own.as_ref().is_some_and(|own| own.excess() >= OVERDRAFT)
    }

    pub fn is_of(&self, line: &Line) -> bool {
        Arc::ptr_eq(&self.links_of_line, &line.links)
    }

    /// With this one.
    pub fn links_of_line(&self) -> usize {
        Arc::strong_count(&self.links_of_line) - 1
    }

    /// When the last of the spent allowances starts again.
    pub fn renewal(&self) -> Option<Renewal> {
        let renewal = |(quota, spent): &(_, Arc<Allowance>)| Renewal {
            quota: *quota,
            at: spent.usage(unix_time()).resets_at,
        };
        self.spent().map(renewal).max_by_key(|renewal| renewal.at)
    }

    /// Counts one record, in either direction.
    pub fn charge(&self, wire_bytes: usize) {
        self.record_bytes.fetch_add(wire_bytes as u64, Relaxed);
        self.charge_all(wire_bytes as u64);
    }

    /// Asks the kernel, but at most once a second. It is not for the pacing path.
    pub fn charge_headers(&self, socket: &TcpStream) {
        self.read_headers(socket, false);
    }

    /// The same, just before the socket is closed.
    pub fn close(&self, socket: &TcpStream) {
        self.read_headers(socket, true);
    }

    /// Counts the handshake and the receipts on a new connection, and from now on its headers.
    pub fn resume(&self, socket: &TcpStream) {
        self.record_bytes.store(0, Relaxed);
        self.charge(2 * (HANDSHAKE_LEN + record_len(1)));
        if let Some(headers) = &self.headers {
            *headers.lock().unwrap_or_else(PoisonError::into_inner) = Headers::new(peer_of(socket));
        }
    }

    pub async fn revoked(&self) {
        match &self.line {
            Some(line) => line.revoked().await,
            None => pending().await,
        }
    }

    fn spent(&self) -> impl Iterator<Item = &(Quota, Arc<Allowance>)> {
        let now = if self.allowances.is_empty() { 0 } else { unix_time() };
        self.allowances.iter().filter(move |(_, allowance)| allowance.is_spent(|| now))
    }

    fn read_headers(&self, socket: &TcpStream, is_closing: bool) {
        let Some(headers) = &self.headers else { return };
        let (mut headers, now) = (headers.lock().unwrap_or_else(PoisonError::into_inner), clock());
        if is_closing || now >= headers.next_reading {
            let estimate = || self.record_bytes.load(Relaxed) / ESTIMATED_PART;
            let total =
                headers.read(socket, is_closing).unwrap_or_else(estimate).max(headers.charged);
            self.charge_all(total - headers.charged);
            (headers.charged, headers.next_reading) = (total, now + SECOND);
        }
    }

    fn charge_all(&self, bytes: u64) {
        self.allowances.iter().for_each(|(_, allowance)| allowance.charge(bytes));
    }
}

impl Headers {
    fn new(peer: IpAddr) -> Self {
        let ip_header_bytes = if peer.to_canonical().is_ipv4() { 20 } else { 40 };
        Self { ip_header_bytes, segments: 0, bytes: 0, charged: 0, next_reading: 0 }
    }

    /// With what was sent twice. `None` where the kernel does not say.
    fn read(&mut self, socket: &TcpStream, is_closing: bool) -> Option<u64> {
        let counts = platform::tcp_counts(socket)?;
        let each = self.ip_header_bytes + counts.header_bytes;
        self.bytes += u64::from(counts.segments.wrapping_sub(self.segments)) * each;
        self.segments = counts.segments;
        let unseen = if is_closing { UNSEEN_SEGMENTS * each } else { 0 };
        Some(self.bytes + unseen + counts.retransmitted_bytes)
    }
}

/// All the bytes of a caller, but for what was said to it, where the kernel counts them.
pub fn strangers_bytes(socket: &TcpStream, peer: IpAddr) -> u64 {
    let received = platform::tcp_counts(socket).map_or(0, |counts| counts.received_bytes);
    received + Headers::new(peer).read(socket, true).unwrap_or(0)
}

/// Several heavy pages, with their padding.
const OVERDRAFT: u64 = 100_000_000;
/// The SYN-ACK, which the listener sends, and the two that follow the close.
const UNSEEN_SEGMENTS: u64 = 3;
/// Headers add about an eighth to single frames.
const ESTIMATED_PART: u64 = 8;
