//! Counts the frames in one direction of a link, from the records' lengths, which are in the clear.

use atamaraw_proto::shaper::{PAYLOAD, PREFIX_LEN};
use atamaraw_proto::wire::HANDSHAKE_LEN;

/// Follows one connection from its start. It takes the handshake message for one frame.
#[derive(Clone, Debug)]
pub struct FrameCounter {
    /// Of the present message, as far as its length is known.
    missing_bytes: usize,
    /// Those of the present message, or `None` while its length is being read.
    frames: Option<usize>,
    length: usize,
}

impl FrameCounter {
    /// Returns the frames of each message that ends within these bytes.
    pub fn feed(&mut self, mut bytes: &[u8]) -> Vec<usize> {
        let mut messages = Vec::new();
        while !bytes.is_empty() {
            let (taken, rest) = bytes.split_at(self.missing_bytes.min(bytes.len()));
            (bytes, self.missing_bytes) = (rest, self.missing_bytes - taken.len());
            if self.frames.is_none() {
                self.length =
                    taken.iter().fold(self.length, |it, &byte| it << 8 | usize::from(byte));
            }
            if self.missing_bytes == 0 {
                messages.extend(self.frames);
                (self.missing_bytes, self.frames) = match self.frames {
                    None => (self.length, Some(self.length / PAYLOAD)),
                    Some(_) => (PREFIX_LEN, None),
                };
                self.length = 0;
            }
        }
        messages
    }
}

impl Default for FrameCounter {
    fn default() -> Self {
        Self { missing_bytes: HANDSHAKE_LEN, frames: Some(1), length: 0 }
    }
}

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::record_len;

    use super::*;

    #[test]
    fn records_count_as_their_frames_however_the_stream_is_cut() {
        let mut stream = vec![0xff; HANDSHAKE_LEN];
        for frames in [1, 120, 7] {
            let length = record_len(frames) - PREFIX_LEN;
            stream.extend((length as u16).to_be_bytes());
            stream.extend(vec![0xff; length]);
        }
        for size in [1, 592, stream.len()] {
            let mut counter = FrameCounter::default();
            let messages = stream.chunks(size).flat_map(|bytes| counter.feed(bytes));
            assert_eq!(Vec::from_iter(messages), [1, 1, 120, 7]);
        }
    }
}
