//! One end of a tunnel: the timers, the queue and the blocking that Maybenot asks its host to keep.

use std::collections::VecDeque;

use atamaraw_proto::shaper::Micros;
use maybenot::{Framework, Machine, MachineId, Timer, TriggerAction, TriggerEvent};
use rand_xoshiro::Xoshiro256StarStar;
use rand_xoshiro::rand_core::SeedableRng;

use super::Side;
use super::clock::Time;

pub struct End<'a> {
    framework: Framework<&'a [Machine], Xoshiro256StarStar, Time>,
    /// For each machine, what it has scheduled and when.
    actions: Vec<(Micros, Option<TriggerAction<Time>>)>,
    /// For each machine, when its own timer ends.
    timers: Vec<Micros>,
    /// The machines that are yet to be told that their timer has begun.
    begun: VecDeque<MachineId>,
    block: Option<Block>,
    /// Whether each waiting packet holds data.
    queue: VecDeque<bool>,
    events_left: u64,
}

#[derive(Clone, Copy)]
struct Block {
    until: Micros,
    may_be_bypassed: bool,
}

/// Counts the packets that are new to an end at one instant.
#[derive(Clone, Copy, Default)]
pub struct Input {
    pub offered: u64,
    pub data_received: u64,
    pub padding_received: u64,
}

impl<'a> End<'a> {
    /// Gives up after `most_events`, since a machine can loop without time passing.
    pub fn new(side: &'a Side, now: Micros, seed: u64, most_events: u64) -> Self {
        let Side { machines, max_padding_share, max_blocking_share } = side;
        let chance = Xoshiro256StarStar::seed_from_u64(seed);
        let framework = Framework::new(
            &machines[..],
            *max_padding_share,
            *max_blocking_share,
            Time(now),
            chance,
        );
        Self {
            framework: framework.expect("machines are checked as they are made or read"),
            actions: vec![(NEVER, None); machines.len()],
            timers: vec![NEVER; machines.len()],
            begun: VecDeque::new(),
            block: None,
            queue: VecDeque::new(),
            events_left: most_events,
        }
    }

    /// Hands over to another end the data that still waits here.
    pub fn replace(&mut self, mut other: Self) {
        other.queue.extend(self.queue.iter().filter(|is_data| **is_data));
        *self = other;
    }

    pub fn has_given_up(&self) -> bool {
        self.events_left == 0
    }

    /// Does all that is due, and returns when more will be. `send` is told whether each packet that
    /// leaves holds data. Things that coincide take their turns as in Maybenot's own simulator.
    pub fn run(&mut self, now: Micros, mut input: Input, send: &mut impl FnMut(bool)) -> Micros {
        let mut undecrypted = input.data_received + input.padding_received;
        while !self.has_given_up() {
            let event = if self.block.take_if(|block| block.until <= now).is_some() {
                TriggerEvent::BlockingEnd
            } else if let Some(is_data) = self.queue.pop_front_if(|_| self.block.is_none()) {
                send(is_data);
                TriggerEvent::TunnelSent
            } else if take_one(&mut input.offered) {
                self.queue.push_back(true);
                TriggerEvent::NormalSent
            } else if take_one(&mut undecrypted) {
                TriggerEvent::TunnelRecv
            } else if take_one(&mut input.data_received) {
                TriggerEvent::NormalRecv
            } else if take_one(&mut input.padding_received) {
                TriggerEvent::PaddingRecv
            } else if let Some(machine) = self.begun.pop_front() {
                TriggerEvent::TimerBegin { machine }
            } else if let Some(index) = self.timers.iter().position(|&end| end <= now) {
                self.timers[index] = NEVER;
                TriggerEvent::TimerEnd { machine: MachineId::from_raw(index) }
            } else if let Some(action) = self.take_action(now) {
                self.act(action, now, send);
                continue;
            } else {
                break;
            };
            self.trigger(event, now);
        }
        let due = self.actions.iter().map(|(time, _)| time).chain(&self.timers).copied();
        due.fold(self.block.map_or(NEVER, |block| block.until), Micros::min)
    }

    fn take_action(&mut self, now: Micros) -> Option<TriggerAction<Time>> {
        let due = self.actions.iter_mut().find(|(time, _)| *time <= now)?;
        std::mem::replace(due, (NEVER, None)).1
    }

    fn act(&mut self, action: TriggerAction<Time>, now: Micros, send: &mut impl FnMut(bool)) {
        match action {
            TriggerAction::SendPadding { bypass, replace, machine, .. } => {
                self.trigger(TriggerEvent::PaddingSent { machine }, now);
                if bypass && self.block.is_some_and(|block| block.may_be_bypassed) {
                    send(self.queue.pop_front_if(|_| replace).unwrap_or(false));
                    self.trigger(TriggerEvent::TunnelSent, now);
                } else if !replace || self.queue.is_empty() {
                    self.queue.push_back(false);
                }
            }
            TriggerAction::BlockOutgoing { duration, bypass, replace, machine, .. } => {
                let until = now + duration.0;
                if replace || self.block.is_none_or(|block| until > block.until) {
                    self.block = Some(Block { until, may_be_bypassed: bypass });
                }
                self.trigger(TriggerEvent::BlockingBegin { machine }, now);
            }
            _ => unreachable!("only padding and blocking are scheduled"),
        }
    }

    fn trigger(&mut self, event: TriggerEvent, now: Micros) {
        self.events_left = self.events_left.saturating_sub(1);
        for action in self.framework.trigger_events(&[event], Time(now)) {
            match *action {
                TriggerAction::SendPadding { timeout, machine, .. }
                | TriggerAction::BlockOutgoing { timeout, machine, .. } => {
                    self.actions[machine.into_raw()] = (now + timeout.0, Some(action.clone()));
                }
                TriggerAction::UpdateTimer { duration, replace, machine } => {
                    let (timer, end) = (&mut self.timers[machine.into_raw()], now + duration.0);
                    if replace || end > if *timer == NEVER { now } else { *timer } {
                        *timer = end;
                        self.begun.push_back(machine);
                    }
                }
                TriggerAction::Cancel { machine, timer } => {
                    if timer != Timer::Internal {
                        self.actions[machine.into_raw()] = (NEVER, None);
                    }
                    if timer != Timer::Action {
                        self.timers[machine.into_raw()] = NEVER;
                    }
                }
            }
        }
    }
}

fn take_one(count: &mut u64) -> bool {
    count.checked_sub(1).map(|rest| *count = rest).is_some()
}

pub const NEVER: Micros = Micros::MAX;
