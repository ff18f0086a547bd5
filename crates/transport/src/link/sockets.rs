//! The options of a link's socket, and of its socket to tor.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use socket2::SockRef;
use tokio::net::TcpStream;

use crate::platform;

/// For a connection between a client and a bridge. Its window must not show how promptly it is read.
pub fn prepare_link(socket: &TcpStream) -> io::Result<()> {
    platform::hold_window(&SockRef::from(socket), WINDOW);
    prepare(socket)
}

/// Caps a link's window for good. It must be called before the connection opens, which is when the
/// window's scale is agreed. Linux lifts any later cap when the size of segments changes.
pub fn cap_link_window(socket: &SockRef) {
    platform::cap_window(socket, WINDOW);
}

/// For any connection.
pub fn prepare(socket: &TcpStream) -> io::Result<()> {
    // Left alone, the kernel hoards megabytes for a peer that does not read.
    platform::limit_unsent(&SockRef::from(socket), UNSENT_LIMIT);
    socket.set_nodelay(true)
}

/// Keeps tor's backlog in tor, which can favour quiet circuits. It must be called before the
/// connection opens, which is when the two ends size their buffers.
pub fn hold_little_from_tor(socket: &SockRef) {
    platform::limit_unread(socket, LEAST_UNREAD);
    platform::limit_segments(socket, SEGMENT_LIMIT);
}

/// What the kernel may hold from tor for a link of this rate: up to about 50 ms of it. Small reads
/// cost a fast link more than all its other work.
pub fn unread_limit(bytes_per_second: u64) -> u32 {
    ((bytes_per_second / 40).next_power_of_two()).clamp(LEAST_UNREAD.into(), MOST_UNREAD) as u32
}

/// The address of the other end, unless that has gone already.
pub fn peer_of(socket: &TcpStream) -> IpAddr {
    socket.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip())
}

/// The most that a window scale of 4 can say. Linux's usual largest buffer holds several times that.
const WINDOW: u32 = 0xffff << 4;
/// With a window over five segments, tor's send buffer would grow.
const LEAST_UNREAD: u32 = 4096;
const MOST_UNREAD: u64 = 64 * 1024;
/// On loopback a segment would otherwise be 64 kB.
const SEGMENT_LIMIT: u32 = 1200;
const UNSENT_LIMIT: u32 = 32 * 1024;
