//! Remembers how a client fares with each of its bridges, for `atamaraw status`.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::report::LinkState;
use crate::link::Pulse;

/// The connections that tor has asked for.
#[derive(Default)]
pub struct Health {
    /// Those that have not ended, by their numbers. One that is still connecting has no pulse.
    open: BTreeMap<u64, (SocketAddr, Option<Pulse>)>,
    next_number: u64,
    /// How the latest connection to each bridge ended, oldest first.
    ended: Vec<(SocketAddr, Option<String>)>,
}

impl Health {
    /// Notes an attempt, and returns its number.
    pub fn begin(&mut self, bridge: SocketAddr) -> u64 {
        self.next_number += 1;
        self.open.insert(self.next_number, (bridge, None));
        self.next_number
    }

    /// Notes that the attempt has become a link.
    pub fn link(&mut self, number: u64, bridge: SocketAddr, pulse: Pulse) {
        self.open.insert(number, (bridge, Some(pulse)));
        self.ended.retain(|(other, _)| *other != bridge);
    }

    /// Notes the end of the attempt or the link, with its cause unless it was orderly.
    pub fn end(&mut self, number: u64, failure: Option<String>) {
        let Some((bridge, _)) = self.open.remove(&number) else { return };
        self.ended.retain(|(other, _)| *other != bridge);
        self.ended.push((bridge, failure));
        self.ended.drain(..self.ended.len().saturating_sub(BRIDGES_KEPT));
    }

    pub fn links(&self) -> usize {
        self.open.values().filter(|(_, pulse)| pulse.is_some()).count()
    }

    pub fn latest_failure(&self) -> Option<String> {
        self.ended.last()?.1.clone()
    }

    /// A link counts for more than a failure, and a failure for more than the next attempt.
    pub fn states(&self) -> BTreeMap<SocketAddr, LinkState> {
        let ended = self.ended.iter().map(|(bridge, failure)| {
            (*bridge, failure.clone().map_or(LinkState::Closed, LinkState::Failed))
        });
        let mut states = BTreeMap::from_iter(ended);
        for (bridge, pulse) in self.open.values() {
            let state = states.entry(*bridge).or_insert(LinkState::Closed);
            *state = match (pulse, &*state) {
                (Some(pulse), _) if pulse.is_beating() => LinkState::Up,
                (Some(_), known) if *known != LinkState::Up => LinkState::Silent,
                (None, LinkState::Closed) => LinkState::Connecting,
                (_, known) => known.clone(),
            };
        }
        states
    }
}

/// Any local program can name a bridge, so the list has an end.
const BRIDGES_KEPT: usize = 256;
