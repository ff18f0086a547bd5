//! Follows a plan's graph for the stepped model, on what the client saw of a load.
//!
//! Times are on the bridge's clock, from the load's start. The same walk serves a load in progress
//! and one that was recorded under another plan, which is what makes a revision cheap.

use atamaraw_proto::plan::{Gauge, Opening, Plan, Position, Rates, State};
use atamaraw_proto::shaper::{
    Answer, MILLISECOND, Micros, Oracle, PAYLOAD, Recent, SECOND, SENDME_CELLS, Visit,
};

/// The model's step in time.
pub const STEP: Micros = 50 * MILLISECOND;
const MINUTE: Micros = 60 * SECOND;

/// A path through a plan, as far as it has been decided.
#[derive(Clone)]
pub struct Walk<'a> {
    plan: &'a Plan,
    oracle: Option<&'a dyn Oracle>,
    /// The time of the latest opening.
    opened_at: Micros,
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

/// What the client knows after one step. Pairs are bytes, upstream and then downstream.
#[derive(Clone, Copy, Debug, Default)]
pub struct View {
    pub backlog: [u32; 2],
    /// Since the load began.
    pub carried: [u32; 2],
}

impl<'a> Walk<'a> {
    /// Begins at the idle rate, which is the first resting state that is more than a short pause.
    pub fn new(plan: &'a Plan, oracle: Option<&'a dyn Oracle>, delay: Micros) -> Self {
        let first_rest = plan.states.iter().position(State::is_resting).unwrap_or(0);
        let rests = std::iter::successors(Some(first_rest), |&it| Some(plan.states[it].next));
        let lasts = |&index: &usize| Position::opening(0).after(&plan.states[index]).time >= MINUTE;
        let idle = rests.take(plan.states.len()).find(lasts);
        let (visits, changes) = (Vec::with_capacity(16), Vec::with_capacity(16));
        let mut walk = Self {
            plan,
            oracle,
            opened_at: 0,
            delay,
            position: Position::opening(0),
            visits,
            changes,
        };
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
        let (visit, time) = (self.latest(), self.due());
        let state = &self.plan.states[visit.state];
        let oracle = self.oracle.filter(|_| state.asks_for_a_forecast());
        let forecast =
            oracle.and_then(|it| it.forecast(&recent(views, time, self.opened_at, visit.end)));
        let answer = forecast.map_or(Answer::None, Answer::Forecast);
        let read = |gauge, window: Micros| {
            let (now, before) = (view(views, time), view(views, time.saturating_sub(window)));
            let [up, down] = [0, 1].map(|way| u64::from(now.carried[way] - before.carried[way]));
            let [up_backlog, down_backlog] = now.backlog.map(u64::from);
            let used = |bytes: u64, interval| 100 * bytes * interval / (window.max(1) * FRAME);
            let sum = |pair: [u64; 2]| pair[0] + pair[1];
            let bytes = match gauge {
                Gauge::UpBacklog | Gauge::UpBurst => up_backlog,
                Gauge::DownBacklog => down_backlog,
                Gauge::UpData => up,
                Gauge::DownData => down,
                Gauge::UpSurplus => up.saturating_sub(down),
                Gauge::Requests => up.saturating_sub(down / SENDME_CELLS),
                Gauge::UpUse => return Some(used(up, state.rates.up)),
                Gauge::DownUse => return Some(used(down, state.rates.down)),
                Gauge::Busier => (up + up_backlog).max(down + down_backlog),
                Gauge::Demand => sum(now.demand_since(before.demand())),
                Gauge::PageDemand => sum(now.demand_since(view(views, self.opened_at).carried)),
                Gauge::Set | Gauge::More | Gauge::Soon | Gauge::Left | Gauge::NoForecast => {
                    return None;
                }
            };
            Some(bytes.div_ceil(FRAME))
        };
        let next = state.follower(|gauge, window| answer.read(gauge, || read(gauge, window)));
        self.enter(next, false);
    }

    /// The bridge leaves the latest state at `time`, if it rests.
    pub fn open(&mut self, time: Micros) {
        let (Some(opening), Some(visit)) = (self.rest(), self.visits.last_mut()) else { return };
        (visit.end, self.opened_at) = (time, time);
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

impl View {
    /// All that has entered each queue.
    pub fn demand(self) -> [u32; 2] {
        [0, 1].map(|way| self.carried[way] + self.backlog[way])
    }

    fn demand_since(self, earlier: [u32; 2]) -> [u64; 2] {
        [0, 1].map(|way| self.demand()[way].saturating_sub(earlier[way]).into())
    }
}

/// What the client knows at `time`. The last view holds from its own time on.
pub fn view(views: &[View], time: Micros) -> View {
    views.get((time / STEP) as usize).or(views.last()).copied().unwrap_or_default()
}

/// What a model is shown at `time`, of a page that opened at `opened_at`, for a state that ends at `end`.
pub fn recent(views: &[View], time: Micros, opened_at: Micros, end: Micros) -> Recent {
    let now = view(views, time);
    let within = |window| now.demand_since(view(views, time.saturating_sub(window)).demand());
    Recent {
        age: end - opened_at,
        backlog: now.backlog.map(u64::from),
        page: now.demand_since(view(views, opened_at).carried),
        windows: Recent::WINDOWS.map(within),
    }
}

pub const FRAME: u64 = PAYLOAD as u64;
