//! Infers which answer named each request. A HAR file holds only their times and a few hints.

use std::collections::{BTreeSet, HashMap};

use atamaraw_proto::shaper::{Micros, SECOND};

use super::exchange::{Exchange, Kind};
use crate::pages::page::Request;

/// Requests that follow each other this closely, in microseconds, have one cause.
const SAME_CAUSE: i64 = 10_000;
/// A longer wait is a poll that the server holds open, or the recording's own congestion.
const LONGEST_THINK: Micros = 2 * SECOND;

/// Takes one load's exchanges in order of their start.
///
/// A request waits for the redirect that led to it, or for the style sheet in its `Referer`.
/// Otherwise it waits for the document, script or style sheet that had arrived last.
pub fn infer(load: &[Exchange]) -> Vec<Request> {
    let mut origins: HashMap<&str, (u32, Micros)> = HashMap::new();
    for exchange in load {
        let number = origins.len() as u32;
        let (_, round_trip) = origins.entry(exchange.origin).or_insert((number, Micros::MAX));
        *round_trip = exchange.round_trip.unwrap_or(Micros::MAX).min(*round_trip);
    }

    let mut redirects: HashMap<String, u32> = HashMap::new();
    let mut style_sheets: HashMap<&str, u32> = HashMap::new();
    // By the time at which each had arrived.
    let mut causes: BTreeSet<(i64, u32)> = BTreeSet::new();
    let mut last_guess: Option<(i64, u32)> = None;
    // The end of the first chain of redirects, which a browser reads while it still arrives.
    let mut document = 0;
    let mut requests = Vec::with_capacity(load.len());
    for (index, exchange) in (0..).zip(load) {
        let redirect = redirects.remove(exchange.url);
        let named = redirect.or_else(|| style_sheets.get(exchange.referer?).copied());
        let parent = named.or_else(|| {
            let shared = last_guess.filter(|(start, _)| exchange.start - start <= SAME_CAUSE);
            let latest = causes.range(..=(exchange.start, u32::MAX)).next_back().copied();
            let guess = shared.or(latest).map_or(document, |(_, cause)| cause);
            last_guess = (index > 0).then_some((exchange.start, guess));
            (index > 0).then_some(guess)
        });
        if redirect == Some(document) {
            document = index;
        }
        match exchange.kind {
            Kind::Redirect(target) => {
                let target = target.split_once('#').map_or(target, |(target, _)| target);
                let relative = target.starts_with('/') && !target.starts_with("//");
                let base = if relative { exchange.origin } else { "" };
                redirects.insert(format!("{base}{target}"), index);
            }
            Kind::StyleSheet => {
                style_sheets.insert(exchange.url, index);
                causes.insert((exchange.end, index));
            }
            Kind::Active => _ = causes.insert((exchange.end, index)),
            Kind::Passive => {}
        }

        let (origin, round_trip) = origins[exchange.origin];
        let known = parent.map_or(exchange.start, |parent| load[parent as usize].end);
        requests.push(Request {
            parent,
            delay: (exchange.start - known).max(0) as Micros,
            origin,
            sent: exchange.sent,
            received: exchange.received,
            think: exchange.wait.saturating_sub(round_trip).min(LONGEST_THINK),
            reuse: exchange.reuse,
        });
    }
    requests
}
