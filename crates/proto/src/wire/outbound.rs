//! The sending side of a link: it joins the shaper's counts to tor's bytes and the cipher.

use std::collections::VecDeque;

use super::cipher::Sealer;
use super::error::Error;
use super::record::RecordWriter;
use crate::shaper::{Event, Header, Micros, Shaper};

/// The send queue's bytes, and the record being sent.
pub struct Outbound {
    writer: RecordWriter,
    /// Kept as they were read, so that neither adding nor taking ever moves the rest.
    chunks: VecDeque<Vec<u8>>,
    /// Those at the front that have been sent, until `take_sent`.
    sent_chunks: usize,
    taken_from_next: usize,
    /// Bytes at the end of `chunks` for which the shaper's queue has had no room yet.
    waiting: usize,
}

/// What a driver must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Send [`Outbound::record`].
    Send,
    /// Send the FIN, and nothing after it.
    Close,
    /// Give up, since the peer has long been silent.
    PeerSilent,
}

impl Outbound {
    /// A sending side with an empty queue.
    pub fn new(sealer: Sealer) -> Self {
        let (writer, chunks) = (RecordWriter::new(sealer), VecDeque::new());
        Self { writer, chunks, sent_chunks: 0, taken_from_next: 0, waiting: 0 }
    }

    /// Takes bytes from tor. Those beyond the shaper's room wait for `admit`, so that a full queue needs no read for
    /// each frame.
    pub fn enqueue(&mut self, shaper: &mut dyn Shaper, bytes: Vec<u8>, now: Micros) {
        if !bytes.is_empty() && !shaper.end().stream.is_finished() {
            self.waiting += bytes.len();
            self.chunks.push_back(bytes);
            self.admit(shaper, now);
        }
    }

    /// A chunk for the caller to free. If `step` freed it, only a record with data could have to
    /// wait for the allocator.
    pub fn take_sent(&mut self) -> Option<Vec<u8>> {
        self.sent_chunks = self.sent_chunks.checked_sub(1)?;
        self.chunks.pop_front()
    }

    /// Lets waiting bytes into the shaper's queue, and says whether they were the last.
    pub fn admit(&mut self, shaper: &mut dyn Shaper, now: Micros) -> bool {
        let admitted = self.waiting.min(shaper.end().stream.room());
        if admitted > 0 {
            shaper.enqueue(admitted, now);
            self.waiting -= admitted;
        }
        admitted > 0 && self.waiting == 0
    }

    /// Whether to read more from tor.
    pub fn wants_data(&self, shaper: &dyn Shaper) -> bool {
        self.waiting == 0 && !shaper.end().stream.is_finished()
    }

    /// Runs the shaper up to the next thing that its driver must do at `now`.
    pub fn step(&mut self, shaper: &mut dyn Shaper, now: Micros) -> Result<Option<Step>, Error> {
        while shaper.deadline() <= now {
            match shaper.poll(now) {
                Some(Event::Record(header)) => {
                    return self.seal(&header).map(|()| Some(Step::Send));
                }
                Some(Event::Close) => return Ok(Some(Step::Close)),
                Some(Event::PeerSilent) => return Ok(Some(Step::PeerSilent)),
                None => {}
            }
        }
        Ok(None)
    }

    /// The record of the latest [`Step::Send`].
    pub fn record(&self) -> &[u8] {
        self.writer.record()
    }

    fn seal(&mut self, header: &Header) -> Result<(), Error> {
        self.writer.write(header, |mut unfilled| {
            while let Some(chunk) =
                self.chunks.get(self.sent_chunks).filter(|_| !unfilled.is_empty())
            {
                let available = &chunk[self.taken_from_next..];
                let (filled, rest) = unfilled.split_at_mut(available.len().min(unfilled.len()));
                filled.copy_from_slice(&available[..filled.len()]);
                unfilled = rest;
                self.taken_from_next += filled.len();
                if self.taken_from_next == chunk.len() {
                    self.sent_chunks += 1;
                    self.taken_from_next = 0;
                }
            }
        })
    }
}
