//! Gets the calling thread onto a core soon after it wakes, whatever else is running.
//!
//! Each system has its own way for a user without privileges. The standard library has no wrapper
//! for any of them. If one is refused, the thread only runs as others do.

/// Asks for the shortest time slices. Since Linux 6.12 that lets the thread interrupt others, with no
/// greater share of the core. Older kernels ignore it.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub fn make_prompt() {
    const SLICE_NANOSECONDS: u64 = 100_000;
    let size = size_of::<libc::sched_attr>() as u32;
    // SAFETY: the structure is all integers, and the kernel touches only its `size` bytes.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let known = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0;
        if known && attributes.sched_policy == libc::SCHED_OTHER as u32 {
            attributes.sched_runtime = SLICE_NANOSECONDS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}

/// Asks for the class of service that a window's own thread has.
#[cfg(target_os = "macos")]
#[allow(unsafe_code)]
pub fn make_prompt() {
    // SAFETY: it takes two plain values, and changes only the calling thread.
    unsafe {
        libc::pthread_set_qos_class_self_np(libc::qos_class_t::QOS_CLASS_USER_INTERACTIVE, 0)
    };
}

/// Asks for the highest priority of an ordinary process, which interrupts a browser's threads.
#[cfg(windows)]
#[allow(unsafe_code)]
pub fn make_prompt() {
    use windows_sys::Win32::System::Threading::{
        GetCurrentThread, SetThreadPriority, THREAD_PRIORITY_TIME_CRITICAL,
    };
    // SAFETY: the handle stands for the calling thread, and needs no closing.
    unsafe { SetThreadPriority(GetCurrentThread(), THREAD_PRIORITY_TIME_CRITICAL) };
}

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
pub fn make_prompt() {}
