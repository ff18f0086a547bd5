//! The options of a link's socket, and of its socket to tor.

use std::io;

use socket2::SockRef;
use tokio::net::TcpStream;

use crate::platform;

pub fn prepare(socket: &TcpStream) -> io::Result<()> {
    // Left alone, the kernel hoards megabytes for a peer that does not read.
    platform::limit_unsent(&SockRef::from(socket), UNSENT_LIMIT);
    socket.set_nodelay(true)
}

/// Keeps tor's backlog in tor, which can favour quiet circuits. It must be called before the
/// connection opens, which is when the two ends size their buffers.
pub fn hold_little_from_tor(socket: &SockRef) {
    platform::limit_unread(socket, UNREAD_LIMIT, SEGMENT_LIMIT);
}

/// Linux doubles it. With a window over five segments, tor's send buffer would grow.
const UNREAD_LIMIT: usize = 4096;
/// It also grows with the segments' size, which on loopback is 64 kB.
const SEGMENT_LIMIT: u32 = 1200;
const UNSENT_LIMIT: u32 = 32 * 1024;
