//! A client and a bridge that run machines, on the link that an unshaped load has. A packet is a cell.

use std::collections::VecDeque;

use atamaraw_proto::shaper::{Direction, Micros};

use super::Machines;
use super::end::{End, Input, NEVER};
use crate::pages::Access;
use crate::trace::Traffic;
use crate::trace::format::Frame;

/// Pairs are the client's and the bridge's.
pub struct Tunnel<'a> {
    access: Access,
    ends: [End<'a>; 2],
    /// When each next has anything to do.
    wake: [Micros; 2],
    offered: [u64; 2],
    delivered: [u64; 2],
    /// What each has sent, with when it arrives and whether it holds data.
    crossing: [VecDeque<(Micros, bool)>; 2],
    /// When all that each has sent will have passed the bottleneck.
    passed_at: [Micros; 2],
}

impl<'a> Tunnel<'a> {
    /// Either end gives up after `most_events`.
    pub fn new(machines: &'a Machines, access: Access, seed: u64, most_events: u64) -> Self {
        let ([wake, offered, delivered, passed_at], crossing) = Default::default();
        let ends = ends(machines, 0, seed, most_events);
        Self { access, ends, wake, offered, delivered, crossing, passed_at }
    }

    /// From `now`, which no step has passed, both ends run these machines instead.
    pub fn restart(&mut self, machines: &'a Machines, now: Micros, seed: u64, most_events: u64) {
        let fresh = ends(machines, now, seed, most_events);
        self.ends.iter_mut().zip(fresh).for_each(|(end, fresh)| end.replace(fresh));
        self.wake = [now; 2];
    }

    pub fn has_given_up(&self) -> bool {
        self.ends.iter().any(End::has_given_up)
    }

    /// Runs whichever end is next, and passes `observe` what it sends. Returns false if neither has
    /// work until after `last`, or one has given up.
    pub fn step(
        &mut self,
        traffic: &mut impl Traffic,
        last: Micros,
        observe: &mut impl FnMut(Frame),
    ) -> bool {
        let own = usize::from(self.wake[1] < self.wake[0]);
        let (now, other, direction) = (self.wake[own], 1 - own, Direction::BOTH[own]);
        if now > last || now == NEVER || self.has_given_up() {
            return false;
        }
        let mut input = Input::default();
        while let Some((_, is_data)) = self.crossing[other].pop_front_if(|(time, _)| *time <= now) {
            *if is_data { &mut input.data_received } else { &mut input.padding_received } += 1;
        }
        self.delivered[own] += input.data_received;
        let offered = traffic.offered(direction, now, self.delivered[own]);
        input.offered = offered - std::mem::replace(&mut self.offered[own], offered);

        let due = self.ends[own].run(now, input, &mut |real| {
            observe(Frame { time: now, direction, real });
            let arrival = self.access.cross(direction, now, &mut self.passed_at[own]);
            self.crossing[own].push_back((arrival, real));
            self.wake[other] = self.wake[other].min(arrival);
        });
        let arrival = self.crossing[other].front().map_or(NEVER, |(time, _)| *time);
        self.wake[own] = due.min(arrival).min(traffic.next_offer(direction).unwrap_or(NEVER));
        true
    }
}

fn ends(machines: &Machines, now: Micros, seed: u64, most_events: u64) -> [End<'_>; 2] {
    [0, 1].map(|side| End::new(&machines[side], now, seed.wrapping_add(side as u64), most_events))
}
