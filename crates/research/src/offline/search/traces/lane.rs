//! One direction of a replayed load: its queue of cells, and the frames that have served it.
//!
//! It works in runs of frames and not frame by frame. It also keeps what it has worked out, so that a
//! replay under another plan pays only from the first frame that differs.

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::Micros;

/// A direction while it is replayed. Times are on the trace's clock.
pub struct Lane<'a> {
    /// When each cell is offered, in order.
    arrivals: &'a [u32],
    history: History,
    /// How many of the history's spans belong to this replay. The others are an earlier one's.
    served: usize,
}

/// The frames of one direction.
#[derive(Clone, Debug, Default)]
pub struct History {
    spans: Vec<Span>,
    /// The stretches of frames that all held data.
    bursts: Vec<Burst>,
}

/// Frames at equal intervals.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Frames {
    first: Micros,
    interval: Micros,
    count: u64,
}

/// Some frames, and the totals after them.
#[derive(Clone, Copy, Debug, Default)]
struct Span {
    frames: Frames,
    all_frames: u64,
    sent: usize,
    bursts: usize,
    departures: u128,
}

#[derive(Clone, Copy, Debug)]
struct Burst {
    first: Micros,
    interval: u32,
    count: u32,
    sent_before: u32,
}

impl<'a> Lane<'a> {
    /// `earlier` is empty, or the history of the same arrivals under another plan.
    pub fn new(arrivals: &'a [u32], earlier: History) -> Self {
        Self { arrivals, history: earlier, served: 0 }
    }

    /// Sends frames from `first`, which lies after all earlier ones, as far as `last`.
    pub fn serve(&mut self, first: Micros, interval: Micros, last: Micros) {
        let Some(time) = last.checked_sub(first) else { return };
        let frames = Frames { first, interval, count: time / interval + 1 };
        if self.history.spans.get(self.served).is_none_or(|span| span.frames != frames) {
            self.forget_earlier();
            let span = self.fill(frames);
            self.history.spans.push(span);
        }
        self.served += 1;
    }

    /// Whether every cell has left.
    pub fn is_done(&self) -> bool {
        self.latest().sent == self.arrivals.len()
    }

    /// The sum of the times at which cells have left.
    pub fn departures(&self) -> u128 {
        self.latest().departures
    }

    /// When the latest cell left.
    pub fn last_real(&self) -> Micros {
        let burst = self.history.bursts[..self.latest().bursts].last();
        burst.map_or(0, |it| it.first + Micros::from(it.count - 1) * Micros::from(it.interval))
    }

    /// How many frames had left by `time`, and when the last of them did.
    pub fn frames_by(&self, time: Micros) -> (u64, Micros) {
        let spans = &self.history.spans[..self.served];
        let Some(span) = spans.iter().rfind(|span| span.frames.first <= time) else {
            return (0, 0);
        };
        let Frames { first, interval, count } = span.frames;
        let later = ((time - first) / interval).min(count - 1);
        (span.all_frames - count + later + 1, first + later * interval)
    }

    /// How many cells had left by `time`.
    pub fn sent_by(&self, time: Micros) -> u64 {
        let bursts = &self.history.bursts[..self.latest().bursts];
        let Some(burst) = bursts[..bursts.partition_point(|it| it.first <= time)].last() else {
            return 0;
        };
        let due = (time - burst.first) / Micros::from(burst.interval) + 1;
        u64::from(burst.sent_before) + due.min(burst.count.into())
    }

    /// How many cells wait at `time`, if `sent` have left. What does not fit the queue stays in tor.
    pub fn backlog(&self, time: Micros, sent: u64) -> u64 {
        arrived(&self.arrivals[sent as usize..], time, Records::USUAL_QUEUE as usize) as u64
    }

    /// This replay's frames, for a later one.
    pub fn into_history(mut self) -> History {
        self.forget_earlier();
        self.history
    }

    fn latest(&self) -> Span {
        self.history.spans[..self.served].last().copied().unwrap_or_default()
    }

    fn forget_earlier(&mut self) {
        self.history.bursts.truncate(self.latest().bursts);
        self.history.spans.truncate(self.served);
    }

    /// Gives each frame the first cell that waits for it.
    fn fill(&mut self, frames: Frames) -> Span {
        let Span { all_frames, mut sent, mut departures, .. } = self.latest();
        let (mut next, interval) = (0, frames.interval);
        while let Some(&arrival) = self.arrivals.get(sent) {
            if Micros::from(arrival) > frames.first + next * interval {
                next = (Micros::from(arrival) - frames.first).div_ceil(interval);
            }
            if next >= frames.count {
                break;
            }
            // The burst goes on for as long as cells have come by the time that their turn does.
            let (first, left) = (frames.first + next * interval, (frames.count - next) as usize);
            let mut count = 1;
            while let more @ 1.. = arrived(
                &self.arrivals[sent + count..],
                first + count as u64 * interval,
                left - count,
            ) {
                count += more;
            }
            let (length, sent_before) = (count as u64, sent as u32);
            let burst =
                Burst { first, interval: interval as u32, count: count as u32, sent_before };
            self.history.bursts.push(burst);
            departures += u128::from(length * (2 * first + (length - 1) * interval) / 2);
            (sent, next) = (sent + count, next + length);
        }
        let bursts = self.history.bursts.len();
        Span { frames, all_frames: all_frames + frames.count, sent, bursts, departures }
    }
}

/// How many of the first `most` arrivals have come by `time`. Mostly they are few, so it gallops.
#[inline]
fn arrived(arrivals: &[u32], time: Micros, most: usize) -> usize {
    let (most, has_come) = (most.min(arrivals.len()), |at: &u32| Micros::from(*at) <= time);
    let (mut known, mut stride) = (0, 1);
    while known + stride <= most && has_come(&arrivals[known + stride - 1]) {
        (known, stride) = (known + stride, 4 * stride);
    }
    known + arrivals[known..most.min(known + stride - 1)].partition_point(has_come)
}
