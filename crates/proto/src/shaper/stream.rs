//! The stream that a link carries for tor, as counts of bytes: queues, credit and its end.
//!
//! Each end always reads the link, so that TCP's window says nothing of the data. What holds a
//! sender back is the credit that its peer gives inside the encryption.

use super::header::{Header, Violation, widen_count};
use super::terms::Terms;
use crate::units::Direction;

/// One end's counts of both directions.
#[derive(Clone, Debug, Default)]
pub struct Stream {
    queue_limit: u64,
    /// The data that may be sent beyond what the peer has handed on.
    send_credit: u64,
    receive_credit: u64,
    entered: u64,
    sent: u64,
    consumed_by_peer: u64,
    entered_at_peer: u64,
    received: u64,
    consumed: u64,
    finished: bool,
    end_sent: bool,
    end_received: bool,
    abandoned: bool,
}

impl Stream {
    /// The stream of the end that sends in `direction`.
    pub(super) fn new(terms: &Terms, direction: Direction) -> Self {
        Self {
            queue_limit: terms.queue_limit(),
            send_credit: Terms::credit(direction),
            receive_credit: Terms::credit(direction.opposite()),
            ..Self::default()
        }
    }

    /// The bytes that the queue can take now.
    pub fn room(&self) -> usize {
        if self.finished { 0 } else { self.queue_limit as usize - self.backlog() }
    }

    /// The bytes in the queue.
    pub fn backlog(&self) -> usize {
        (self.entered - self.sent) as usize
    }

    /// The bytes of data sent so far.
    pub fn sent(&self) -> u64 {
        self.sent
    }

    /// The bytes of data received so far.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Whether the queue will never take more.
    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// Whether all of the peer's data has come.
    pub fn peer_has_ended(&self) -> bool {
        self.end_received
    }

    /// Whether both directions have ended.
    pub fn is_over(&self) -> bool {
        self.end_sent && self.end_received
    }

    /// tor has no more to send.
    pub fn finish(&mut self) {
        self.finished = true;
    }

    /// tor takes no more, so neither direction has a future.
    pub fn abandon(&mut self) {
        self.finished = true;
        self.abandoned = true;
    }

    /// tor has taken `bytes` of the received data, which frees credit.
    pub fn consume(&mut self, bytes: usize) {
        self.consumed += bytes as u64;
    }

    /// Whether either direction has ended.
    pub(super) fn is_ending(&self) -> bool {
        self.end_sent || self.end_received
    }

    /// The bytes in the queue for which there is credit.
    pub(super) fn sendable(&self) -> u64 {
        self.entered.min(self.consumed_by_peer + self.send_credit) - self.sent
    }

    /// The same of the peer's queue, as of its latest record.
    pub(super) fn sendable_at_peer(&self) -> u64 {
        self.entered_at_peer.min(self.consumed + self.receive_credit) - self.received
    }

    /// The bytes that have entered the peer's queue, as of its latest record.
    pub(super) fn entered_at_peer(&self) -> u64 {
        self.entered_at_peer
    }

    pub(super) fn enqueue(&mut self, bytes: usize) {
        debug_assert!(bytes <= self.room());
        self.entered += bytes as u64;
    }

    /// Fills a record from the queue, as far as credit allows.
    pub(super) fn fill(&mut self, header: &mut Header) {
        header.length = self.sendable().min(header.capacity() as u64) as u16;
        self.sent += u64::from(header.length);
        self.end_sent = self.finished && self.backlog() == 0;
        header.entered = self.entered as u32;
        header.consumed = self.consumed as u32;
        header.end = self.end_sent;
        header.abandoned = self.abandoned;
    }

    pub(super) fn receive(&mut self, header: &Header) -> Result<(), Violation> {
        let received = self.received + u64::from(header.length);
        if received > self.consumed + self.receive_credit || self.end_received && header.length > 0
        {
            return Err(Violation::Overrun);
        }
        let consumed_by_peer = widen_count(header.consumed, self.consumed_by_peer);
        let entered_at_peer = widen_count(header.entered, self.entered_at_peer);
        let possible_entered = received..=received + self.queue_limit;
        if consumed_by_peer > self.sent || !possible_entered.contains(&entered_at_peer) {
            return Err(Violation::Miscount);
        }
        self.received = received;
        self.consumed_by_peer = consumed_by_peer;
        self.entered_at_peer = entered_at_peer;
        self.end_received |= header.end;
        self.finished |= header.abandoned;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::Records;

    fn stream(direction: Direction) -> Stream {
        Stream::new(&Terms::new(Records::OF_ONE_FRAME), direction)
    }

    fn frame(stream: &mut Stream) -> Header {
        let mut header = Header { frames: 1, ..Header::default() };
        stream.fill(&mut header);
        header
    }

    #[test]
    fn a_sender_without_credit_sends_padding_until_its_peer_consumes() {
        let (mut sender, mut receiver) = (stream(Direction::Up), stream(Direction::Down));
        let mut send = |receiver: &mut Stream| {
            sender.receive(&frame(receiver)).unwrap();
            sender.enqueue(sender.room());
            let header = frame(&mut sender);
            receiver.receive(&header).unwrap();
            u64::from(header.length)
        };
        assert_eq!((0..2000).map(|_| send(&mut receiver)).sum::<u64>(), 1024 * 543);
        assert_eq!(receiver.sendable_at_peer(), 0);
        receiver.consume(100);
        assert_eq!([send(&mut receiver), send(&mut receiver)], [100, 0]);
    }

    #[test]
    fn counts_that_cannot_be_true_are_refused() {
        let padding = frame(&mut stream(Direction::Down));
        for header in [
            Header { consumed: 1, ..padding },
            Header { length: 1, ..padding },
            Header { entered: 256 * 543 + 1, ..padding },
        ] {
            assert_eq!(stream(Direction::Up).receive(&header), Err(Violation::Miscount));
        }
    }
}
