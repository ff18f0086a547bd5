//! How fast one end may send: no faster than its link delivers, nor than the bridge allows.
//!
//! It sees only sizes and times on the wire, which are the same for data and for padding.

use super::header::{FRAME_LEN, Feedback, MAX_RECORD_FRAMES, PAYLOAD, Violation};
use super::path_delay::{PathDelay, Sample};
use super::units::{MILLISECOND, Micros, SECOND};

#[derive(Clone, Debug, Default)]
pub struct LinkRate {
    path: PathDelay,
    /// In bytes a second.
    ceiling: Option<u64>,
    /// `None` while the link has kept up.
    step: Option<Step>,
    /// Samples that brought news of arrivals, in an unbroken run in which bytes were waiting.
    arrivals: u32,
    /// The second of those. In an outage nothing arrives, so an outage is not taken for a rate.
    queued_since: Option<Sample>,
    /// The rate at which the path has delivered in that run, once the run amounts to a shortfall.
    shortfall: Option<u64>,
    /// Too much is waiting, so next to nothing is sent until it has arrived.
    is_draining: bool,
    last_sent: Micros,
    ready_at: Micros,
}

/// One of the public rates to which a slow link is held.
#[derive(Clone, Copy, Debug)]
struct Step {
    index: u32,
    /// How far the next try goes up. It doubles with each that succeeds.
    stride: u32,
    next_try: Micros,
    has_held_back: bool,
}

impl LinkRate {
    pub fn new(ceiling: Option<u64>) -> Self {
        Self { ceiling, ..Self::default() }
    }

    /// The earliest time for the next message.
    pub fn ready_at(&self) -> Micros {
        if self.is_draining { self.ready_at.max(self.last_sent + TRICKLE) } else { self.ready_at }
    }

    /// The largest record that will not itself hold up the path.
    pub fn most_frames(&self, slot: Micros) -> u64 {
        let fitting =
            |rate: u64| rate.saturating_mul(LONGEST_RECORD.max(2 * slot)) / SECOND / PAYLOAD as u64;
        let most = if self.is_draining { 1 } else { self.rate().map_or(u64::MAX, fitting) };
        most.clamp(1, MAX_RECORD_FRAMES)
    }

    /// Whether the link has proved slower than the plan.
    pub fn is_slow(&self) -> bool {
        self.step.is_some_and(|step| step.has_held_back)
    }

    /// The plan wanted to send more than was allowed.
    pub fn note_held_back(&mut self) {
        self.step.iter_mut().for_each(|step| step.has_held_back = true);
    }

    pub fn note_sent(&mut self, wire_bytes: usize, now: Micros) {
        self.path.note_sent(wire_bytes, now);
        self.last_sent = now;
        if let Some(rate) = self.rate() {
            let duration = wire_bytes as u64 * SECOND / rate;
            // Slots seldom fall just when the link is ready, and that wait must not add up.
            let start = self.ready_at.max(now.saturating_sub(duration.max(SLACK)));
            self.ready_at = start + duration;
        }
    }

    pub fn acknowledge(&mut self, feedback: &Feedback, now: Micros) -> Result<(), Violation> {
        let sample = self.path.acknowledge(feedback, now)?;
        let is_overdue = sample.overdue > MOST_OVERDUE;
        if self.is_draining && !is_overdue {
            // On a grid, or the next frame would show how long this one took to be read.
            self.ready_at = self.ready_at.max((now + 1).next_multiple_of(SLACK));
        }
        let was_draining = std::mem::replace(&mut self.is_draining, is_overdue);
        if is_overdue || was_draining {
            self.step_down(sample, now);
        }
        if sample.overdue > QUEUED {
            self.arrivals = self.arrivals.saturating_add(sample.has_news.into());
            self.queued_since = self.queued_since.or((self.arrivals >= 2).then_some(sample));
        } else {
            (self.arrivals, self.queued_since, self.shortfall) = (0, None, None);
            self.step_up(now);
        }
        Ok(())
    }

    /// A short hold-up, such as one lost packet makes, says nothing of the link's rate.
    fn step_down(&mut self, sample: Sample, now: Micros) {
        let Some(since) = self.queued_since else { return };
        let duration = (sample.time - since.time) as Micros;
        if duration < SHORTFALL {
            return;
        }
        let delivered = (sample.delivered - since.delivered).saturating_mul(SECOND) / duration;
        // The sample that ends a drain may include time in which the path was idle.
        let rate =
            if self.is_draining { delivered } else { self.shortfall.unwrap_or(0).max(delivered) };
        self.shortfall = Some(rate);
        let index = (0..TOP_STEP).rev().find(|&index| step_rate(index) <= rate).unwrap_or(0);
        self.step = Some(Step { index, stride: 1, next_try: now + REST, has_held_back: false });
    }

    fn step_up(&mut self, now: Micros) {
        let Some(step) = self.step else { return };
        let (rise, stride) = match now.checked_sub(step.next_try) {
            Some(_) if step.has_held_back => (step.stride, STEPS_TO_DOUBLE.min(2 * step.stride)),
            // Nothing has tested it for long, and the link may have recovered.
            Some(UNTESTED..) => (STEPS_TO_DOUBLE, step.stride),
            _ => return,
        };
        let index = step.index + rise;
        self.step = (index < TOP_STEP).then_some(Step {
            index,
            stride,
            next_try: now + SECOND,
            has_held_back: false,
        });
    }

    /// In bytes a second. `None` if nothing limits it.
    pub fn rate(&self) -> Option<u64> {
        self.step.map(|step| step_rate(step.index)).into_iter().chain(self.ceiling).min()
    }
}

/// In bytes a second. Steps are at most an eighth apart.
fn step_rate(index: u32) -> u64 {
    let eighths = u64::from(STEPS_TO_DOUBLE + index % STEPS_TO_DOUBLE);
    (LOWEST_RATE << (index / STEPS_TO_DOUBLE)) * eighths / u64::from(STEPS_TO_DOUBLE)
}

const LOWEST_RATE: u64 = FRAME_LEN as u64 * SECOND / TRICKLE;
const STEPS_TO_DOUBLE: u32 = 8;
/// Above what any plan can send.
const TOP_STEP: u32 = 12 * STEPS_TO_DOUBLE;

const QUEUED: Micros = 50 * MILLISECOND;
const MOST_OVERDUE: Micros = 200 * MILLISECOND;
const SHORTFALL: Micros = 600 * MILLISECOND;
/// A draining end still sends this often, since its peer needs its acknowledgements.
const TRICKLE: Micros = 250 * MILLISECOND;
const REST: Micros = 3 * SECOND;
const UNTESTED: Micros = 60 * SECOND;
const LONGEST_RECORD: Micros = 50 * MILLISECOND;
const SLACK: Micros = 20 * MILLISECOND;
