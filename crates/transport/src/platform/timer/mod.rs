//! A channel whose receiver's timeouts end on time.
//!
//! On Linux the standard one does. Windows ends an ordinary wait only at a tick of 15.6 ms, and macOS
//! puts one off to coalesce it with others, so each waits on a timer of its own kind.

#[cfg(any(windows, target_os = "macos"))]
mod alarmed;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(windows)]
mod windows;

use std::io;
#[cfg(not(any(windows, target_os = "macos")))]
pub use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

#[cfg(any(windows, target_os = "macos"))]
pub use self::alarmed::{Receiver, Sender, channel};

/// A receiver may also time out early, so it has to read the clock.
#[cfg(not(any(windows, target_os = "macos")))]
pub fn channel<T>() -> io::Result<(Sender<T>, Receiver<T>)> {
    Ok(std::sync::mpsc::channel())
}

/// How late this machine ends short waits of the kind that the pacer makes.
pub struct Lateness {
    pub median: Duration,
    /// Nine waits in ten are less late.
    pub ninth_decile: Duration,
}

impl Lateness {
    /// Measures the lateness, which takes a tenth of a second where the timer is good.
    pub fn measure() -> io::Result<Self> {
        let (_sender, receiver) = channel::<()>()?;
        let mut samples = [(); 100].map(|()| {
            let started = Instant::now();
            let _ = receiver.recv_timeout(WAIT);
            started.elapsed().saturating_sub(WAIT)
        });
        samples.sort();
        Ok(Self { median: samples[50], ninth_decile: samples[90] })
    }
}

const WAIT: Duration = Duration::from_millis(1);

#[cfg(test)]
mod tests {
    use std::sync::mpsc::RecvTimeoutError;
    use std::thread;

    use super::*;

    #[test]
    fn a_wait_ends_at_its_time_or_with_a_message() {
        let (sender, receiver) = channel().unwrap();
        assert_eq!(receiver.recv_timeout(WAIT), Err(RecvTimeoutError::Timeout));
        thread::spawn(move || {
            thread::sleep(20 * WAIT);
            sender.send(7)
        });
        assert_eq!(receiver.recv_timeout(Duration::from_secs(3600)), Ok(7));
    }
}
