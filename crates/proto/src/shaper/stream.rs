//! Byte counts of the carried stream: the send queue, receive credit and end of stream.

use super::header::{Control, Header, Violation};

/// Data bytes in a frame: one Tor cell alone in a TLS 1.2 record.
pub const PAYLOAD: usize = 543;
/// Beyond this the backlog stays in tor, which can favour quiet circuits.
pub const QUEUE_LIMIT: usize = 256 * PAYLOAD;
/// Bytes that may be sent beyond those that the peer has handed on.
const WINDOW: u64 = 1024 * PAYLOAD as u64;

#[derive(Clone, Debug, Default)]
pub struct Stream {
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
    pub fn room(&self) -> usize {
        if self.finished { 0 } else { QUEUE_LIMIT - self.backlog() }
    }

    pub fn backlog(&self) -> usize {
        (self.entered - self.sent) as usize
    }

    pub fn entered(&self) -> u64 {
        self.entered
    }

    pub fn sent(&self) -> u64 {
        self.sent
    }

    pub fn received(&self) -> u64 {
        self.received
    }

    /// Whether the queue will never take more.
    pub fn is_finished(&self) -> bool {
        self.finished
    }

    pub fn has_sent_end(&self) -> bool {
        self.end_sent
    }

    pub fn peer_has_ended(&self) -> bool {
        self.end_received
    }

    pub fn is_over(&self) -> bool {
        self.end_sent && self.end_received
    }

    pub fn has_news(&self) -> bool {
        self.backlog() > 0 || self.finished && !self.end_sent
    }

    pub fn fits_one_frame(&self) -> bool {
        self.sendable() == self.backlog()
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

    /// Fills the next frame from the queue, as far as credit allows.
    pub(super) fn take(&mut self, control: Control) -> Header {
        let length = self.sendable();
        self.sent += length as u64;
        self.end_sent = self.finished && self.backlog() == 0;
        Header {
            length: length as u16,
            consumed: self.consumed as u32,
            end: self.end_sent,
            abandoned: self.abandoned,
            control,
        }
    }

    pub(super) fn receive(&mut self, header: &Header) -> Result<(), Violation> {
        let received = self.received + u64::from(header.length);
        if received > self.consumed + WINDOW || self.end_received && header.length > 0 {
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

    fn sendable(&self) -> usize {
        let credit = self.consumed_by_peer + WINDOW - self.sent;
        if self.withheld { 0 } else { self.backlog().min(PAYLOAD).min(credit as usize) }
    }
}

/// The least count from `floor` on whose low 32 bits are `low`.
pub fn widen(low: u32, floor: u64) -> u64 {
    floor + u64::from(low.wrapping_sub(floor as u32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sender_without_credit_sends_padding_until_its_peer_consumes() {
        let (mut sender, mut receiver) = (Stream::default(), Stream::default());
        let mut send = |receiver: &mut Stream| {
            sender.receive(&receiver.take(Control::None)).unwrap();
            sender.enqueue(sender.room());
            let header = sender.take(Control::None);
            receiver.receive(&header).unwrap();
            u64::from(header.length)
        };
        assert_eq!((0..2000).map(|_| send(&mut receiver)).sum::<u64>(), WINDOW);
        receiver.consume(100);
        assert_eq!([send(&mut receiver), send(&mut receiver)], [100, 0]);
    }

    #[test]
    fn counts_survive_wrapping() {
        assert_eq!(widen(5, u64::from(u32::MAX) - 4), (1 << 32) + 5);
    }

    #[test]
    fn credit_for_bytes_never_sent_is_refused() {
        let header = Header { consumed: 1, ..Stream::default().take(Control::None) };
        assert_eq!(Stream::default().receive(&header), Err(Violation::Miscount));
    }
}
