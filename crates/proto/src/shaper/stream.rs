//! Byte counts of the carried stream: the send queue, receive credit and end of stream.

use super::header::{Control, Framing, Header, PAYLOAD, Violation, widen};
use super::terms::{Terms, Version};
use super::units::Direction;

/// One end's counts of both directions.
#[derive(Clone, Debug, Default)]
pub struct Stream {
    queue_limit: usize,
    /// Bytes that may be sent beyond those that the peer has handed on.
    send_window: u64,
    receive_window: u64,
    /// Whether the link may sleep on a backlog for which there is no credit. A peer of version 1
    /// would not wake it with new credit.
    sleeps_without_credit: bool,
    consumed_as_told: u64,
    entered: u64,
    sent: u64,
    consumed_by_peer: u64,
    received: u64,
    consumed: u64,
    finished: bool,
    end_sent: bool,
    end_received: bool,
    abandoned: bool,
    withheld: bool,
}

impl Stream {
    pub(super) fn new(terms: &Terms, direction: Direction) -> Self {
        Self {
            queue_limit: terms.queue_limit(),
            send_window: terms.window(direction),
            receive_window: terms.window(direction.opposite()),
            sleeps_without_credit: terms.version >= Version::V2,
            ..Self::default()
        }
    }

    /// Bytes that the queue can take now.
    pub fn room(&self) -> usize {
        if self.finished { 0 } else { self.queue_limit - self.backlog() }
    }

    /// Bytes in the queue.
    pub fn backlog(&self) -> usize {
        (self.entered - self.sent) as usize
    }

    pub(super) fn entered(&self) -> u64 {
        self.entered
    }

    /// Bytes of data sent so far.
    pub fn sent(&self) -> u64 {
        self.sent
    }

    /// Bytes of data received so far.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Whether the queue will never take more.
    pub fn is_finished(&self) -> bool {
        self.finished
    }

    pub(super) fn has_sent_end(&self) -> bool {
        self.end_sent
    }

    /// Whether all of the peer's data has come.
    pub fn peer_has_ended(&self) -> bool {
        self.end_received
    }

    /// Whether both directions have ended.
    pub fn is_over(&self) -> bool {
        self.end_sent && self.end_received
    }

    /// Whether a sleeping end has anything to send.
    pub(super) fn has_news(&self) -> bool {
        let has_own = self.backlog() > 0 || self.finished && !self.end_sent;
        let owes_credit = self.sleeps_without_credit
            && self.received == self.consumed_as_told + self.receive_window
            && self.consumed > self.consumed_as_told;
        has_own && !self.waits_for_credit() || owes_credit
    }

    pub(super) fn fits_one_frame(&self) -> bool {
        self.sendable(PAYLOAD) == self.backlog()
    }

    /// Whether the backlog cannot move until the peer's tor reads again.
    pub(super) fn waits_for_credit(&self) -> bool {
        self.sleeps_without_credit && self.backlog() > 0 && self.credit() == 0
    }

    /// Whether the peer can send nothing until our tor reads again.
    pub(super) fn withholds_credit(&self) -> bool {
        self.sleeps_without_credit && self.received == self.consumed + self.receive_window
    }

    pub(super) fn enqueue(&mut self, bytes: usize) {
        debug_assert!(bytes <= self.room());
        self.entered += bytes as u64;
    }

    pub(super) fn finish(&mut self) {
        self.finished = true;
    }

    pub(super) fn abandon(&mut self) {
        self.abandoned = true;
    }

    /// From now on every frame is padding.
    pub(super) fn withhold(&mut self) {
        self.withheld = true;
    }

    pub(super) fn consume(&mut self, bytes: usize) {
        self.consumed += bytes as u64;
    }

    /// Fills the next message from the queue, as far as credit allows.
    pub(super) fn take(&mut self, framing: Framing, control: Control) -> Header {
        let length = self.sendable(framing.capacity());
        self.sent += length as u64;
        self.end_sent = self.finished && self.backlog() == 0;
        self.consumed_as_told = self.consumed;
        Header {
            framing,
            length: length as u16,
            consumed: self.consumed as u32,
            end: self.end_sent,
            abandoned: self.abandoned,
            control,
            feedback: None,
        }
    }

    pub(super) fn receive(&mut self, header: &Header) -> Result<(), Violation> {
        let received = self.received + u64::from(header.length);
        if received > self.consumed + self.receive_window || self.end_received && header.length > 0
        {
            return Err(Violation::Overrun);
        }
        let consumed_by_peer = widen(header.consumed, self.consumed_by_peer);
        if consumed_by_peer > self.sent {
            return Err(Violation::Miscount);
        }
        self.received = received;
        self.consumed_by_peer = consumed_by_peer;
        self.end_received |= header.end;
        self.finished |= header.abandoned;
        Ok(())
    }

    fn sendable(&self, capacity: usize) -> usize {
        if self.withheld { 0 } else { self.backlog().min(capacity).min(self.credit() as usize) }
    }

    fn credit(&self) -> u64 {
        self.consumed_by_peer + self.send_window - self.sent
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stream() -> Stream {
        Stream::new(&Terms::first(0), Direction::Up)
    }

    #[test]
    fn a_sender_without_credit_sends_padding_until_its_peer_consumes() {
        let (mut sender, mut receiver) = (stream(), stream());
        let mut send = |receiver: &mut Stream| {
            sender.receive(&receiver.take(Framing::Frame, Control::None)).unwrap();
            sender.enqueue(sender.room());
            let header = sender.take(Framing::Frame, Control::None);
            receiver.receive(&header).unwrap();
            u64::from(header.length)
        };
        assert_eq!((0..2000).map(|_| send(&mut receiver)).sum::<u64>(), 1024 * 543);
        receiver.consume(100);
        assert_eq!([send(&mut receiver), send(&mut receiver)], [100, 0]);
    }

    #[test]
    fn counts_survive_wrapping() {
        assert_eq!(widen(5, u64::from(u32::MAX) - 4), (1 << 32) + 5);
    }

    #[test]
    fn credit_for_bytes_never_sent_is_refused() {
        let header = Header { consumed: 1, ..stream().take(Framing::Frame, Control::None) };
        assert_eq!(stream().receive(&header), Err(Violation::Miscount));
    }
}
