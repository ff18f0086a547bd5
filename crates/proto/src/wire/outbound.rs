//! The sending side of a link: it joins the shaper's counts to tor's bytes and the cipher.
//!
//! A link outlives its TCP connection, so each record's header and data are kept until the peer has
//! acknowledged it. On a new connection those records are sealed again under the new keys. The
//! shaper knows nothing of that: to it, a lost connection is one more delay.

use std::collections::VecDeque;

use super::cipher::Sealer;
use super::error::Error;
use super::record::RecordWriter;
use crate::shaper::{Direction, Event, Header, Micros, Shaper, Terms, Violation};

/// The bytes from tor that the peer has not acknowledged, and the record being sent.
pub struct Outbound {
    writer: RecordWriter,
    /// Each is kept as it was read, so that neither adding nor taking ever moves the rest.
    chunks: VecDeque<Chunk>,
    /// The count of all bytes that have come from tor.
    read: u64,
    /// The bytes at the end of `chunks` for which the shaper's queue has had no room yet.
    waiting: usize,
    /// The records that the peer has not acknowledged.
    unacknowledged: VecDeque<Header>,
    /// How many of those, at the end, are yet to be sent on the present connection.
    unsent: usize,
    /// The wire bytes, modulo 2³², and the data of all records before those.
    acknowledged_wire: u32,
    acknowledged_data: u64,
    /// The data of all records before the next one to be sent.
    sent_data: u64,
}

/// One read from tor.
struct Chunk {
    /// The count of the stream's bytes before it.
    start: u64,
    bytes: Vec<u8>,
}

/// What a driver must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Send [`Outbound::record`].
    Send,
    /// Send the FIN, and nothing after it.
    Close,
    /// Give up, since the peer has long acknowledged nothing.
    PeerSilent,
}

impl Outbound {
    /// A sending side with an empty queue.
    pub fn new(sealer: Sealer) -> Self {
        Self {
            writer: RecordWriter::new(sealer),
            chunks: VecDeque::new(),
            read: 0,
            waiting: 0,
            unacknowledged: VecDeque::new(),
            unsent: 0,
            acknowledged_wire: 0,
            acknowledged_data: 0,
            sent_data: 0,
        }
    }

    /// Takes bytes from tor. Those beyond the shaper's room wait for `admit`, so that a full queue
    /// needs no read for each record.
    pub fn enqueue(&mut self, shaper: &mut dyn Shaper, bytes: Vec<u8>, now: Micros) {
        if !bytes.is_empty() && !shaper.end().stream.is_finished() {
            let start = self.read;
            self.read += bytes.len() as u64;
            self.waiting += bytes.len();
            self.chunks.push_back(Chunk { start, bytes });
            self.admit(shaper, now);
        }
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

    /// Tells the shaper of a record from the peer, and forgets the records that it acknowledges.
    pub fn receive(
        &mut self,
        shaper: &mut dyn Shaper,
        header: &Header,
        now: Micros,
    ) -> Result<(), Violation> {
        shaper.receive(header, now)?;
        self.acknowledge(header)?;
        // A peer that gave credit for data which it denies having read would make us keep ever more.
        let is_sound = self.sent_data - self.acknowledged_data <= Terms::credit(Direction::Down);
        is_sound.then_some(()).ok_or(Violation::Miscount)
    }

    /// A chunk that is no longer needed, for the caller to free. If `step` freed it, only a record
    /// with data could have to wait for the allocator.
    pub fn take_acknowledged(&mut self) -> Option<Vec<u8>> {
        let acknowledged = self.acknowledged_data;
        self.chunks.pop_front_if(|chunk| chunk.end() <= acknowledged).map(|chunk| chunk.bytes)
    }

    /// Goes on over a new connection, on which the peer's first record was `receipt`.
    pub fn resume(&mut self, writer: RecordWriter, receipt: &Header) -> Result<(), Violation> {
        self.acknowledge(receipt)?;
        if self.acknowledged_wire != receipt.acknowledged {
            return Err(Violation::Miscount);
        }
        self.writer = writer;
        self.unsent = self.unacknowledged.len();
        self.sent_data = self.acknowledged_data;
        Ok(())
    }

    /// When `step` next has work, unless a record arrives first.
    pub fn deadline(&self, shaper: &dyn Shaper) -> Micros {
        let end = shaper.end();
        if self.unsent > 0 { end.ready_at().min(end.ends_at()) } else { shaper.deadline() }
    }

    /// Runs the shaper up to the next thing that its driver must do at `now`.
    pub fn step(&mut self, shaper: &mut dyn Shaper, now: Micros) -> Result<Option<Step>, Error> {
        while self.deadline(shaper) <= now {
            // A peer that kept resuming must not be able to put off the link's end.
            if self.unsent > 0 && now < shaper.end().ends_at() {
                let header = self.unacknowledged[self.unacknowledged.len() - self.unsent];
                self.unsent -= 1;
                shaper.end_mut().count_against_limit(header.wire_len(), now);
                return self.seal(&header).map(|()| Some(Step::Send));
            }
            match shaper.poll(now) {
                Some(Event::Record(header)) => {
                    self.unacknowledged.push_back(header);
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

    /// A record that was sent again may acknowledge less than its sender's receipt did.
    fn acknowledge(&mut self, header: &Header) -> Result<(), Violation> {
        while header.acknowledged.wrapping_sub(self.acknowledged_wire).cast_signed() > 0 {
            let has_sent_more = self.unacknowledged.len() > self.unsent;
            let record = self.unacknowledged.pop_front_if(|_| has_sent_more);
            let record = record.ok_or(Violation::Miscount)?;
            self.acknowledged_wire = self.acknowledged_wire.wrapping_add(record.wire_len() as u32);
            self.acknowledged_data += u64::from(record.length);
        }
        Ok(())
    }

    fn seal(&mut self, header: &Header) -> Result<(), Error> {
        let mut start = self.sent_data;
        self.sent_data += u64::from(header.length);
        let first = self.chunks.partition_point(|chunk| chunk.end() <= start);
        self.writer.write(header, |mut unfilled| {
            for chunk in self.chunks.range(first..) {
                let available = &chunk.bytes[(start - chunk.start) as usize..];
                let (filled, rest) = unfilled.split_at_mut(available.len().min(unfilled.len()));
                filled.copy_from_slice(&available[..filled.len()]);
                (start, unfilled) = (chunk.end(), rest);
                if unfilled.is_empty() {
                    break;
                }
            }
        })
    }
}

impl Chunk {
    fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}
