//! Describes any plan from its graph alone: its rest, the states of a page, its switches and its paths.
//!
//! A graph may have thousands of states, most of them copies that remember something. So states that
//! read alike are told once, and those far from the opening are summed up.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Write};

use atamaraw_profile::build::Switches;
use atamaraw_proto::plan::{Edge, Gauge, Length, Plan, Position, State};
use atamaraw_proto::shaper::{Micros, SECOND, milliseconds};

use super::words;
use crate::cli::report;

/// The seconds from an opening for which paths are counted.
pub const HORIZONS: [u64; 5] = [10, 30, 60, 300, 3600];

pub fn show(out: &mut impl Write, plan: &Plan) -> io::Result<()> {
    let (states, lead) = (plan.states.len(), milliseconds(plan.lead));
    writeln!(
        out,
        "\nPlan: {states} states. Decisions lead by {lead} ms, and the link's round trip"
    )?;
    let gathering = match plan.records.are_of_one_frame() {
        true => "each frame leaves at its own time".to_owned(),
        false => format!("the frames of each {} ms leave as one", milliseconds(plan.records.slot)),
    };
    writeln!(out, "Records: {gathering}; a queue holds {}", plan.records.queue)?;
    writeln!(out, "Rates are frames a second, and a rule counts frames of data")?;
    let listed = nearest_states(plan);
    show_rest(out, plan, &listed)?;
    show_page(out, plan, &listed)?;
    show_others(out, plan, &listed)?;
    show_switches(out, plan)?;
    show_counts(out, plan)
}

/// The first states that a page reaches without a switch or a rest, each with its earliest end.
fn nearest_states(plan: &Plan) -> BTreeMap<usize, Micros> {
    let mut found = BTreeMap::new();
    let mut waiting = VecDeque::from([(0, Position::opening(0))]);
    while let Some((index, start)) = waiting.pop_front().filter(|_| found.len() < MOST_ROWS) {
        let state = &plan.states[index];
        if state.is_resting() || found.contains_key(&index) {
            continue;
        }
        let end = start.after(state);
        found.insert(index, end.time);
        let edges = state.edges.iter().filter(|edge| edge.set().is_none()).map(|edge| edge.to);
        waiting.extend(edges.chain([state.next]).map(|follower| (follower, end)));
    }
    found
}

/// Shows the steps of the rest that follows a new link's first stop. Like steps are told as one.
fn show_rest(
    out: &mut impl Write,
    plan: &Plan,
    listed: &BTreeMap<usize, Micros>,
) -> io::Result<()> {
    let Some(mut index) = plan.states.iter().position(State::is_resting) else { return Ok(()) };
    let (mut steps, mut is_seen) = (Vec::new(), vec![false; plan.states.len()]);
    while !std::mem::replace(&mut is_seen[index], true) {
        steps.push(&plan.states[index]);
        index = plan.states[index].next;
    }
    let repeats_last = std::ptr::eq(steps[steps.len() - 1], &plan.states[index]);
    let rule = |state: &State| {
        let opening = state.opening.as_ref()?;
        let effect = match (opening.resumes, opening.to) {
            (true, _) => "resumes the page".to_owned(),
            (false, 0) => "opens a page".to_owned(),
            (false, to) => format!("opens {}", name(plan, listed, to)),
        };
        Some(format!("{effect} if {}", words::causes(opening)))
    };
    let groups = Vec::from_iter(steps.chunk_by(|a, b| a.rates == b.rates && rule(a) == rule(b)));

    let mut rows = vec![["Lasts", "Up", "Down", "Tick"].map(String::from).to_vec()];
    let mut notes = vec!["On a tick, the bridge".to_owned()];
    for (number, group) in groups.iter().enumerate().take(MOST_ROWS) {
        let time = group.iter().map(|state| Position::opening(0).after(state).time).sum();
        let is_endless = repeats_last && number + 1 == groups.len();
        let ticks = group.iter().filter_map(|state| Some(state.opening.as_ref()?.tick));
        rows.push(vec![
            if is_endless { "for ever".to_owned() } else { words::time(time) },
            words::rate(group[0].rates.up),
            words::rate(group[0].rates.down),
            words::span(ticks, words::time),
        ]);
        notes.extend(rule(group[0]));
    }
    writeln!(out, "\nRest, which steps down by the clock alone")?;
    report::annotated(out, &rows, &notes)?;
    if groups.len() > MOST_ROWS || !repeats_last {
        writeln!(
            out,
            "Rest has {} steps in all, and then repeats from state {index}",
            steps.len()
        )?;
    }
    let others = plan.states.iter().filter(|state| state.is_resting()).count() - steps.len();
    if others > 0 {
        writeln!(out, "{others} more resting states remember how the link came to rest")?;
    }
    Ok(())
}

fn show_page(
    out: &mut impl Write,
    plan: &Plan,
    listed: &BTreeMap<usize, Micros>,
) -> io::Result<()> {
    let mut rows = vec![["State", "Lasts", "Until", "Up", "Down"].map(String::from).to_vec()];
    let mut notes = vec!["Then".to_owned()];
    for (&index, &end) in listed {
        let state = &plan.states[index];
        let [up, down] = [state.rates.up, state.rates.down].map(words::rate);
        rows.push(vec![index.to_string(), words::length(state.length), words::time(end), up, down]);
        notes.push(rules(plan, listed, state));
    }
    writeln!(out, "\nA page, from state 0. Until is for the path with the fewest states")?;
    report::annotated(out, &rows, &notes)?;
    if plan.asks_for_forecasts() {
        writeln!(out, "If a forecast fails or is late, a plain rule decides; --json lists those")?;
    }
    if listed.keys().any(|&index| matches!(plan.states[index].length, Length::Multiple(_))) {
        writeln!(out, "L: until the frames down since the opening are next a multiple of that")?;
    }
    Ok(())
}

