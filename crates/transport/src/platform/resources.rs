//! Adjusts what the process holds in the kernel: open files, memory and the buffers of sockets.

use socket2::SockRef;

/// Raises the limit on open files as far as it goes, and returns it if the system has one.
pub fn raise_descriptor_limit() -> Option<usize> {
    let limit = rlimit::increase_nofile_limit(1 << 20).ok().filter(|_| cfg!(unix))?;
    limit.try_into().ok()
}

/// glibc keeps what was freed below its highest block, so a process would stay at its busiest size.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
pub fn return_free_memory() {
    // SAFETY: it takes the allocator's own locks, and touches only blocks that are free.
    unsafe { libc::malloc_trim(0) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn return_free_memory() {}

/// Makes writes wait while TCP holds more than `bytes` that it has not begun to send.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub fn limit_unsent(socket: &SockRef, bytes: u32) {
    // Without it the socket only takes more memory.
    let _ = socket.set_tcp_notsent_lowat(bytes);
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub fn limit_unsent(_: &SockRef, _: u32) {}

/// Makes the peer's writes wait once little is unread. Without it the socket only adds delay.
pub fn limit_unread(socket: &SockRef, bytes: usize, segment: u32) {
    let _ = socket.set_recv_buffer_size(bytes);
    #[cfg(unix)]
    let _ = socket.set_tcp_mss(segment);
    #[cfg(not(unix))]
    let _ = segment;
}
