//! What a plan makes of a few pages, by the fast model.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{MILLISECOND, Micros, Oracle, PAYLOAD, Recent, Visit, record_len};

use super::stepped::{self, Outset, Recording};
use super::walk::{STEP, Walk};
use crate::pages::{Access, Circuit, Click, Page, PlainLink, Session, Site, Unshaped};

/// Pages that follow one another closely, and what they take with no defence.
pub struct Trial<'a> {
    /// That of the first page.
    pub folder: &'a str,
    pub control: Unshaped,
    outset: Outset<'a>,
    /// After the last page. The rest that fills it is charged to this trial.
    pause: Micros,
    /// The link's, in one direction.
    delay: Micros,
}

/// A plan, and the model that makes its forecasts.
#[derive(Clone, Copy)]
pub struct Shaping<'a> {
    pub plan: &'a Plan,
    pub oracle: Option<&'a dyn Oracle>,
}

/// The fast model's outcome of a trial, from a link at rest until the end of the last pause.
#[derive(Clone, Debug)]
pub struct Estimate<'a> {
    /// On the link, in both directions.
    pub bytes: u64,
    /// From each click to its page's last answer, added up.
    pub duration: Micros,
    /// How often the plan opened.
    pub openings: u32,
    /// How many pages opened it more than once, which the count of paths does not cover.
    pub reopened: usize,
    /// A digest of the public decisions, from the first opening on.
    pub signature: u64,
    /// The states that it passed.
    pub(super) visits: Vec<Visit>,
    /// When it opened.
    pub(super) opened: Vec<Micros>,
    pub(super) recording: Arc<Recording<'a>>,
}

impl<'a> Trial<'a> {
    /// One page and nothing else. `round_trip` is between the client and the bridge.
    pub fn new(page: &'a Page, circuit: Circuit, round_trip: Micros) -> Self {
        Self::cut(&Session::bare(page, circuit), round_trip).remove(0)
    }

    /// Cuts a session at each pause that is too long for a plan or its model to remember. Each piece
    /// begins with the connections, windows and echoes that the session has with no defence.
    pub fn cut(session: &Session<'a>, round_trip: Micros) -> Vec<Self> {
        let delay = stepped::delay(round_trip);
        // The circuit makes up for what the steps add to each round trip, or take from it.
        let shorten = |&click: &Click<'a>| match click.site {
            Site::New(circuit) => {
                let whole = circuit.round_trip + round_trip + RECORDS_WAIT;
                let round_trip = whole.saturating_sub(2 * delay + STEP / 2);
                Click { site: Site::New(Circuit { round_trip, ..circuit }), ..click }
            }
            Site::Same(_) => click,
        };
        let stepped =
            Session { clicks: session.clicks.iter().map(shorten).collect(), ..session.clone() };
        let [mut control, mut stepped] = [session.clone(), stepped]
            .map(|it| PlainLink::new(it, Access { round_trip, rates: None }));