/// A state's edges in the order in which they are tried.
fn rules(plan: &Plan, listed: &BTreeMap<usize, Micros>, state: &State) -> String {
    let mut rules = Vec::new();
    let is_stand_in = |edge: &&Edge| edge.when.iter().any(|it| it.gauge == Gauge::NoForecast);
    let edges = Vec::from_iter(state.edges.iter().filter(|edge| !is_stand_in(edge)));
    for edges in edges.chunk_by(|a, b| a.set().is_some() && b.set().is_some()) {
        rules.push(match state.safe_time.filter(|_| edges[0].set().is_some()) {
            Some(time) => format!("a switch of {}", words::time(time)),
            None => {
                format!(
                    "{} if {}",
                    name(plan, listed, edges[0].to),
                    words::conditions(&edges[0].when)
                )
            }
        });
    }
    if rules.len() > MOST_RULES {
        let left_out = rules.split_off(MOST_RULES - 1).len();
        rules.push(format!("one of {left_out} more rules"));
    }
    rules.push(name(plan, listed, state.next));
    rules.join("; else ")
}

/// A state that has no row of its own is given with its rates.
fn name(plan: &Plan, listed: &BTreeMap<usize, Micros>, index: usize) -> String {
    let state = &plan.states[index];
    if state.is_resting() {
        return "rest".to_owned();
    }
    if listed.contains_key(&index) {
        return index.to_string();
    }
    format!("{index} ({}/{})", words::rate(state.rates.up), words::rate(state.rates.down))
}

/// Sums up the open states that have no row, by their lengths: a ladder's states all last alike.
fn show_others(
    out: &mut impl Write,
    plan: &Plan,
    listed: &BTreeMap<usize, Micros>,
) -> io::Result<()> {
    let mut by_length = BTreeMap::<String, Vec<&State>>::new();
    for (index, state) in plan.states.iter().enumerate() {
        if !state.is_resting() && !listed.contains_key(&index) {
            by_length.entry(words::length(state.length)).or_default().push(state);
        }
    }
    let mut groups = Vec::from_iter(by_length);
    groups.sort_by_key(|(_, states)| std::cmp::Reverse(states.len()));
    if groups.len() > MOST_GROUPS {
        let rare = groups.split_off(MOST_GROUPS - 1).into_iter().flat_map(|(_, states)| states);
        groups.push(("otherwise".to_owned(), rare.collect()));
    }
    let mut rows = vec![["Lasts", "States", "Up", "Down", "Choices"].map(String::from).to_vec()];
    for (length, states) in &groups {
        let rates = |of: fn(&State) -> Micros| {
            words::span(states.iter().map(|it| std::cmp::Reverse(of(it))), |it| words::rate(it.0))
        };
        let choices = words::span(states.iter().map(|it| it.followers().len()), |n| n.to_string());
        let [up, down] = [rates(|state| state.rates.up), rates(|state| state.rates.down)];
        rows.push(vec![length.clone(), states.len().to_string(), up, down, choices]);
    }
    if groups.is_empty() {
        return Ok(());
    }
    writeln!(
        out,
        "\nThe other states, named above with their rates up/down; --json lists them all"
    )?;
    report::table(out, &rows)
}

fn show_switches(out: &mut impl Write, plan: &Plan) -> io::Result<()> {
    let switches = Switches::of(plan);
    if switches.is_empty() {
        return Ok(());
    }
    writeln!(out, "\nSwitches: at a safe time the model may name a set with rates of its own")?;
    let mut rows = vec![vec!["Safe time".to_owned()]];
    let mut notes = vec!["Sets, with their rates up/down".to_owned()];
    for together in switches.chunk_by(|a, b| a.safe_time == b.safe_time) {
        let sets = together.iter().map(|it| {
            format!("{} ({}/{})", it.set, words::rate(it.rates.up), words::rate(it.rates.down))
        });
        rows.push(vec![words::time(together[0].safe_time)]);
        notes.push(Vec::from_iter(sets).join(", "));
    }
    report::annotated(out, &rows, &notes)
}

fn show_counts(out: &mut impl Write, plan: &Plan) -> io::Result<()> {
    writeln!(
        out,
        "\nPaths that one opening can take until it returns to rest, and the accuracy that no attacker\n\
         exceeds among equally likely pages. They cover neither the opening's time, nor a second one."
    )?;
    let titles = ["In the first", "Paths", "Of 1,000 pages", "Of 10,000"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    for horizon in HORIZONS {
        let count = plan.paths(horizon * SECOND);
        let shown = match count {
            Some(count @ ..1_000_000) => count.to_string(),
            Some(count) => format!("{:.1e}", count as f64),
            None => "too many".to_owned(),
        };
        let accuracy = |pages: u32| match count.filter(|&count| count < pages.into()) {
            Some(count) => format!("{:.2}%", 100.0 * count as f64 / f64::from(pages)),
            None => "no limit".to_owned(),
        };
        rows.push(vec![format!("{horizon} s"), shown, accuracy(1000), accuracy(10_000)]);
    }
    report::table(out, &rows)
}

/// Enough for most of the tree of a plan for the web.
const MOST_ROWS: usize = 40;
const MOST_RULES: usize = 4;
const MOST_GROUPS: usize = 5;
