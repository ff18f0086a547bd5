//! The thread that saves and publishes counts.
//!
//! A [`Keeper`] works by the clock, so that the date of a file says nothing of the traffic. The few
//! things that cannot wait for the clock reach it through a [`Notifier`], which never blocks.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use atamaraw_proto::wire::Seen;

/// A thread that keeps some counts. Dropping it waits for their last save.
pub struct Keeper {
    occasions: SyncSender<Occasion>,
    thread: Option<JoinHandle<()>>,
}

impl Keeper {
    /// Calls `work` at once, then after each `period`, for each notice in `inbox`, and at the end.
    ///
    /// The first call is on this thread, so the files exist by the time this returns.
    pub fn start(
        period: Duration,
        inbox: Inbox,
        mut work: impl FnMut(Occasion) + Send + 'static,
    ) -> Result<Self> {
        let Inbox { sender, receiver } = inbox;
        work(Occasion::Tick);
        let thread = thread::Builder::new().name("counts".into());
        let thread = thread.spawn(move || run(period, &receiver, work));
        Ok(Self { occasions: sender, thread: Some(thread.context("cannot start a thread")?) })
    }

    /// Starts a keeper that does the same on every occasion, which is to `save`.
    ///
    /// A failure is no reason to do without the transport, so it is only logged, and only once.
    pub fn saving(
        period: Duration,
        inbox: Inbox,
        consequence: &'static str,
        mut save: impl FnMut() -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let mut has_warned = false;
        Self::start(period, inbox, move |_| {
            if let Err(error) = save()
                && !std::mem::replace(&mut has_warned, true)
            {
                tracing::warn!("{consequence}: {error:#}");
            }
        })
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        let _ = self.occasions.send(Occasion::End);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Why a keeper has woken.
#[derive(Debug, PartialEq)]
pub enum Occasion {
    /// Its period has passed.
    Tick,
    /// The bridge has answered a handshake, which a restart must not forget.
    Handshake(Seen),
    /// The client nears the end of the bytes that it has reserved, or has reached its cap.
    Progress,
    /// The process is ending.
    End,
}

/// The queue of a keeper's notices. It comes first, since the links need a [`Notifier`] before
/// there is anything to keep.
pub struct Inbox {
    sender: SyncSender<Occasion>,
    receiver: Receiver<Occasion>,
}

impl Inbox {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::sync_channel(BACKLOG);
        Self { sender, receiver }
    }

    pub fn notifier(&self) -> Notifier {
        Notifier(self.sender.clone())
    }
}

/// Wakes a keeper out of turn.
pub struct Notifier(SyncSender<Occasion>);

impl Notifier {
    /// Queues a notice. One beyond the backlog is lost, since a disk that hangs must hold up no link.
    pub fn notify(&self, occasion: Occasion) {
        let _ = self.0.try_send(occasion);
    }
}

fn run(period: Duration, inbox: &Receiver<Occasion>, mut work: impl FnMut(Occasion)) {
    let mut next_tick = Instant::now() + period;
    loop {
        match inbox.recv_timeout(next_tick.saturating_duration_since(Instant::now())) {
            Ok(Occasion::End) | Err(RecvTimeoutError::Disconnected) => return work(Occasion::End),
            Ok(notice) => work(notice),
            Err(RecvTimeoutError::Timeout) => {}
        }
        // A stream of notices must not put the tick off.
        if Instant::now() >= next_tick {
            work(Occasion::Tick);
            next_tick = Instant::now() + period;
        }
    }
}

const BACKLOG: usize = 4096;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_works_at_once_and_takes_every_waiting_notice_before_it_ends() {
        let (inbox, (record, occasions)) = (Inbox::new(), mpsc::channel());
        let notifier = inbox.notifier();
        (0..BACKLOG + 1).for_each(|_| notifier.notify(Occasion::Progress));
        drop(Keeper::start(Duration::from_secs(3600), inbox, move |it| record.send(it).unwrap()));
        let notices = (0..BACKLOG).map(|_| Occasion::Progress);
        let expected = [Occasion::Tick].into_iter().chain(notices).chain([Occasion::End]);
        assert!(occasions.iter().eq(expected));
    }
}