        let memory = Recent::WINDOWS[Recent::WINDOWS.len() - 1];
        let trial = |clicks: &[Click<'a>]| {
            let (browsing, delivered) = (stepped.browsing.clone(), stepped.delivered);
            let (time, pages) = (stepped.next.unwrap_or(0), clicks.len());
            let pause = clicks[pages - 1].pause;
            run_to_next_click(&mut stepped, pages, pause);
            Self {
                folder: &clicks[0].page.folder,
                control: run_to_next_click(&mut control, pages, pause),
                outset: Outset { browsing, time, delivered, pages },
                pause,
                delay,
            }
        };
        session.clicks.split_inclusive(|click| click.pause >= memory).map(trial).collect()
    }

    /// How many pages it has.
    pub fn pages(&self) -> usize {
        self.outset.pages
    }

    /// The plan must be valid. No set is named, so it takes no switch.
    pub fn estimate(&self, shaping: Shaping) -> Estimate<'a> {
        self.load(shaping, None)
    }

    /// The same, but sooner: it repeats only what the plan changes in an earlier estimate.
    pub fn revise(&self, shaping: Shaping, earlier: &Estimate<'a>) -> Estimate<'a> {
        let recording = &earlier.recording;
        self.replay(shaping, recording).unwrap_or_else(|| self.load(shaping, Some(recording)))
    }

    /// How long before a state's end the model is asked about it.
    pub(super) fn lead(&self, plan: &Plan) -> Micros {
        plan.lead + self.delay
    }

    fn load(&self, shaping: Shaping, earlier: Option<&Recording<'a>>) -> Estimate<'a> {
        let walk = Walk::new(shaping.plan, shaping.oracle, self.delay);
        let recording = stepped::record(walk, &self.outset, self.delay, earlier);
        self.replay(shaping, &Arc::new(recording)).expect("a plan follows its own recording")
    }

    /// `None` if the plan would have changed what was recorded.
    fn replay(
        &self,
        Shaping { plan, oracle }: Shaping,
        recording: &Arc<Recording<'a>>,
    ) -> Option<Estimate<'a>> {
        let Recording { views, changes, loads, end, .. } = &**recording;
        let mut walk = Walk::new(plan, oracle, self.delay);
        walk.follow(views, changes, *end).then_some(())?;
        while walk.rest().is_none() {
            walk.advance(views);
        }

        let openings = walk.changes.iter().filter(|change| change.is_opening);
        let opened = Vec::from_iter(openings.map(|change| change.at));
        let first = opened.first().copied().unwrap_or(0);
        let mut digest = DefaultHasher::new();
        for change in walk.changes.iter().filter(|change| change.at >= first) {
            (change.at - first, change.rates).hash(&mut digest);
        }
        let last = walk.latest();
        let bytes = walk.visits.iter().map(|visit| {
            let until = if *visit == last { last.start.max(end + self.pause) } else { visit.end };
            let (time, rates) = (until - visit.start, plan.states[visit.state].rates);
            wire_bytes(time, rates.up, plan) + wire_bytes(time, rates.down, plan)
        });
        let is_reopened = |load: &&std::ops::Range<Micros>| {
            opened.iter().filter(|time| load.contains(time)).count() > 1
        };
        Some(Estimate {
            bytes: bytes.sum(),
            duration: loads.iter().map(|load| load.end - load.start).sum(),
            openings: opened.len() as u32,
            reopened: loads.iter().filter(is_reopened).count(),
            signature: digest.finish(),
            visits: walk.visits,
            opened,
            recording: recording.clone(),
        })
    }
}

impl<'a> From<&'a Plan> for Shaping<'a> {
    fn from(plan: &'a Plan) -> Self {
        Self { plan, oracle: None }
    }
}

/// Runs so many pages and the `pause` after the last, and returns what they took.
fn run_to_next_click(link: &mut PlainLink, pages: usize, pause: Micros) -> Unshaped {
    let (cells, time) = (link.offered, link.browsing.load_time());
    let last = link.browsing.loads().len() + pages - 1;
    let goes_on = |link: &PlainLink, next| {
        link.browsing.loads().get(last).is_none_or(|load| next < load.end + pause)
    };
    while link.next.is_some_and(|next| goes_on(link, next)) {
        link.step(&mut |_, _, _| {});
    }
    let cells = [0, 1].map(|way| link.offered[way] - cells[way]);
    Unshaped { duration: link.browsing.load_time() - time, cells }
}

/// What one direction sends in so much time, with the header and the tag of each record.
fn wire_bytes(time: Micros, interval: Micros, plan: &Plan) -> u64 {
    let records = time / interval.max(plan.records.slot);
    time / interval * PAYLOAD as u64 + records * (record_len(1) - PAYLOAD) as u64
}

/// What a round trip waits for the ends of two records' slots.
const RECORDS_WAIT: Micros = 10 * MILLISECOND;
