//! Tamaraw and Adaptive Tamaraw as a graph.
//!
//! Plain Tamaraw is one state that lasts until the next multiple of L frames, and then stops or
//! repeats. Safe times go by the clock and not by frames, so until the last of them the global rates
//! are a chain of states, with one for each stop point and each safe time.

use atamaraw_proto::plan::{
    Edge, Gauge, INFERENCE_ALLOWANCE, Length, MAX_MULTIPLE, MAX_QUIET, Plan, PlanError, Rates,
    Records, State, within,
};
use atamaraw_proto::shaper::{Direction, MILLISECOND, Micros, SECOND};

use super::beat::{Pause, beat};
use super::bulk::{BUSY_PERCENT, Bulk, Rung};
use super::explore::{Numbering, explore};
use super::switch::{Switch, Switches};

/// The parameters of Tamaraw, with any switches.
#[derive(Clone, Debug, PartialEq)]
pub struct Tamaraw {
    /// The plan's lead. A switch takes effect this long after its safe time.
    pub lead: Micros,
    /// How frames are gathered.
    pub records: Records,
    /// The global rates.
    pub rates: Rates,
    /// The paper's L.
    pub multiple: u32,
    /// A stop point is taken if no data has passed or waited for this long.
    pub quiet: Micros,
    /// The switches, of which plain Tamaraw has none.
    pub switches: Switches,
    /// How a page that has stopped may resume.
    pub pause: Pause,
    /// The ladder for long transfers, if there is one.
    pub bulk: Option<Bulk>,
}

/// Times are on the page's clock, and `switch` is a place in the list of switches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum TamarawKey {
    /// The global rates from `from`, while a safe time is still to come.
    Global {
        from: Micros,
        is_resumed: bool,
    },
    /// Rest from `from`, while a safe time is still to come.
    Paused {
        from: Micros,
        end: Micros,
    },
    /// L frames at rates that are final. `lap` counts towards the next chance of the ladder.
    Repeating {
        switch: Option<usize>,
        lap: u64,
    },
    /// Rest that remembers those rates.
    PausedAfter {
        switch: Option<usize>,
    },
    Ladder(Rung),
    Beat,
}

impl Tamaraw {
    /// Plain Tamaraw, where `multiple` is the paper's L.
    pub fn plain(rates: Rates, multiple: u32) -> Self {
        Self::adaptive(rates, multiple, Vec::new())
    }

    /// Adaptive Tamaraw with these global rates.
    pub fn adaptive(rates: Rates, multiple: u32, switches: Vec<Switch>) -> Self {
        let slowest = switches.iter().map(|switch| switch.rates.up).fold(rates.up, Micros::max);
        Self {
            lead: (INFERENCE_ALLOWANCE + 2 * slowest + 50 * MILLISECOND).max(400 * MILLISECOND),
            records: Records::OF_ONE_FRAME,
            rates,
            multiple,
            quiet: 2 * SECOND,
            switches: Switches::new(switches),
            pause: Pause::default(),
            bulk: None,
        }
    }

    /// The same with all frames of each `slot` in one record.
    pub fn in_records(self, slot: Micros) -> Self {
        // An order may wait for its slot to end.
        let lead = self.lead + slot.min(SECOND).saturating_sub(Records::GRID);
        Self { lead, records: Records { slot, ..self.records }, ..self }
    }

    /// Writes out the graph.
    pub fn plan(&self) -> Result<Plan, PlanError> {
        within("the lead in µs", self.lead, 1..=30 * SECOND)?;
        within("L", self.multiple.into(), 1..=MAX_MULTIPLE.into())?;
        within("the quiet time in µs", self.quiet, 0..=MAX_QUIET)?;
        self.rates.validate()?;
        self.switches.validate()?;
        self.pause.validate()?;
        self.bulk.as_ref().map_or(Ok(()), Bulk::validate)?;
        explore(self.lead, self.records, self.global(0, false), |key, all| self.state(key, all))
    }

    fn state(&self, key: TamarawKey, all: &mut Numbering<TamarawKey>) -> State {
        match key {
            TamarawKey::Global { from, is_resumed } => self.global_state(from, is_resumed, all),
            TamarawKey::Paused { from, end } => {
                let chance = self.pause.chance(from, end);
                let resume = all.index(self.global(chance.time, true));
                let next = if chance.time < end {
                    self.paused(chance.time, end)
                } else {
                    TamarawKey::Beat
                };
                chance.state(resume, all.index(next))
            }
            TamarawKey::Repeating { switch, lap } => self.repeating_state(switch, lap, all),
            TamarawKey::PausedAfter { switch } => self.pause.state(
                all.index(TamarawKey::Repeating { switch, lap: 0 }),
                all.index(TamarawKey::Beat),
            ),
            TamarawKey::Ladder(rung) => {
                let stop = self.stop(TamarawKey::PausedAfter { switch: None }, all);
                let bulk = self.bulk.as_ref().expect("only a ladder has rungs");
                bulk.state(rung, self.rates, stop, TamarawKey::Ladder, all)
            }
            TamarawKey::Beat => beat(all.index(TamarawKey::Beat)),
        }
    }

