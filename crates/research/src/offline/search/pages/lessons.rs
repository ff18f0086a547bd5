//! What a forecasting model learns from: the demand so far, and what came after it.

use atamaraw_profile::classify::Forecaster;
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, Recent, SECOND};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::estimate::{Estimate, Trial};
use super::lasting;
use super::walk::{FRAME, STEP, View, recent, view};
use crate::neural::Lesson;
use crate::pages::{CELL_BYTES, Circuit, Exchange, Page, Request, Session};

/// Loads rough copies of the pages in sessions, with films and polls among them, under each of the
/// `plans` in turn. A browser is never as tidy as a simulation, and a model must not count on that.
pub fn lessons(pages: &[&Page], plans: &[Plan], seed: u64) -> Vec<Lesson> {
    gather(pages, plans, seed, |lesson, _| Some(lesson))
}

/// One in about `thinning` of the same lessons, each with its recent demand as cells, for models that
/// read those. Time runs backwards from the decision, since such models attend to a trace's start.
pub fn lessons_with_cells(
    pages: &[&Page],
    plans: &[Plan],
    thinning: usize,
) -> Vec<(Lesson, Vec<Cell>)> {
    gather(pages, plans, 0, |lesson, views| {
        let last = views.last()?.demand();
        (views.len() + last[1] as usize).is_multiple_of(thinning).then_some(())?;
        let steps = views
            .windows(2)
            .rev()
            .take((Recent::WINDOWS[Recent::WINDOWS.len() - 1] / STEP) as usize);
        let mut cells = Vec::new();
        for (back, pair) in (0..).zip(steps) {
            for direction in Direction::BOTH {
                let [before, after] =
                    [0, 1].map(|it| u64::from(pair[it].demand()[direction as usize]) / CELL_BYTES);
                cells.extend((before..after).map(|_| Cell::new(back * STEP, direction)));
            }
        }
        (!cells.is_empty()).then_some((lesson, cells))
    })
}

/// `keep` gets each lesson, and the views up to its time.
fn gather<T: Send>(
    pages: &[&Page],
    plans: &[Plan],
    seed: u64,
    keep: impl Fn(Lesson, &[View]) -> Option<T> + Sync,
) -> Vec<T> {
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    let copies = pages.iter().cycle().take(SESSIONS.min(4 * pages.len()) * Session::SITES);
    let copies = Vec::from_iter(copies.map(|page| roughened(page, &mut chance)));
    let count = copies.len() / Session::SITES;
    let others = lasting::examples(count as u64, seed);

    let mut sessions = Session::draw(&Vec::from_iter(&copies), count, 100 * MILLISECOND, seed);
    for page in &others {
        sessions.push(Session::on_one_site(
            page,
            1,
            Circuit::TYPICAL.varied(chance.random()),
            chance.random(),
        ));
    }
    for session in &mut sessions {
        session.background =
            BACKGROUNDS.choose(&mut chance).copied().flatten().or(session.background);
    }
    let of_session = |(number, session): (usize, &Session)| {
        let plan = &plans[number % plans.len()];
        let round_trip = [100, 100, 40, 100, 200][number % 5] * MILLISECOND;
        let trials = Trial::cut(session, round_trip);
        let of_trial = |trial: &Trial| {
            let estimate = trial.estimate(plan.into());
            let mut views = estimate.recording.views.clone();
            views.resize(views.len() + (LONGEST_TAIL / STEP) as usize, views[views.len() - 1]);
            let lessons = taught(&estimate, plan, trial.lead(plan)).into_iter();
            Vec::from_iter(
                lessons
                    .filter_map(|(time, lesson)| keep(lesson, &views[..=(time / STEP) as usize])),
            )
        };
        Vec::from_iter(trials.iter().flat_map(of_trial))
    };
    sessions.par_iter().enumerate().flat_map_iter(of_session).collect()
}

/// A lesson for each of some times at which the plan was open.
fn taught(estimate: &Estimate, plan: &Plan, lead: Micros) -> Vec<(Micros, Lesson)> {
    let (views, mut lessons) = (&estimate.recording.views, Vec::new());
    for visit in estimate.visits.iter().filter(|visit| !plan.states[visit.state].is_resting()) {
        let Some(&opened_at) = estimate.opened.iter().rfind(|&&time| time <= visit.start) else {
            continue;
        };
        let mut time = visit.start + STEP;
        while time < visit.end {
            let page = estimate.recording.loads.iter().rfind(|load| load.start <= time);
            // What the next click brings is no part of this page.
            let end = page.map_or(0, |page| page.end);
            if time < end + LONGEST_TAIL && time >= opened_at + YOUNGEST {
                let now = view(views, time);
                let within = |span: Micros| view(views, (time + span).min(end).max(time));
                let frames = |later: u32, earlier: u32| {
                    (u64::from(later.saturating_sub(earlier)) / FRAME) as f32
                };
                let [up, down] =
                    [0, 1].map(|way| frames(within(MORE).carried[way], within(lead).carried[way]));
                let to_come = |span| frames(within(span).demand()[1], now.carried[1]).ln_1p();
                lessons.push((
                    time,
                    Lesson {
                        inputs: Forecaster::inputs(&recent(views, time, opened_at, time + lead)),
                        targets: [
                            f32::from(down >= 12.0 || up >= 40.0),
                            to_come(SOON),
                            to_come(LEFT),
                        ],
                    },
                ));
            }
            // Most decisions fall early, and a long transfer must not drown them.
            time += 3 * STEP + (time - opened_at) / 40 / STEP * STEP;
        }
    }
    lessons
}

/// The same page in a slower or faster browser, with other sizes.
fn roughened(page: &Page, chance: &mut ChaCha8Rng) -> Page {
    let (pace, weight) = (chance.random_range(0.6..1.8), chance.random_range(0.6..1.5));
    let slowest = [5, 40, 150].choose(chance).map_or(0, |most| most * MILLISECOND);
    let roughen = |request: &Request| Request {
        delay: (request.delay as f64 * pace) as Micros + chance.random_range(0..slowest),
        sent: request.sent + chance.random_range(0..400),
        received: (request.received as f64 * weight * chance.random_range(0.8..1.2)) as u64,
        ..*request
    };
    Page::new("", page.requests().iter().map(roughen).collect())
}

/// What another tab may do: nothing, mostly; or a poll, or typing.
const BACKGROUNDS: [Option<Exchange>; 10] = {
    const fn every(gap: Micros, cells: [u16; 2]) -> Option<Exchange> {
        Some(Exchange { cells, wait: 100 * MILLISECOND, gap, rounds: u16::MAX })
    }
    let mut all = [None; 10];
    all[0] = every(1500 * MILLISECOND, [2, 3]);
    all[1] = every(700 * MILLISECOND, [1, 1]);
    all[2] = every(0, [1, 1]);
    all
};
const SESSIONS: usize = 1500;
/// How far ahead each of the three forecasts looks. More is to come if rest could not carry it at once.
const MORE: Micros = 8 * SECOND;
const SOON: Micros = 4 * SECOND;
const LEFT: Micros = 60 * SECOND;
/// No decision is made sooner after an opening than this.
const YOUNGEST: Micros = 400 * MILLISECOND;
const LONGEST_TAIL: Micros = 7 * SECOND;
