//! Turns a plan and what the client knows into public decisions, while a segment is shaping.

use super::end::earliest;
use super::lane::Lane;
use super::plan::{Course, INFERENCE_ALLOWANCE, Plan, Rates, Tamaraw};
use super::units::Micros;

/// What the client knows of the queues when it decides.
#[derive(Clone, Copy, Debug)]
pub struct View {
    /// How long both have been empty; `None` if either holds data.
    pub quiet_for: Option<Micros>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Ask,
    Rates { at: Micros, rates: Rates },
    Stop { at: Micros, multiple: u32 },
}

#[derive(Clone, Debug)]
pub struct Pilot {
    rates: Rates,
    stop_point: Micros,
    safe_time: Option<Micros>,
    inquiry: Option<Inquiry>,
    switched_to: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
struct Inquiry {
    safe_time: Micros,
    answer: Option<usize>,
}

impl Pilot {
    pub fn new(plan: &Plan) -> Self {
        let Course::Tamaraw(tamaraw) = &plan.course;
        Self {
            rates: tamaraw.rates,
            stop_point: 0,
            safe_time: None,
            inquiry: None,
            switched_to: None,
        }
    }

    /// Begins shaping at `time`, on opening or on a resume. Returns the rates to use.
    pub fn start(&mut self, plan: &Plan, time: Micros) -> Rates {
        let Course::Tamaraw(tamaraw) = &plan.course;
        self.inquiry = None;
        self.safe_time = tamaraw.next_safe_time(time + 1).filter(|_| self.switched_to.is_none());
        self.rates
    }

    /// Finds the next stop point, after any change to the downstream's slots.
    pub fn aim(&mut self, plan: &Plan, downstream: &Lane, time: Micros) {
        let Course::Tamaraw(tamaraw) = &plan.course;
        self.stop_point = downstream.stop_time(time + plan.lead + 1, tamaraw.multiple);
    }

    pub fn next_decision(&self, plan: &Plan) -> Micros {
        let stop = self.stop_point - plan.lead;
        earliest(self.answer_due(), self.safe_time).map_or(stop, |time| time.min(stop))
    }

    /// Makes the decision that is due at `time`.
    pub fn decide(
        &mut self,
        plan: &Plan,
        downstream: &Lane,
        view: View,
        time: Micros,
    ) -> Option<Decision> {
        let Course::Tamaraw(tamaraw) = &plan.course;
        if time + plan.lead == self.stop_point {
            if view.quiet_for.is_some_and(|quiet| quiet >= tamaraw.quiet) {
                return Some(Decision::Stop { at: self.stop_point, multiple: tamaraw.multiple });
            }
            self.aim(plan, downstream, time);
            return None;
        }
        if self.answer_due() == Some(time) {
            return self.take_answer(tamaraw, plan.lead);
        }
        self.inquiry = Some(Inquiry { safe_time: time, answer: None });
        self.safe_time = tamaraw.next_safe_time(time + 1);
        Some(Decision::Ask)
    }

    /// An answer for any other time is late, and changes nothing.
    pub fn answer(&mut self, safe_time: Micros, set: usize) {
        if let Some(inquiry) = self.inquiry.as_mut().filter(|open| open.safe_time == safe_time) {
            inquiry.answer = Some(set);
        }
    }

    pub fn switched_to(&self) -> Option<usize> {
        self.switched_to
    }

    fn answer_due(&self) -> Option<Micros> {
        self.inquiry.map(|inquiry| inquiry.safe_time + INFERENCE_ALLOWANCE)
    }

    fn take_answer(&mut self, tamaraw: &Tamaraw, lead: Micros) -> Option<Decision> {
        let inquiry = self.inquiry.take()?;
        let switch = tamaraw.switch(inquiry.answer?, inquiry.safe_time)?;
        self.rates = switch.rates;
        self.safe_time = None;
        self.switched_to = Some(switch.set);
        Some(Decision::Rates { at: switch.safe_time + lead, rates: switch.rates })
    }
}
