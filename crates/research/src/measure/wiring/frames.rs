//! Counts the frames in one direction of a link, from what is in the clear.

use atamaraw_proto::shaper::{FRAME_LEN, PAYLOAD, PREFIX_LEN};

/// Takes the handshake message for one frame.
#[derive(Clone, Debug)]
pub struct FrameCounter {
    has_records: bool,
    /// Of the present message, as far as its length is known.
    missing_bytes: usize,
    /// Those of the present message, or `None` while its length is being read.
    frames: Option<usize>,
    length: usize,
}

impl FrameCounter {
    /// Without records, any stream counts as a frame for each frame's worth of bytes.
    pub fn new(has_records: bool) -> Self {
        Self { has_records, missing_bytes: FRAME_LEN, frames: Some(1), length: 0 }
    }

    /// Returns the frames of the messages that end within these bytes.
    pub fn count(&mut self, mut bytes: &[u8]) -> usize {
        let mut count = 0;
        while !bytes.is_empty() {
            let (taken, rest) = bytes.split_at(self.missing_bytes.min(bytes.len()));
            (bytes, self.missing_bytes) = (rest, self.missing_bytes - taken.len());
            if self.frames.is_none() {
                self.length =
                    taken.iter().fold(self.length, |it, &byte| it << 8 | usize::from(byte));
            }
            if self.missing_bytes == 0 {
                count += self.frames.unwrap_or(0);
                (self.missing_bytes, self.frames) = match self.frames {
                    None => (self.length, Some(self.length / PAYLOAD)),
                    Some(_) if self.has_records => (PREFIX_LEN, None),
                    Some(_) => (FRAME_LEN, Some(1)),
                };
                self.length = 0;
            }
        }
        count
    }
}

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::Framing;

    use super::*;

    #[test]
    fn records_count_as_their_frames_however_the_stream_is_cut() {
        let mut stream = vec![0xff; FRAME_LEN];
        for frames in [1, 120, 7] {
            let length = Framing::Record { frames }.wire_len() - PREFIX_LEN;
            stream.extend((length as u16).to_be_bytes());
            stream.extend(vec![0xff; length]);
        }
        for size in [1, 592, stream.len()] {
            let count = |has_records| {
                let mut counter = FrameCounter::new(has_records);
                stream.chunks(size).map(|bytes| counter.count(bytes)).sum::<usize>()
            };
            assert_eq!([count(true), count(false)], [129, stream.len() / FRAME_LEN]);
        }
    }
}
