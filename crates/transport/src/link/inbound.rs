//! Cuts the link's bytes into records, and holds their data until tor takes it.

use std::collections::VecDeque;

use anyhow::Result;
use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{Header, PREFIX_LEN, Violation, record_len};
use atamaraw_proto::wire::{Opener, RecordReader};
use bytes::BytesMut;
use tokio_util::codec::{Decoder, LengthDelimitedCodec};

/// The receiving side of one link.
pub struct Inbound {
    codec: LengthDelimitedCodec,
    /// Less than one record, between calls.
    uncut: BytesMut,
    reader: RecordReader,
    data: VecDeque<u8>,
}

impl Inbound {
    /// The receiving side of a link with this key.
    pub fn new(opener: Opener) -> Self {
        let reader = RecordReader::new(opener);
        Self { codec: codec(), uncut: BytesMut::new(), reader, data: VecDeque::new() }
    }

    /// Goes on over a new connection. The peer sends again any record that the old one cut short.
    pub(super) fn resume(&mut self, reader: RecordReader) {
        (self.codec, self.uncut, self.reader) = (codec(), BytesMut::new(), reader);
    }

    /// Takes bytes however the link cut them, and counts the records that they complete. A
    /// record's data is kept only if `accept` agrees.
    pub fn feed(
        &mut self,
        bytes: &[u8],
        mut accept: impl FnMut(&Header) -> Result<()>,
    ) -> Result<usize> {
        self.uncut.extend_from_slice(bytes);
        let mut records = 0;
        while let Some(sealed) = self.codec.decode(&mut self.uncut).or(Err(Violation::Malformed))? {
            let (header, data) = self.reader.read(&sealed)?;
            accept(&header)?;
            self.data.extend(data);
            records += 1;
        }
        Ok(records)
    }

    /// The start of the data that tor has yet to take; empty only if there is none.
    pub fn data(&self) -> &[u8] {
        self.data.as_slices().0
    }

    /// tor has taken these.
    pub fn consume(&mut self, bytes: usize) {
        self.data.drain(..bytes);
        if self.data.is_empty() {
            self.data.shrink_to(IDLE_CAPACITY);
        }
    }
}

fn codec() -> LengthDelimitedCodec {
    LengthDelimitedCodec::builder()
        .length_field_length(PREFIX_LEN)
        .max_frame_length(record_len(Records::MAX_FRAMES as usize) - PREFIX_LEN)
        .new_codec()
}

const IDLE_CAPACITY: usize = 16 * 1024;
