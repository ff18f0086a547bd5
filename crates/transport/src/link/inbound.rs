//! Cuts the link's bytes into messages, and holds their data until tor takes it.

use std::collections::VecDeque;

use anyhow::Result;
use atamaraw_proto::shaper::{
    FRAME_LEN, Framing, Header, MAX_RECORD_FRAMES, PREFIX_LEN, Terms, Violation,
};
use atamaraw_proto::wire::{MessageReader, Opener};
use bytes::BytesMut;
use tokio_util::codec::{Decoder, LengthDelimitedCodec};

/// The receiving side of one link.
pub struct Inbound {
    codec: Codec,
    /// Less than one message, between calls.
    uncut: BytesMut,
    reader: MessageReader,
    data: VecDeque<u8>,
}

enum Codec {
    Frames,
    Records(LengthDelimitedCodec),
}

impl Inbound {
    /// For a link with these terms.
    pub fn new(opener: Opener, terms: Terms) -> Self {
        let longest = Framing::Record { frames: MAX_RECORD_FRAMES as u8 }.wire_len() - PREFIX_LEN;
        let mut records = LengthDelimitedCodec::builder();
        records.length_field_length(PREFIX_LEN).max_frame_length(longest);
        Self {
            codec: terms.records.map_or(Codec::Frames, |_| Codec::Records(records.new_codec())),
            uncut: BytesMut::new(),
            reader: MessageReader::new(opener, terms),
            data: VecDeque::new(),
        }
    }

    /// Takes bytes however the link cut them, and counts the messages that they complete. A
    /// message's data is kept only if `accept` agrees.
    pub fn feed(
        &mut self,
        bytes: &[u8],
        mut accept: impl FnMut(&Header) -> Result<()>,
    ) -> Result<usize> {
        self.uncut.extend_from_slice(bytes);
        let mut messages = 0;
        while let Some(sealed) = self.codec.decode(&mut self.uncut)? {
            let (header, data) = self.reader.read(&sealed)?;
            accept(&header)?;
            self.data.extend(data);
            messages += 1;
        }
        Ok(messages)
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

impl Decoder for Codec {
    type Item = BytesMut;
    type Error = anyhow::Error;

    fn decode(&mut self, bytes: &mut BytesMut) -> Result<Option<BytesMut>> {
        match self {
            Self::Frames => Ok((bytes.len() >= FRAME_LEN).then(|| bytes.split_to(FRAME_LEN))),
            Self::Records(codec) => Ok(codec.decode(bytes).map_err(|_| Violation::Malformed)?),
        }
    }
}

const IDLE_CAPACITY: usize = 16 * 1024;
