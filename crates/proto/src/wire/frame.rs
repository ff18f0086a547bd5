//! Seals and opens frames. The work is the same whatever a frame holds.

use std::sync::Arc;

use snow::StatelessTransportState;

use super::error::Error;

/// A frame's plaintext: the header, then the payload.
pub const BODY_LEN: usize = 32 + 543;
pub const FRAME_LEN: usize = BODY_LEN + TAG_LEN;
pub(super) const TAG_LEN: usize = 16;

/// The two halves of a link's keys, which separate threads can use.
pub struct Cipher {
    pub sealer: Sealer,
    pub opener: Opener,
}

pub struct Sealer {
    keys: Arc<StatelessTransportState>,
    nonce: u64,
}

pub struct Opener {
    keys: Arc<StatelessTransportState>,
    nonce: u64,
}

impl Cipher {
    pub(super) fn new(keys: StatelessTransportState) -> Self {
        let keys = Arc::new(keys);
        Self { sealer: Sealer { keys: keys.clone(), nonce: 0 }, opener: Opener { keys, nonce: 0 } }
    }
}

impl Sealer {
    pub fn seal(
        &mut self,
        body: &[u8; BODY_LEN],
        frame: &mut [u8; FRAME_LEN],
    ) -> Result<(), Error> {
        self.keys.write_message(self.nonce, body, frame)?;
        self.nonce += 1;
        Ok(())
    }
}

impl Opener {
    /// The nonce counts frames, so a dropped, repeated or reordered frame fails too.
    pub fn open(
        &mut self,
        frame: &[u8; FRAME_LEN],
        body: &mut [u8; BODY_LEN],
    ) -> Result<(), Error> {
        self.keys.read_message(self.nonce, frame, body).map_err(|_| Error::BadFrame)?;
        self.nonce += 1;
        Ok(())
    }
}
