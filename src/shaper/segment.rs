//! The client's decisions within one segment, from its opening until it sleeps.

use std::collections::VecDeque;

use super::course::{Chart, Decision, Pilot, View};
use super::header::Command;
use super::lane::Lane;
use super::plan::Plan;
use super::units::{Micros, SECOND, next_tick};

#[derive(Clone, Debug)]
pub struct Segment {
    pub upstream: Lane,
    /// The bridge's slots, as our commands imply them.
    downstream: Lane,
    pilot: Pilot,
    phase: Phase,
    unsent: VecDeque<Command>,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    Steered,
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
    pub fn open(plan: &Plan) -> Self {
        let mut pilot = Pilot::default();
        let rates = pilot.start(chart(plan), &View::default(), 0);
        let downstream = Lane::downstream(0, rates.down);
        pilot.aim(chart(plan), &downstream, 0);
        Self {
            upstream: Lane::upstream(0, rates.up),
            downstream,
            pilot,
            phase: Phase::Steered,
            unsent: [Command::Open { interval: rates.down }].into(),
        }
    }

    /// Whether the segment is shaping with no stop decided.
    pub fn is_steered(&self) -> bool {
        matches!(self.phase, Phase::Steered)
    }

    /// The last heartbeat, once no decision is left.
    pub fn slept_after(&self) -> Option<Micros> {
        if let Phase::Asleep { last_tick } = self.phase { Some(last_tick) } else { None }
    }

    pub fn next_command(&mut self) -> Option<Command> {
        self.unsent.pop_front()
    }

    pub fn answer(&mut self, safe_time: Micros, set: Option<usize>) -> bool {
        self.pilot.tamaraw.answer(safe_time, set)
    }

    pub fn switched_to(&self) -> Option<usize> {
        self.pilot.tamaraw.switched_to()
    }

    pub fn tracks_used(&self) -> u128 {
        self.pilot.staged.tracks_used
    }

    pub fn next_decision(&self, plan: &Plan) -> Option<Micros> {
        match self.phase {
            Phase::Steered => Some(self.pilot.next_decision(chart(plan))),
            Phase::Cooling { tick, .. } => Some(tick),
            Phase::Asleep { .. } => None,
        }
    }

    /// Makes the decision that is due at `time`. The upstream's earlier slots have been used.
    pub fn decide(&mut self, plan: &Plan, view: &View, time: Micros) -> Next {
        match self.phase {
            Phase::Steered => return self.steer(plan, view, time),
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
        let rates = self.pilot.start(chart(plan), view, tick);
        self.upstream = Lane::upstream(tick, rates.up);
        self.downstream = Lane::downstream(tick, rates.down);
        self.unsent.push_back(Command::Resume { at: tick, interval: rates.down });
        self.pilot.aim(chart(plan), &self.downstream, tick);
        self.phase = Phase::Steered;
    }

    fn steer(&mut self, plan: &Plan, view: &View, time: Micros) -> Next {
        self.downstream.advance_past(time);
        match self.pilot.decide(chart(plan), [&self.upstream, &self.downstream], view, time) {
            None => {}
            Some(Decision::Ask) => return Next::Ask,
            Some(Decision::Rates { at, rates }) => {
                self.upstream.obey(Command::Rate { at, interval: rates.up });
                self.command(Command::Rate { at, interval: rates.down });
                self.pilot.aim(chart(plan), &self.downstream, time);
            }
            Some(Decision::Stop { at, multiple }) => {
                let downstream_stop = self.downstream.stop_time(at, multiple);
                let later_stop = downstream_stop.max(self.upstream.stop_time(at, multiple));
                // Both directions cool to one tick, or one would sleep while the other shaped.
                let last_tick = (later_stop / SECOND + Micros::from(plan.cooling.ticks)) * SECOND;
                let stop = Command::Stop { at, multiple, last_tick };
                self.upstream.obey(stop);
                self.command(stop);
                self.phase = Phase::Cooling { tick: next_tick(downstream_stop), last_tick };
            }
        }
        Next::Continue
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

fn chart(plan: &Plan) -> Chart<'_> {
    Chart { lead: plan.lead, course: &plan.course, bulk: plan.bulk.as_ref() }
}
