//! A channel for macOS and Windows, whose receiver waits on the system's precise timer.
//!
//! It is the standard channel with an alarm beside it. Each message rings the alarm, which ends the
//! wait.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvError, RecvTimeoutError, SendError, TryIter, TryRecvError};
use std::time::Duration;

#[cfg(target_os = "macos")]
use super::macos::Alarm;
#[cfg(windows)]
use super::windows::Alarm;

/// The sending half, which wakes the receiver with each message.
pub struct Sender<T>(mpsc::Sender<T>, Arc<Alarm>);

/// The receiving half. It may time out early, so its caller has to read the clock.
pub struct Receiver<T>(mpsc::Receiver<T>, Arc<Alarm>);

/// Makes a channel, or fails if the system gives no timer.
pub fn channel<T>() -> io::Result<(Sender<T>, Receiver<T>)> {
    let (alarm, (sender, receiver)) = (Arc::new(Alarm::new()?), mpsc::channel());
    Ok((Sender(sender, alarm.clone()), Receiver(receiver, alarm)))
}

impl<T> Sender<T> {
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message).map(|()| self.1.ring())
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), self.1.clone())
    }
}

impl<T> Receiver<T> {
    pub fn try_iter(&self) -> TryIter<'_, T> {
        self.0.try_iter()
    }

    pub fn recv(&self) -> Result<T, RecvError> {
        self.0.recv()
    }

    /// A ring is kept until a wait takes it, so a message that comes just before the wait ends it too.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        if self.1.wait(timeout).is_err() {
            return self.0.recv_timeout(timeout);
        }
        self.0.try_recv().map_err(|error| match error {
            TryRecvError::Empty => RecvTimeoutError::Timeout,
            TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
        })
    }
}
