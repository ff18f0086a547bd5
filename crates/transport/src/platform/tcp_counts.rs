//! Reads what the kernel has counted on a TCP connection.
//!
//! A provider charges for headers and retransmissions too, and only the kernel sees those. Only
//! Linux is asked.

use tokio::net::TcpStream;

/// The kernel's counts for one connection, since it began.
pub struct TcpCounts {
    /// The segments both ways, with bare acknowledgements. The count wraps around.
    pub segments: u32,
    /// The size of each segment's TCP header.
    pub header_bytes: u64,
    pub received_bytes: u64,
    pub retransmitted_bytes: u64,
}

/// Asks the kernel for a connection's counts. It is a raw call, since the standard library and
/// socket2 have no wrapper for `TCP_INFO`.
#[cfg(all(target_os = "linux", any(target_env = "gnu", target_env = "musl")))]
#[allow(unsafe_code)]
pub fn tcp_counts(socket: &TcpStream) -> Option<TcpCounts> {
    use std::os::fd::AsRawFd;

    const HAS_TIMESTAMPS: u8 = 1;
    let mut size = size_of::<libc::tcp_info>() as libc::socklen_t;
    // SAFETY: the structure is all integers, and the kernel writes at most its `size` bytes.
    let info = unsafe {
        let mut info: libc::tcp_info = std::mem::zeroed();
        let (socket, place) = (socket.as_raw_fd(), (&raw mut info).cast());
        let status = libc::getsockopt(socket, libc::IPPROTO_TCP, libc::TCP_INFO, place, &mut size);
        (status == 0 && info.tcpi_segs_in > 0).then_some(info)?
    };
    Some(TcpCounts {
        segments: info.tcpi_segs_in.wrapping_add(info.tcpi_segs_out),
        header_bytes: if info.tcpi_options & HAS_TIMESTAMPS == 0 { 20 } else { 32 },
        received_bytes: info.tcpi_bytes_received,
        retransmitted_bytes: info.tcpi_bytes_retrans,
    })
}

#[cfg(not(all(target_os = "linux", any(target_env = "gnu", target_env = "musl"))))]
pub fn tcp_counts(_: &TcpStream) -> Option<TcpCounts> {
    None
}
