//! What a defence costs over whole sessions, rest included.

use std::ops::Range;

use atamaraw_profile::{Costs, Start};
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;

use crate::pages::{Access, ClosedLoop, Page, Session, Unshaped};
use crate::progress::Progress;
use crate::trace::format::Frame;
use crate::trace::{Defence, ReadyLink, Watched};

/// A defence on a link that rests, for sessions to begin on.
pub(super) struct Resting<'a> {
    defence: &'a Defence,
    link: ReadyLink,
    access: Access,
}

/// Over so many sessions of these pages. `None` under the paper's timing, or if every page is a film.
pub fn session_costs(defence: &Defence, pages: &[&Page], count: usize) -> Option<Costs> {
    let resting = Resting::new(defence)?;
    let sessions = Session::draw(pages, count, resting.access.round_trip, 0);
    let progress = Progress::new("Sessions", sessions.len());
    let amounts = |session: &Session| {
        let control = Unshaped::observed(session.clone(), resting.access, |_, _, _| {});
        let (watched, loads) = resting.watch(session.clone(), |_| {});
        let time = loads.iter().map(|load| load.end - load.start).sum();
        progress.step();
        [watched.wire_bytes, control.bytes(), time, control.duration]
    };
    let add = |a: [u64; 4], b: [u64; 4]| std::array::from_fn(|kind| a[kind] + b[kind]);
    let [bytes, own_bytes, time, own_time] = sessions.par_iter().map(amounts).reduce_with(add)?;
    Some(Costs {
        sessions: sessions.len(),
        bandwidth_overhead: bytes as f64 / own_bytes as f64 - 1.0,
        time_overhead: time as f64 / own_time as f64 - 1.0,
    })
}

impl<'a> Resting<'a> {
    pub fn new(defence: &'a Defence) -> Option<Self> {
        let (round_trip, rates) = defence.timing.link()?;
        let link = ReadyLink::new(defence, Start::usual(&defence.plan))?;
        Some(Self { defence, link, access: Access { round_trip, rates } })
    }

    /// Runs a session to its end. Also returns the span from each click to its page's last answer.
    pub fn watch(
        &self,
        session: Session,
        observe: impl FnMut(Frame),
    ) -> (Watched, Vec<Range<Micros>>) {
        let (mut traffic, oracle) = (ClosedLoop::new(session), self.defence.oracle.as_deref());
        let watched = self.link.watch(&mut traffic, oracle, |it| it.browsing().ends_at(), observe);
        (watched, traffic.browsing().loads().to_vec())
    }
}
