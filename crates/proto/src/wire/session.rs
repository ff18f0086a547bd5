//! Joins the shaper's counts to real bytes and the cipher. No I/O.

use std::collections::VecDeque;

use super::error::Error;
use super::frame::{BODY_LEN, FRAME_LEN, Opener, Sealer};
use super::header::{HEADER_LEN, decode, encode};
use crate::shaper::{Control, Event, Header, Micros, Shaper, Violation};

/// The send queue's bytes, and the frame being sent.
pub struct Outbound {
    sealer: Sealer,
    /// Kept as they were read, so that neither adding nor taking ever moves the rest.
    chunks: VecDeque<Vec<u8>>,
    taken_from_first: usize,
    /// Bytes at the end of `chunks` for which the shaper's queue has had no room yet.
    waiting: usize,
    frame: [u8; FRAME_LEN],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Send `Outbound::frame`.
    Send,
    Close,
    PeerSilent,
}

impl Outbound {
    pub fn new(sealer: Sealer) -> Self {
        let chunks = VecDeque::new();
        Self { sealer, chunks, taken_from_first: 0, waiting: 0, frame: [0; FRAME_LEN] }
    }

    /// Bytes beyond the shaper's room wait for `admit`, so that a full queue needs no read for
    /// each frame.
    pub fn enqueue(&mut self, shaper: &mut dyn Shaper, bytes: Vec<u8>, now: Micros) {
        if !bytes.is_empty() && !shaper.end().stream.is_finished() {
            self.waiting += bytes.len();
            self.chunks.push_back(bytes);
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

    pub fn wants_data(&self, shaper: &dyn Shaper) -> bool {
        self.waiting == 0 && !shaper.end().stream.is_finished()
    }

    /// Runs the shaper up to the next thing that its driver must do at `now`.
    pub fn step(&mut self, shaper: &mut dyn Shaper, now: Micros) -> Result<Option<Step>, Error> {
        while shaper.deadline().is_some_and(|deadline| deadline <= now) {
            match shaper.poll(now) {
                Some(Event::Frame(header)) => return self.seal(&header).map(|()| Some(Step::Send)),
                Some(Event::Close) => return Ok(Some(Step::Close)),
                Some(Event::PeerSilent) => return Ok(Some(Step::PeerSilent)),
                None => {}
            }
        }
        Ok(None)
    }

    pub fn frame(&self) -> &[u8; FRAME_LEN] {
        &self.frame
    }

    fn seal(&mut self, header: &Header) -> Result<(), Error> {
        let mut body = [0; BODY_LEN];
        body[..HEADER_LEN].copy_from_slice(&encode(header));
        let mut unfilled = &mut body[HEADER_LEN..][..header.length.into()];
        while let Some(chunk) = self.chunks.front().filter(|_| !unfilled.is_empty()) {
            let available = &chunk[self.taken_from_first..];
            let (filled, rest) = unfilled.split_at_mut(available.len().min(unfilled.len()));
            filled.copy_from_slice(&available[..filled.len()]);
            unfilled = rest;
            self.taken_from_first += filled.len();
            if self.taken_from_first == chunk.len() {
                self.chunks.pop_front();
                self.taken_from_first = 0;
            }
        }
        self.sealer.seal(&body, &mut self.frame)
    }
}

/// A frame of an unshaped link, which carries nothing but `data`.
pub fn seal_unshaped(sealer: &mut Sealer, data: &[u8]) -> Result<[u8; FRAME_LEN], Error> {
    let length = data.len() as u16;
    let header =
        Header { length, consumed: 0, end: false, abandoned: false, control: Control::None };
    let (mut body, mut frame) = ([0; BODY_LEN], [0; FRAME_LEN]);
    body[..HEADER_LEN].copy_from_slice(&encode(&header));
    body[HEADER_LEN..][..data.len()].copy_from_slice(data);
    sealer.seal(&body, &mut frame)?;
    Ok(frame)
}

/// Cuts the link's bytes into frames, and holds their data until tor takes it.
pub struct Inbound {
    opener: Opener,
    frame: [u8; FRAME_LEN],
    filled: usize,
    data: VecDeque<u8>,
}

impl Inbound {
    pub fn new(opener: Opener) -> Self {
        Self { opener, frame: [0; FRAME_LEN], filled: 0, data: VecDeque::new() }
    }

    /// Takes bytes however the link cut them. A frame's data is kept only if `accept` agrees.
    pub fn feed<E: From<Error> + From<Violation>>(
        &mut self,
        mut bytes: &[u8],
        mut accept: impl FnMut(&Header) -> Result<(), E>,
    ) -> Result<(), E> {
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min(FRAME_LEN - self.filled));
            self.frame[self.filled..][..piece.len()].copy_from_slice(piece);
            self.filled = (self.filled + piece.len()) % FRAME_LEN;
            bytes = rest;
            if self.filled == 0 {
                let mut body = [0; BODY_LEN];
                self.opener.open(&self.frame, &mut body)?;
                let header = decode(&body.as_chunks().0[0])?;
                accept(&header)?;
                self.data.extend(&body[HEADER_LEN..][..header.length.into()]);
            }
        }
        Ok(())
    }

    /// The start of the data that tor has yet to take; empty only if there is none.
    pub fn data(&self) -> &[u8] {
        self.data.as_slices().0
    }

    pub fn consume(&mut self, bytes: usize) {
        self.data.drain(..bytes);
        if self.data.is_empty() {
            self.data.shrink_to(IDLE_CAPACITY);
        }
    }
}

const IDLE_CAPACITY: usize = 8 * BODY_LEN;
