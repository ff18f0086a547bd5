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

const UNSENT_LIMIT: u32 = 32 * 1024;
