//! The bytes on a link, as `docs/protocol.md` specifies them.
//!
//! A client sends a [`Greeting`], and a bridge's [`Acceptor`] answers it only if it was made with
//! the bridge's [`Cert`]. The handshake yields a [`Cipher`]. From then on every message is a record:
//! [`Outbound`] seals those that the shaper sends, and a [`RecordReader`] opens those that arrive.
//!
//! It also yields a [`LinkSecret`], with which the client can move the link to a new connection.

mod cipher;
mod error;
mod handshake;
mod header;
mod keys;
mod outbound;
mod record;
mod refusal;
mod replay;

pub use self::cipher::{Cipher, Opener, Sealer};
pub use self::error::Error;
pub use self::handshake::{
    Acceptor, Caller, Greeting, HANDSHAKE_LEN, Offer, REPLAY_CAPACITY, VERSION,
};
pub use self::header::{decode_header, encode_header};
pub use self::keys::{BridgeKeys, Cert, LinkSecret, Token};
pub use self::outbound::{Outbound, Step};
pub use self::record::{RecordReader, RecordWriter};
pub use self::refusal::{Quota, Refusal, Renewal, Utc};
pub use self::replay::Seen;
