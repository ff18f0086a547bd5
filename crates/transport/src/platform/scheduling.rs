//! Gets a thread onto a core soon after it wakes, whatever else is running.

/// Asks for time slices that are shorter than other threads'. Since Linux 6.12 that lets the calling
/// thread interrupt them, with no greater share and no privilege. Older kernels ignore it.
///
/// The standard library and libc have no wrapper for these two calls.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub fn shorten_time_slice(slice: std::time::Duration) {
    let size = size_of::<libc::sched_attr>() as u32;
    // SAFETY: the structure is all integers, and the kernel touches only its `size` bytes.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let known = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0;
        if known && attributes.sched_policy == libc::SCHED_OTHER as u32 {
            attributes.sched_runtime = slice.as_nanos() as u64;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub fn shorten_time_slice(_: std::time::Duration) {}
