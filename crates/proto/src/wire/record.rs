//! A record: a length in the clear, and then a header and whole frames under one tag.

use bytes::BufMut;

use super::cipher::{Opener, Sealer};
use super::error::Error;
use super::header::{decode_header, encode_header};
use crate::plan::Records;
use crate::shaper::{HEADER_LEN, Header, PAYLOAD, PREFIX_LEN, TAG_LEN, Violation, record_len};

/// Seals records, in buffers that it uses again.
pub struct RecordWriter {
    sealer: Sealer,
    body: Vec<u8>,
    record: Vec<u8>,
}

impl RecordWriter {
    /// A writer for the records of one link.
    pub fn new(sealer: Sealer) -> Self {
        Self { sealer, body: Vec::new(), record: Vec::new() }
    }

    /// Seals the next record. `fill` gets the place of the header's `length` bytes of data.
    pub fn write(&mut self, header: &Header, fill: impl FnOnce(&mut [u8])) -> Result<(), Error> {
        self.body.clear();
        self.body.put_slice(&encode_header(header));
        resize(&mut self.body, HEADER_LEN + header.capacity());
        fill(&mut self.body[HEADER_LEN..][..header.length.into()]);

        resize(&mut self.record, header.wire_len());
        let (prefix, sealed) = self.record.split_at_mut(PREFIX_LEN);
        prefix.copy_from_slice(&(sealed.len() as u16).to_be_bytes());
        self.sealer.seal(&self.body, sealed)
    }

    /// The latest record, as it goes on the wire.
    pub fn record(&self) -> &[u8] {
        &self.record
    }
}

/// Opens records that have been cut from the link's bytes.
pub struct RecordReader {
    opener: Opener,
    body: Vec<u8>,
}

impl RecordReader {
    /// A reader for the records of one link.
    pub fn new(opener: Opener) -> Self {
        Self { opener, body: Vec::new() }
    }

    /// Takes the next record without its length, and returns its header and its data.
    pub fn read(&mut self, sealed: &[u8]) -> Result<(Header, &[u8]), Error> {
        let frames = frames_in(sealed.len()).ok_or(Violation::Malformed)?;
        // With room for the tag, the cipher can work in place.
        resize(&mut self.body, sealed.len());
        self.opener.open(sealed, &mut self.body)?;
        let (header, payload) = self.body.split_first_chunk().ok_or(Violation::Malformed)?;
        let header = decode_header(header, frames)?;
        Ok((header, &payload[..header.length.into()]))
    }
}

/// The frames in a record of this sealed length, if a record can have it.
fn frames_in(sealed_len: usize) -> Option<u8> {
    let capacity = sealed_len.checked_sub(HEADER_LEN + TAG_LEN)?;
    let frames = (capacity / PAYLOAD) as u64;
    let is_whole = capacity.is_multiple_of(PAYLOAD) && (1..=Records::MAX_FRAMES).contains(&frames);
    is_whole.then_some(frames as u8)
}

/// A link that was once fast does not keep its large buffers.
fn resize(buffer: &mut Vec<u8>, length: usize) {
    buffer.resize(length, 0);
    if buffer.capacity() > 4 * length.max(record_len(4)) {
        buffer.shrink_to(length);
    }
}
