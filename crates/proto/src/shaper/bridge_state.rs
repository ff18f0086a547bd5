//! What a client knows of the bridge, from its reports.

use super::header::{Feedback, Phase, Report, Standing, Violation, widen};
use super::units::{MILLISECOND, Micros};

#[derive(Clone, Debug)]
pub struct BridgeState {
    /// Bytes that have entered its queue.
    pub entered: u64,
    pub wants_waking: bool,
    pub late_commands: u16,
    pub standing: Standing,
    /// In the current segment. `None` in version 1, which does not say.
    pub phase: Option<Phase>,
    /// How far it has set the current segment's clock back.
    setback: Micros,
    /// Time that passed for it and not for us, as when this machine was suspended.
    missed: Micros,
    /// Whether it has found the link slower than the plan, in this segment.
    is_slow: bool,
    /// Whether it has ever found it so.
    pub was_slow: bool,
    pub reports: u64,
    /// From a slot to its arrival in the current segment: the least, and the latest.
    delays: Option<[Micros; 2]>,
}

impl BridgeState {
    pub fn new(reports_phase: bool) -> Self {
        Self {
            entered: 0,
            wants_waking: false,
            late_commands: 0,
            standing: Standing::Welcome,
            phase: reports_phase.then_some(Phase::Shaping),
            setback: 0,
            missed: 0,
            is_slow: false,
            was_slow: false,
            reports: 0,
            delays: None,
        }
    }

    pub fn open_segment(&mut self) {
        self.wants_waking = false;
        self.phase = self.phase.and(Some(Phase::Shaping));
        (self.setback, self.missed) = (0, 0);
        self.delays = None;
        self.is_slow = false;
    }

    /// Whether it is known to have slots left.
    pub fn is_awake(&self) -> bool {
        self.phase.is_some_and(|phase| phase != Phase::Asleep)
    }

    /// Returns the bytes that are new to its queue.
    pub fn note_report(
        &mut self,
        report: &Report,
        received: u64,
        queue_limit: usize,
    ) -> Result<usize, Violation> {
        let entered = widen(report.entered, self.entered);
        if entered.checked_sub(received).is_none_or(|backlog| backlog > queue_limit as u64) {
            return Err(Violation::Miscount);
        }
        self.reports += 1;
        self.late_commands = report.late_commands;
        self.standing = report.standing;
        Ok((entered - std::mem::replace(&mut self.entered, entered)) as usize)
    }

    /// For a report of the current segment, which opened `age` ago.
    pub fn note_arrival(&mut self, report: &Report, age: Micros) {
        let sent = self.setback.saturating_add(report.clock).min(LONGEST_SETBACK);
        if sent > age + self.missed + USUAL_LAG {
            self.missed = sent - age + self.delays.map_or(0, |[least, _]| least);
        }
        let delay = (age + self.missed).saturating_sub(sent);
        self.delays = Some([self.delays.map_or(delay, |[least, _]| least.min(delay)), delay]);
    }

    /// How far the client's clock should be set back. Word of the bridge's setback waits in the
    /// path's queue, and a client that ran on meanwhile would use up its upstream slots too soon.
    pub fn setback_to_follow(&self) -> Micros {
        let allowed = if self.is_slow { SLOW_LAG } else { USUAL_LAG };
        // In coarse steps, so that the time which a report takes to be read does not show.
        let queued = self.lag().saturating_sub(allowed).next_multiple_of(LAG_STEP);
        (self.setback + queued).saturating_sub(self.missed)
    }

    /// How much later than usual its latest slot arrived.
    pub fn lag(&self) -> Micros {
        self.delays.map_or(0, |[least, latest]| latest - least)
    }

    /// For a message of the current segment.
    pub fn note_feedback(&mut self, feedback: &Feedback) {
        let known = (self.setback / MILLISECOND) as u32;
        let growth = feedback.setback.wrapping_sub(known) % Feedback::SETBACK_RANGE;
        self.setback = (self.setback + Micros::from(growth) * MILLISECOND).min(LONGEST_SETBACK);
        self.phase = Some(feedback.phase);
        self.is_slow |= feedback.is_slow;
        self.was_slow |= feedback.is_slow;
    }
}

/// Over eight years, so that sums of times cannot overflow.
const LONGEST_SETBACK: Micros = 1 << 48;
const USUAL_LAG: Micros = 300 * MILLISECOND;
const SLOW_LAG: Micros = 100 * MILLISECOND;
const LAG_STEP: Micros = 20 * MILLISECOND;
