//! The alarm on which a receiver waits under Windows.
//!
//! It is a high-resolution waitable timer, and an event that cuts the wait short. The standard
//! library uses such a timer only for `sleep`, which nothing can interrupt.

#![allow(unsafe_code)]

use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle, RawHandle};
use std::ptr::null;
use std::time::Duration;

use windows_sys::Win32::Foundation::WAIT_FAILED;
use windows_sys::Win32::System::Threading::{
    CREATE_WAITABLE_TIMER_HIGH_RESOLUTION, CreateEventW, CreateWaitableTimerExW, INFINITE,
    SetEvent, SetWaitableTimer, TIMER_ALL_ACCESS, WaitForMultipleObjects,
};

/// Both reset themselves when they end a wait.
pub struct Alarm {
    timer: OwnedHandle,
    event: OwnedHandle,
}

impl Alarm {
    pub fn new() -> io::Result<Self> {
        // SAFETY: neither object has attributes or a name, and each new handle is ours alone.
        let timer =
            |flags| unsafe { own(CreateWaitableTimerExW(null(), null(), flags, TIMER_ALL_ACCESS)) };
        let event = unsafe { own(CreateEventW(null(), 0, 0, null())) }?;
        // Before version 1803, Windows 10 has only the coarse kind. `check` then warns.
        let timer = timer(CREATE_WAITABLE_TIMER_HIGH_RESOLUTION).or_else(|_| timer(0))?;
        Ok(Self { timer, event })
    }

    pub fn ring(&self) {
        // SAFETY: the handle is open.
        unsafe { SetEvent(self.event.as_raw_handle()) };
    }

    pub fn wait(&self, timeout: Duration) -> io::Result<()> {
        // In units of 100 ns, and negative for a time from now.
        let due = -i64::try_from(timeout.as_nanos().div_ceil(100)).unwrap_or(i64::MAX);
        let handles = [self.timer.as_raw_handle(), self.event.as_raw_handle()];
        // SAFETY: both handles are open, and the pointers outlive the calls.
        let waited = unsafe {
            SetWaitableTimer(handles[0], &raw const due, 0, None, null(), 0) != 0
                && WaitForMultipleObjects(2, handles.as_ptr(), 0, INFINITE) != WAIT_FAILED
        };
        if waited { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

/// # Safety
///
/// The handle is null, or open and nobody else's.
unsafe fn own(handle: RawHandle) -> io::Result<OwnedHandle> {
    unsafe { HandleOrNull::from_raw_handle(handle) }
        .try_into()
        .map_err(|_| io::Error::last_os_error())
}
