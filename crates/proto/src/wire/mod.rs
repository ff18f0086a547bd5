//! The handshake and the sealing of frames, as `docs/protocol.md` specifies them. No I/O.

mod error;
mod frame;
mod handshake;
mod header;
mod keys;
mod refusal;
mod replay;
mod session;

pub use error::Error;
pub use frame::{BODY_LEN, Cipher, FRAME_LEN, Opener, Sealer};
pub use handshake::{Acceptor, Caller, Greeting, Limits, REPLAY_CAPACITY};
pub use keys::{BridgeKeys, Cert};
pub use refusal::Refusal;
pub use replay::Seen;
pub use session::{Inbound, Outbound, Step, seal_unshaped};
