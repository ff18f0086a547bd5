//! Seals and opens records. The work is the same whatever a record holds.

use std::sync::Arc;

use snow::StatelessTransportState;

use super::error::Error;
use super::keys::LinkSecret;

/// The two halves of a link's keys, which separate threads can use.
pub struct Cipher {
    /// The half that sends.
    pub sealer: Sealer,
    /// The half that receives.
    pub opener: Opener,
    /// What resumes the link, if the bridge has offered that.
    pub secret: Option<LinkSecret>,
}

/// The key for what this end sends.
pub struct Sealer {
    keys: Arc<StatelessTransportState>,
    nonce: u64,
}

/// The key for what this end receives.
pub struct Opener {
    keys: Arc<StatelessTransportState>,
    nonce: u64,
}

impl Cipher {
    pub(super) fn new(keys: StatelessTransportState, secret: Option<LinkSecret>) -> Self {
        let keys = Arc::new(keys);
        let sealer = Sealer { keys: keys.clone(), nonce: 0 };
        Self { sealer, opener: Opener { keys, nonce: 0 }, secret }
    }
}

impl Sealer {
    /// Seals the next record. `sealed` is one tag longer than `body`.
    pub fn seal(&mut self, body: &[u8], sealed: &mut [u8]) -> Result<(), Error> {
        self.keys.write_message(self.nonce, body, sealed)?;
        self.nonce += 1;
        Ok(())
    }
}

impl Opener {
    /// Opens the next record. The nonce counts records, so a dropped, repeated or reordered one fails too.
    pub fn open(&mut self, sealed: &[u8], body: &mut [u8]) -> Result<(), Error> {
        self.keys.read_message(self.nonce, sealed, body).map_err(|_| Error::BadRecord)?;
        self.nonce += 1;
        Ok(())
    }
}
