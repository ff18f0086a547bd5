//! The trait of the streams over which tor's protocols are spoken, so that tests need no socket.

use tokio::io::{AsyncRead, AsyncWrite};

/// A socket, or what stands in for one when a parser is fuzzed.
pub trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}
