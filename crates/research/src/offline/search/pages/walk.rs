//! Follows a plan's graph for the stepped model, on what the client saw of a load.
//!
//! Times are on the bridge's clock, from the load's start. The same walk serves a load in progress
//! and one that was recorded under another plan, which is what makes a revision cheap.

use atamaraw_proto::plan::{Gauge, Opening, Plan, Position, Rates, State};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND, Visit};

/// The model's step in time.
pub const STEP: Micros = 50 * MILLISECOND;
const MINUTE: Micros = 60 * SECOND;

/// A path through a plan, as far as it has been decided.
#[derive(Clone, Debug)]
pub struct Walk<'a> {
    plan: &'a Plan,
    /// The link's delay in one direction.
    delay: Micros,
    position: Position,
    /// The states so far. An opening cuts its resting state short.
    pub visits: Vec<Visit>,
    /// What the visits mean for the link.
    pub changes: Vec<Change>,
}

/// From the time `at` the link behaves in another way.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub at: Micros,
    pub rates: Rates,
    /// Whether the plan opened then.
    pub is_opening: bool,
    /// If the link rests, what opens it. Where that leads is left out, so that plans compare.
    pub rest: Option<Opening>,
}

/// What the client knows after one step. Pairs are frames, upstream and then downstream.
#[derive(Clone, Copy, Debug, Default)]
pub struct View {
    pub backlog: [u32; 2],
    /// Since the load began.
    pub carried: [u32; 2],
}

impl<'a> Walk<'a> {
    /// Begins at the idle rate, which is the first resting state that is more than a short pause.
    pub fn new(plan: &'a Plan, delay: Micros) -> Self {
        let first_rest = plan.states.iter().position(State::is_resting).unwrap_or(0);
        let rests = std::iter::successors(Some(first_rest), |&it| Some(plan.states[it].next));
        let lasts = |&index: &usize| Position::opening(0).after(&plan.states[index]).time >= MINUTE;
        let idle = rests.take(plan.states.len()).find(lasts);
        let (visits, changes) = (Vec::with_capacity(16), Vec::with_capacity(16));
        let mut walk = Self { plan, delay, position: Position::opening(0), visits, changes };
        walk.enter(idle.unwrap_or(first_rest), false);
        walk
    }

    /// The latest state that has been decided.
    pub fn latest(&self) -> Visit {
        self.visits[self.visits.len() - 1]
    }

    /// That state's opening, if it rests.
    pub fn rest(&self) -> Option<&'a Opening> {
        self.plan.states[self.latest().state].opening.as_ref()
    }

    /// When `advance` is next due. The client decides early enough for its order to cross the link.
    pub fn due(&self) -> Micros {
        let lead = self.rest().map_or(self.plan.lead + self.delay, |_| 0);
        self.latest().end.saturating_sub(lead) / STEP * STEP
    }

    /// Decides which state follows. There is a view for each step, and the last holds from then on.
    pub fn advance(&mut self, views: &[View]) {
        let (state, time) = (&self.plan.states[self.latest().state], self.due());
        let view = |time: Micros| views.get((time / STEP) as usize).or(views.last()).copied();
        let next = state.follower(|gauge, window| {
            let (now, before) = (view(time)?, view(time.saturating_sub(window))?);
            let [up, down] = [0, 1].map(|way| u64::from(now.carried[way] - before.carried[way]));
            let [up_backlog, down_backlog] = now.backlog.map(u64::from);
            Some(match gauge {
                Gauge::UpBacklog | Gauge::UpBurst => up_backlog,
                Gauge::DownBacklog => down_backlog,
                Gauge::UpData => up,
                Gauge::DownData => down,
                Gauge::UpSurplus => up.saturating_sub(down),
                Gauge::UpUse => 100 * up * state.rates.up / window.max(1),
                Gauge::DownUse => 100 * down * state.rates.down / window.max(1),
                Gauge::Busier => (up + up_backlog).max(down + down_backlog),
                Gauge::Demand => (up + up_backlog + down + down_backlog)
                    .saturating_sub((before.backlog[0] + before.backlog[1]).into()),
                Gauge::PageDemand => {
                    now.carried.into_iter().chain(now.backlog).map(u64::from).sum()
                }
                Gauge::Set => return None,
            })
        });
        self.enter(next, false);
    }

    /// The bridge leaves the latest state at `time`, if it rests.
    pub fn open(&mut self, time: Micros) {
        let (Some(opening), Some(visit)) = (self.rest(), self.visits.last_mut()) else { return };
        visit.end = time;
        self.position = Position::opening(time);
        self.enter(opening.to, true);
    }

    /// Takes every step before `time` on a recorded load. Returns whether the link has behaved as it
    /// did in the recording, without which the views would have been others.
    pub fn follow(&mut self, views: &[View], recorded: &[Change], time: Micros) -> bool {
        let before = |changes: &[Change]| changes.partition_point(|change| change.at < time);
        let recorded = &recorded[..before(recorded)];
        loop {
            let next = recorded.get(self.changes.len()).filter(|change| change.is_opening);
            match next.filter(|change| self.rest().is_some() && change.at <= self.latest().end) {
                Some(opening) if opening.at > self.latest().start => self.open(opening.at),
                _ if self.due() < time => self.advance(views),
                _ => return self.changes[..before(&self.changes)] == *recorded,
            }
        }
    }

    fn enter(&mut self, index: usize, is_opening: bool) {
        let (state, at) = (&self.plan.states[index], self.position.time);
        self.position = self.position.after(state);
        self.visits.push(Visit { state: index, start: at, end: self.position.time });
        let rest = state.opening.clone().map(|opening| Opening { to: 0, ..opening });
        let is_same = |last: &Change| last.rates == state.rates && last.rest.is_none();
        if rest.is_some() || !self.changes.last().is_some_and(is_same) {
            self.changes.push(Change { at, rates: state.rates, is_opening, rest });
        }
    }
}
