//! A message: a single frame, or a record with its length before it.

use bytes::BufMut;

use super::cipher::{Opener, Sealer};
use super::error::Error;
use super::{header_v1, header_v2};
use crate::shaper::{
    FRAME_LEN, Framing, HEADER_LEN, Header, MAX_RECORD_FRAMES, PAYLOAD, TAG_LEN, Terms, Version,
    Violation,
};

/// A single frame's plaintext: the header, then the payload.
pub const BODY_LEN: usize = HEADER_LEN + PAYLOAD;

/// Builds messages in buffers that it uses again.
pub struct MessageWriter {
    sealer: Sealer,
    body: Vec<u8>,
    message: Vec<u8>,
}

impl MessageWriter {
    /// The header of each message says which version and framing it has.
    pub fn new(sealer: Sealer) -> Self {
        Self { sealer, body: Vec::new(), message: Vec::new() }
    }

    /// `fill` gets the place of the header's `length` bytes of data.
    pub fn write(&mut self, header: &Header, fill: impl FnOnce(&mut [u8])) -> Result<(), Error> {
        let body_len = HEADER_LEN + header.framing.capacity();
        self.body.clear();
        self.body.put_slice(&match &header.feedback {
            Some(feedback) => header_v2::encode(header, feedback),
            None => header_v1::encode(header),
        });
        resize(&mut self.body, body_len);
        fill(&mut self.body[HEADER_LEN..][..header.length.into()]);

        resize(&mut self.message, header.framing.wire_len());
        let (prefix, sealed) =
            self.message.split_at_mut(header.framing.wire_len() - body_len - TAG_LEN);
        prefix.copy_from_slice(&(sealed.len() as u16).to_be_bytes()[..prefix.len()]);
        self.sealer.seal(&self.body, sealed)
    }

    /// The latest message, as it goes on the wire.
    pub fn message(&self) -> &[u8] {
        &self.message
    }
}

/// Opens messages that have been cut from the link's bytes.
pub struct MessageReader {
    opener: Opener,
    terms: Terms,
    body: Vec<u8>,
}

impl MessageReader {
    /// For a link with these terms.
    pub fn new(opener: Opener, terms: Terms) -> Self {
        Self { opener, terms, body: Vec::new() }
    }

    /// Takes a frame, or a record without its length, and returns its header and its data.
    pub fn read(&mut self, sealed: &[u8]) -> Result<(Header, &[u8]), Error> {
        let framing = self.framing(sealed.len()).ok_or(Violation::Malformed)?;
        // With room for the tag, the cipher can work in place.
        resize(&mut self.body, sealed.len());
        self.opener.open(sealed, &mut self.body)?;
        let (header, payload) = self.body.split_first_chunk().ok_or(Violation::Malformed)?;
        let header = match self.terms.version {
            Version::V1 => header_v1::decode(header)?,
            Version::V2 => header_v2::decode(header, framing)?,
        };
        Ok((header, &payload[..header.length.into()]))
    }

    fn framing(&self, sealed_len: usize) -> Option<Framing> {
        if self.terms.records.is_none() {
            return (sealed_len == FRAME_LEN).then_some(Framing::Frame);
        }
        let capacity = sealed_len.checked_sub(HEADER_LEN + TAG_LEN)?;
        let frames = (capacity / PAYLOAD) as u64;
        let is_whole =
            capacity.is_multiple_of(PAYLOAD) && (1..=MAX_RECORD_FRAMES).contains(&frames);
        is_whole.then(|| self.terms.framing(frames))
    }
}

/// A link that was once fast does not keep its large buffers.
fn resize(buffer: &mut Vec<u8>, length: usize) {
    buffer.resize(length, 0);
    if buffer.capacity() > 4 * length.max(4 * FRAME_LEN) {
        buffer.shrink_to(length);
    }
}
