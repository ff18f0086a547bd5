//! One end of a circuit as a sender: its messages take turns within the congestion window.

use std::collections::VecDeque;

use atamaraw_proto::shaper::{Micros, SENDME_CELLS};

use super::vegas::Vegas;

/// The most cells of one message before the next has its turn.
const TURN: u64 = 16;

/// What a message is for. Its answer goes by the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Message {
    /// tor's BEGIN and CONNECTED, for an origin.
    Connect(u32),
    /// The first flight of TLS each way, for an origin.
    Hello(u32),
    /// The stream to the OCSP responder that an origin's certificate names.
    Responder(u32),
    /// The request for that certificate's status.
    Status(u32),
    /// The end of TLS's handshake, and HTTP/2's settings. Nothing waits for it.
    Settings,
    Request(u32),
}

/// Cells that leave together.
#[derive(Clone, Copy, Debug)]
pub struct Batch {
    pub cells: u64,
    pub completes: Option<Message>,
    pub sendme: Sendme,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sendme {
    No,
    /// The receiver owes one for this batch.
    Owed,
    /// This batch is one.
    Is,
}

#[derive(Clone, Debug)]
pub struct Flow {
    vegas: Vegas,
    /// With the cells that each has left.
    messages: VecDeque<(Message, u64)>,
    /// When each cell left that a SENDME is still to acknowledge.
    timed: VecDeque<Micros>,
    in_flight: u64,
}

impl Flow {
    pub fn new() -> Self {
        let (messages, timed) = Default::default();
        Self { vegas: Vegas::new(), messages, timed, in_flight: 0 }
    }

    pub fn push(&mut self, message: Message, cells: u64) {
        match message {
            Message::Request(_) => self.messages.push_back((message, cells)),
            // A new stream does not wait for each answer on the others.
            _ => self.messages.push_front((message, cells)),
        }
    }

    /// The next cells that the window lets out.
    #[inline]
    pub fn next_batch(&mut self, now: Micros) -> Option<Batch> {
        let room = self.vegas.window().checked_sub(self.in_flight).filter(|room| *room > 0)?;
        let (message, left) = self.messages.pop_front()?;
        let until_sendme = SENDME_CELLS - self.in_flight % SENDME_CELLS;
        let cells = left.min(room).min(until_sendme).min(TURN);
        if cells < left {
            self.push(message, left - cells);
        }
        if cells == until_sendme {
            self.timed.push_back(now);
        }
        self.in_flight += cells;
        Some(Batch {
            cells,
            completes: (cells == left).then_some(message),
            sendme: if cells == until_sendme { Sendme::Owed } else { Sendme::No },
        })
    }

    /// Takes a batch from the other end, and returns the SENDME for it, which needs no window.
    #[inline]
    pub fn receive(&mut self, batch: &Batch, now: Micros) -> Option<Batch> {
        match batch.sendme {
            Sendme::No => None,
            Sendme::Owed => Some(Batch { cells: 1, completes: None, sendme: Sendme::Is }),
            Sendme::Is => {
                let sent = self.timed.pop_front()?;
                self.vegas.acknowledge(now - sent, self.in_flight);
                self.in_flight -= SENDME_CELLS;
                None
            }
        }
    }
}
