//! The handshake and the sealing of messages, as `docs/protocol.md` specifies them.

mod cipher;
mod error;
mod handshake;
mod header_flags;
mod header_v1;
mod header_v2;
mod keys;
mod message;
mod outbound;
mod refusal;
mod replay;

pub use self::cipher::{Cipher, Opener, Sealer};
pub use self::error::Error;
pub use self::handshake::{Acceptor, Caller, Greeting, Offer, REPLAY_CAPACITY};
pub use self::keys::{BridgeKeys, Cert, Token};
pub use self::message::{BODY_LEN, MessageReader, MessageWriter};
pub use self::outbound::{Outbound, Step};
pub use self::refusal::{Quota, Refusal, Renewal, Utc};
pub use self::replay::Seen;
pub use crate::shaper::{FRAME_LEN, Limits};
