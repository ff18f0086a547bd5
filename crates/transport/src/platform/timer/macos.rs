//! The alarm on which a receiver waits under macOS.
//!
//! It is a kqueue with a critical timer, which macOS coalesces least, and an event that cuts the
//! wait short.

#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;
use std::{io, ptr};

use libc::{
    EV_ADD, EV_CLEAR, EV_ERROR, EV_ONESHOT, EVFILT_TIMER, EVFILT_USER, NOTE_CRITICAL,
    NOTE_NSECONDS, NOTE_TRIGGER, kevent,
};

pub struct Alarm(OwnedFd);

impl Alarm {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the call takes nothing, and a new descriptor is ours alone.
        let alarm = match unsafe { libc::kqueue() } {
            -1 => return Err(io::Error::last_os_error()),
            queue => Self(unsafe { OwnedFd::from_raw_fd(queue) }),
        };
        alarm.submit(event(EVFILT_USER, EV_ADD | EV_CLEAR, 0, 0), &mut [])?;
        Ok(alarm)
    }

    pub fn ring(&self) {
        let _ = self.submit(event(EVFILT_USER, 0, NOTE_TRIGGER, 0), &mut []);
    }

    /// Adding the timer again replaces one that has not fired.
    pub fn wait(&self, timeout: Duration) -> io::Result<()> {
        let nanoseconds = timeout.as_nanos().try_into().unwrap_or(isize::MAX);
        let timer =
            event(EVFILT_TIMER, EV_ADD | EV_ONESHOT, NOTE_NSECONDS | NOTE_CRITICAL, nanoseconds);
        let mut fired = [event(0, 0, 0, 0)];
        self.submit(timer, &mut fired)?;
        match fired[0].flags & EV_ERROR {
            0 => Ok(()),
            _ => Err(io::Error::from_raw_os_error(fired[0].data as i32)),
        }
    }

    /// Makes the change, and waits for an event if there is room for one.
    fn submit(&self, change: kevent, fired: &mut [kevent]) -> io::Result<()> {
        let (queue, room) = (self.0.as_raw_fd(), fired.len() as i32);
        // SAFETY: the queue is open, and both lists have the lengths that are given.
        match unsafe { kevent(queue, &raw const change, 1, fired.as_mut_ptr(), room, ptr::null()) }
        {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }
}

fn event(filter: i16, flags: u16, fflags: u32, data: isize) -> kevent {
    kevent { ident: 0, filter, flags, fflags, data, udata: ptr::null_mut() }
}
