//! Why a handshake or a link failed.

use super::refusal::Refusal;
use crate::shaper::Violation;

/// A fault of the peer, of the path, or of the cryptographic library.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the handshake was not made with this bridge's keys")]
    WrongKey,
    #[error("the handshake's bridge line is revoked or unknown")]
    UnknownLine,
    #[error("the handshake's time is more than 2 hours from this machine's")]
    WrongTime,
    #[error("the handshake repeats an earlier one")]
    Replay,
    #[error("the bridge speaks protocol version {0} and cannot speak ours; upgrade the older end")]
    OtherVersion(u16),
    #[error(transparent)]
    Refused(Refusal),
    #[error("a frame failed authentication: the link was tampered with or corrupted")]
    BadFrame,
    #[error(transparent)]
    Violation(#[from] Violation),
    #[error("the cryptographic library failed: {0}")]
    Crypto(String),
}

impl From<snow::Error> for Error {
    fn from(error: snow::Error) -> Self {
        Self::Crypto(error.to_string())
    }
}
