//! Saves a count by the clock, so that a file's date says nothing of the traffic.

use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};

/// Saves at once, after each period, and when it is dropped.
pub struct Keeper {
    requests: Sender<Request>,
    thread: Option<JoinHandle<()>>,
}

#[derive(PartialEq)]
enum Request {
    Save,
    Stop,
}

impl Keeper {
    /// A failure is logged once, after `consequence`. It is no reason to do without the transport.
    pub fn start(
        period: Duration,
        consequence: &'static str,
        mut save: impl FnMut() -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let (requests, inbox) = mpsc::channel();
        let mut warned = false;
        let mut save = move || {
            if let Err(error) = save()
                && !std::mem::replace(&mut warned, true)
            {
                tracing::warn!("{consequence}: {error:#}");
            }
        };
        save();
        let thread = thread::Builder::new().name("counts".into()).spawn(move || {
            while inbox.recv_timeout(period) != Ok(Request::Stop) {
                save();
            }
            save();
        });
        Ok(Self { requests, thread: Some(thread.context("cannot start a thread")?) })
    }

    /// What to call for a save out of turn.
    pub fn prompter(&self) -> impl Fn() + Send + Sync + use<> {
        let requests = self.requests.clone();
        move || drop(requests.send(Request::Save))
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        let _ = self.requests.send(Request::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
