//! A session as the traffic of a simulated link.

use atamaraw_proto::shaper::{Direction, Micros};

use super::browsing::Browsing;
use super::circuit::CELL_BYTES;
use super::session::Session;
use crate::trace::Traffic;

/// Offers what the browser and the servers send, in answer to what the link has delivered.
pub struct ClosedLoop<'a> {
    browsing: Browsing<'a>,
    now: Micros,
    /// Up and down, as is `delivered`.
    offered: [u64; 2],
    delivered: [u64; 2],
    /// The sum over cells of their time between being offered and delivered.
    in_link: u128,
}

impl<'a> ClosedLoop<'a> {
    pub fn new(session: Session<'a>) -> Self {
        Self {
            browsing: Browsing::new(session),
            now: 0,
            offered: [0; 2],
            delivered: [0; 2],
            in_link: 0,
        }
    }

    /// When the browser had the latest page's last answer.
    pub fn finished_at(&self) -> Option<Micros> {
        self.browsing.loads().last().map(|load| load.end)
    }

    pub fn browsing(&self) -> &Browsing<'a> {
        &self.browsing
    }

    /// The sum over cells of how long each took to be delivered, beyond `crossing`.
    pub(super) fn delay(&self, crossing: Micros) -> u128 {
        self.in_link.saturating_sub(u128::from(crossing) * both_ways(self.offered))
    }
}

impl Traffic for ClosedLoop<'_> {
    const CELL_BYTES: usize = CELL_BYTES as usize;

    fn offered(&mut self, direction: Direction, now: Micros, delivered: u64) -> u64 {
        let waiting = both_ways(self.offered) - both_ways(self.delivered);
        self.in_link += waiting * u128::from(now - self.now);
        self.now = now;
        self.delivered[1 - direction as usize] = delivered;
        self.offered = self.browsing.step(now, self.delivered);
        self.offered[direction as usize]
    }

    fn next_offer(&self, _: Direction) -> Option<Micros> {
        self.browsing.next_event()
    }
}

fn both_ways([up, down]: [u64; 2]) -> u128 {
    u128::from(up + down)
}