    /// A resumed page's first decision must be a whole lead away.
    fn earliest_end(&self, from: Micros, is_resumed: bool) -> Micros {
        from + if is_resumed { self.lead + 1 } else { CLOSE }
    }

    /// The first safe time whose switch would take effect at `time` or later.
    fn safe_time_for(&self, time: Micros) -> Option<Micros> {
        self.switches.next_safe_time(time.saturating_sub(self.lead))
    }

    fn global(&self, from: Micros, is_resumed: bool) -> TamarawKey {
        match self.safe_time_for(self.earliest_end(from, is_resumed)) {
            Some(_) => TamarawKey::Global { from, is_resumed },
            None => TamarawKey::Repeating { switch: None, lap: 0 },
        }
    }

    fn paused(&self, from: Micros, end: Micros) -> TamarawKey {
        if self.safe_time_for(from + self.lead).is_none() {
            return TamarawKey::PausedAfter { switch: None };
        }
        // Pauses that outlast the safe times differ in nothing that matters, so they share states.
        let last = self.switches.last().map_or(0, |switch| switch.safe_time);
        TamarawKey::Paused { from, end: end.min((last + 2 * SECOND).next_multiple_of(SECOND)) }
    }

    fn global_state(
        &self,
        from: Micros,
        is_resumed: bool,
        all: &mut Numbering<TamarawKey>,
    ) -> State {
        let earliest = self.earliest_end(from, is_resumed);
        let safe_time = self.safe_time_for(earliest).expect("the chain ends with the safe times");
        let step = self.rates.down * Micros::from(self.multiple);
        let stop_point = earliest.next_multiple_of(SHORTEST_STEP.next_multiple_of(step));
        let handover = safe_time + self.lead;
        let end = if stop_point + CLOSE <= handover { stop_point } else { handover };

        let mut edges = Vec::new();
        if stop_point < end + CLOSE {
            edges.push(self.stop(self.paused(end, self.pause.end(end)), all));
        }
        let safe_time = Some(safe_time).filter(|_| end == handover);
        for (place, switch) in safe_time.into_iter().flat_map(|time| self.switches.at(time)) {
            edges.push(
                all.edge(
                    [switch.is_named()],
                    TamarawKey::Repeating { switch: Some(place), lap: 0 },
                ),
            );
        }
        let is_due = |bulk: &Bulk| end >= bulk.wait() && from / bulk.period < end / bulk.period;
        if self.bulk.as_ref().is_some_and(is_due) {
            edges.extend(self.ladder_entries(None, all));
        }
        let next = all.index(self.global(end, false));
        State { safe_time, edges, ..State::new(self.rates, Length::Time(end - from), next) }
    }

    fn repeating_state(
        &self,
        switch: Option<usize>,
        lap: u64,
        all: &mut Numbering<TamarawKey>,
    ) -> State {
        let rates = switch.map_or(self.rates, |place| self.switches[place].rates);
        let step = rates.down * Micros::from(self.multiple);
        let laps = self.bulk.as_ref().map_or(1, |bulk| (bulk.period / step).clamp(1, MOST_LAPS));
        let mut edges = vec![self.stop(TamarawKey::PausedAfter { switch }, all)];
        if lap + 1 == laps {
            edges.extend(self.ladder_entries(switch, all));
        }
        let next = all.index(TamarawKey::Repeating { switch, lap: (lap + 1) % laps });
        State { edges, ..State::new(rates, Length::Multiple(self.multiple), next) }
    }

    fn stop(&self, rest: TamarawKey, all: &mut Numbering<TamarawKey>) -> Edge {
        all.edge([Gauge::Busier.over(self.quiet).at_most(0)], rest)
    }

    /// These states have no clock, so the ladder asks for as much data as its whole wait can carry.
    fn ladder_entries(&self, switch: Option<usize>, all: &mut Numbering<TamarawKey>) -> Vec<Edge> {
        let Some(bulk) = &self.bulk else { return Vec::new() };
        let (wait, switch) = (bulk.wait(), switch.map(|place| self.switches[place]));
        let was_busy = |direction: Direction| {
            let global = self.rates.interval(direction);
            let frames = switch.map_or(wait / global, |Switch { safe_time, rates, .. }| {
                let before = safe_time.min(wait);
                let own = rates.interval(direction);
                // Once the switch has left the window, only the set's own rate can fill it.
                (before / global + (wait - before) / own).min(wait / own)
            });
            let data = [Gauge::UpData, Gauge::DownData][direction as usize];
            data.over(wait).at_least(frames * BUSY_PERCENT / 100)
        };
        bulk.entries(was_busy, TamarawKey::Ladder, all).into()
    }
}

/// A stop point and a switch that are nearer than this share one decision.
const CLOSE: Micros = MILLISECOND;
/// With a tiny L, the chain leaves out stop points so as to stay short.
const SHORTEST_STEP: Micros = 100 * MILLISECOND;
const MOST_LAPS: u64 = 32;
