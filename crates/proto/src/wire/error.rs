//! Why a handshake or a link failed.

use super::refusal::Refusal;
use crate::shaper::Violation;

/// A fault of the peer, of the path, or of the cryptographic library.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The peer does not have this bridge's cert.
    #[error("the handshake was not made with this bridge's keys")]
    WrongKey,
    /// The client's token is not among the bridge's lines.
    #[error("the handshake's bridge line is revoked or unknown")]
    UnknownLine,
    /// One of the two clocks is wrong, or the handshake is an old recording.
    #[error("the handshake's time is more than 2 hours from this machine's")]
    WrongTime,
    /// The handshake is a recording.
    #[error("the handshake repeats an earlier one")]
    Replay,
    /// The bridge's reply names this version of the wire.
    #[error("the bridge speaks protocol version {0} and cannot speak ours; upgrade the older end")]
    OtherVersion(u16),
    /// The bridge knows the client, and has turned it away.
    #[error(transparent)]
    Refused(Refusal),
    /// The path changed, dropped or repeated some of the link's bytes.
    #[error("a record failed authentication: the link was tampered with or corrupted")]
    BadRecord,
    /// The peer broke the protocol.
    #[error(transparent)]
    Violation(#[from] Violation),
    /// This machine failed, as when it has no randomness.
    #[error("the cryptographic library failed: {0}")]
    Crypto(String),
}

impl From<snow::Error> for Error {
    fn from(error: snow::Error) -> Self {
        Self::Crypto(error.to_string())
    }
}
