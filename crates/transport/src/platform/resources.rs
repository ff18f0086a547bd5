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

/// Whether [`hold_window`] can keep a late reader from showing.
pub const CAN_HOLD_WINDOW: bool = cfg!(target_os = "linux");

/// Fixes the advertised window at `bytes`, in front of a buffer that is larger. Otherwise the window
/// is the buffer's free space, which shrinks whenever the reader is late.
#[cfg(target_os = "linux")]
pub fn hold_window(socket: &SockRef, bytes: u32) {
    // A user may not ask for a large buffer, but Linux grows one to fit a low-water mark.
    set_option(socket, libc::SOL_SOCKET, libc::SO_RCVLOWAT, 4 * bytes);
    set_option(socket, libc::SOL_SOCKET, libc::SO_RCVLOWAT, 1);
    cap_window(socket, bytes);
}

/// These systems cannot cap the window. A fixed buffer at least keeps them from tuning it to the
/// reader's pace.
#[cfg(not(target_os = "linux"))]
pub fn hold_window(socket: &SockRef, bytes: u32) {
    let _ = socket.set_recv_buffer_size(bytes as usize);
}

/// Sets the largest window that the socket advertises.
#[cfg(target_os = "linux")]
pub fn cap_window(socket: &SockRef, bytes: u32) {
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_WINDOW_CLAMP, bytes);
}

#[cfg(not(target_os = "linux"))]
pub fn cap_window(_: &SockRef, _: u32) {}

/// Makes the peer's writes wait once about `bytes` are unread. Without it the socket only adds delay.
#[cfg(target_os = "linux")]
pub fn limit_unread(socket: &SockRef, bytes: u32) {
    let _ = socket.set_recv_buffer_size(bytes as usize);
    cap_window(socket, bytes);
}

/// These systems keep loopback's large segments. A window under two of those would stall the writer
/// until a timer ran out, so the limit is never lower.
#[cfg(not(target_os = "linux"))]
pub fn limit_unread(socket: &SockRef, bytes: u32) {
    let _ = socket.set_recv_buffer_size((bytes as usize).max(2 * 64 * 1024));
}

/// Keeps the peer's segments small, since its buffer grows with their size.
#[cfg(target_os = "linux")]
pub fn limit_segments(socket: &SockRef, bytes: u32) {
    let _ = socket.set_tcp_mss(bytes);
}

#[cfg(not(target_os = "linux"))]
pub fn limit_segments(_: &SockRef, _: u32) {}

/// For the options that socket2 has no wrapper for. None is vital, so a refusal is ignored.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn set_option(socket: &SockRef, level: libc::c_int, name: libc::c_int, value: u32) {
    use std::os::fd::AsRawFd;

    let (place, size) = ((&raw const value).cast(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: the kernel reads only the `size` bytes of `value`.
    unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, place, size) };
}
