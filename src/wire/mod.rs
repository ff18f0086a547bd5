//! The handshake and frames. No I/O.
