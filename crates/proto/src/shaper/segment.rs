//! The client's decisions within one segment, from its opening until it sleeps.

use std::collections::VecDeque;

use super::decider::{Decider, Decision};
use super::header::Command;
use super::parts::{Moment, View};
use super::plan::Plan;
use super::schedule::Schedule;
use super::units::{Micros, SECOND, next_tick};

#[derive(Clone, Debug)]
pub struct Segment {
    pub upstream: Schedule,
    /// The bridge's slots, as our commands imply them.
    downstream: Schedule,
    decider: Decider,
    phase: Phase,
    unsent: VecDeque<Command>,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    Shaping,
    /// A stop has been decided; `tick` is the next chance to resume.
    Cooling {
        tick: Micros,
        last_tick: Micros,
    },
    /// No decision is left, though the last heartbeat may be.
    Asleep {
        last_tick: Micros,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Continue,
    /// This is a safe time: the classifier should answer.
    Ask,
}

impl Segment {
    /// `backlog` is what waits as the link wakes, in frames.
    pub fn open(plan: &Plan, backlog: [u64; 2]) -> Self {
        let (mut decider, view) = (Decider::default(), &View { backlog, ..View::default() });
        let rates = decider.start(plan, view, 0);
        let mut segment = Self {
            upstream: Schedule::upstream(0, rates.up),
            downstream: Schedule::downstream(0, rates.down),
            decider,
            phase: Phase::Shaping,
            unsent: [Command::Open { interval: rates.down }].into(),
        };
        segment.note_slots(plan, view, 0);
        segment
    }

    /// Whether the segment is shaping with no stop decided.
    pub fn is_shaping_on(&self) -> bool {
        matches!(self.phase, Phase::Shaping)
    }

    /// The last heartbeat, or without cooling the last slot, once no decision is left.
    pub fn slept_after(&self) -> Option<Micros> {
        if let Phase::Asleep { last_tick } = self.phase { Some(last_tick) } else { None }
    }

    pub fn has_command(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn next_command(&mut self) -> Option<Command> {
        self.unsent.pop_front()
    }

    pub fn answer(&mut self, time: Micros, set: Option<usize>) -> bool {
        self.decider.answer(time, set)
    }

    /// From when safe times count.
    pub fn origin(&self) -> Micros {
        self.decider.origin()
    }

    pub fn switched_to(&self) -> Option<usize> {
        self.decider.switched_to()
    }

    pub fn trees_opened(&self) -> u32 {
        self.decider.trees_opened()
    }

    pub fn tracks_used(&self) -> u128 {
        self.decider.tracks_used()
    }

    pub fn next_decision(&self, plan: &Plan) -> Option<Micros> {
        match self.phase {
            Phase::Shaping => Some(self.decider.next_decision(plan)),
            Phase::Cooling { tick, .. } => Some(tick),
            Phase::Asleep { .. } => None,
        }
    }

    /// Makes the decision that is due at `time`. The upstream's earlier slots have been used.
    pub fn decide(&mut self, plan: &Plan, view: &View, time: Micros) -> Next {
        match self.phase {
            Phase::Shaping => return self.decide_while_shaping(plan, view, time),
            Phase::Cooling { last_tick, .. } if should_resume(plan, view, time, last_tick) => {
                self.resume(plan, view, time);
            }
            Phase::Cooling { last_tick, .. } if time < last_tick => {
                self.phase = Phase::Cooling { tick: time + SECOND, last_tick };
            }
            Phase::Cooling { last_tick, .. } | Phase::Asleep { last_tick } => {
                self.phase = Phase::Asleep { last_tick };
            }
        }
        Next::Continue
    }

    fn resume(&mut self, plan: &Plan, view: &View, tick: Micros) {
        let rates = self.decider.start(plan, view, tick);
        self.upstream = Schedule::upstream(tick, rates.up);
        self.downstream = Schedule::downstream(tick, rates.down);
        self.unsent.push_back(Command::Resume { at: tick, interval: rates.down });
        self.note_slots(plan, view, tick);
        self.phase = Phase::Shaping;
    }

    fn decide_while_shaping(&mut self, plan: &Plan, view: &View, time: Micros) -> Next {
        self.downstream.advance_past(time);
        let (upstream, downstream) = (&self.upstream, &self.downstream);
        let moment = Moment { time, lead: plan.lead, view, upstream, downstream };
        match self.decider.decide(plan, &moment) {
            None => {}
            Some(Decision::Ask) => return Next::Ask,
            Some(Decision::Rates { at, rates }) => {
                self.upstream.obey(Command::Rate { at, interval: rates.up });
                self.command(Command::Rate { at, interval: rates.down });
                self.note_slots(plan, view, time);
            }
            Some(Decision::Stop { at, multiple }) => {
                let downstream_stop = self.downstream.stop_time(at, multiple);
                let later_stop = downstream_stop.max(self.upstream.stop_time(at, multiple));
                if plan.cooling.is_none() {
                    self.stop(Command::Stop { at, multiple, last_tick: 0 });
                    self.phase = Phase::Asleep { last_tick: later_stop };
                    return Next::Continue;
                }
                // Both directions cool to one tick, or one would sleep while the other shaped.
                let last_tick = (later_stop / SECOND + Micros::from(plan.cooling.ticks)) * SECOND;
                self.stop(Command::Stop { at, multiple, last_tick });
                self.phase = Phase::Cooling { tick: next_tick(downstream_stop), last_tick };
            }
        }
        Next::Continue
    }

    fn note_slots(&mut self, plan: &Plan, view: &View, time: Micros) {
        let (upstream, downstream) = (&self.upstream, &self.downstream);
        self.decider
            .note_slots(plan, &Moment { time, lead: plan.lead, view, upstream, downstream });
    }

    fn stop(&mut self, stop: Command) {
        self.upstream.obey(stop);
        self.command(stop);
    }

    fn command(&mut self, command: Command) {
        self.downstream.obey(command);
        self.unsent.push_back(command);
    }
}

fn should_resume(plan: &Plan, view: &View, tick: Micros, last_tick: Micros) -> bool {
    // This tick's heartbeat takes one frame of ours; the bridge's report is already net of its.
    let backlog = view.backlog[0].saturating_sub(1).max(view.backlog[1]);
    let heartbeats_left = (last_tick - tick) / SECOND;
    let allowed = (tick / SECOND).is_multiple_of(plan.cooling.resume_every.into());
    (allowed || tick == last_tick) && backlog > heartbeats_left.min(plan.cooling.stragglers.into())
}
