//! Describes a plan's tree, its idle rate and steady tier, and its count of signatures.

use std::io::Write;

use anyhow::Result;
use atamaraw_proto::shaper::{
    Branch, Gauge, Idle, Micros, Node, Plan, SECOND, Steady, Streaming, Tree, seconds,
};

use super::report;

/// The seconds from an opening for which signatures are counted.
pub const HORIZONS: [u64; 4] = [10, 30, 60, 300];

pub fn tree(out: &mut impl Write, tree: &Tree) -> Result<()> {
    writeln!(out, "Plan: a tree. Rates are frames a second; a rule counts frames of data")?;
    nodes(out, tree)
}

pub fn nodes(out: &mut impl Write, tree: &Tree) -> Result<()> {
    let mut rows = vec![["Node", "Until", "Up", "Down"].map(String::from).to_vec()];
    let mut notes = vec!["Then".to_owned()];
    for ((number, node), end) in tree.nodes.iter().enumerate().zip(tree.ends()) {
        let until = format!("{:.1} s", seconds(end));
        rows.push(vec![number.to_string(), until, rate(node.rates.up), rate(node.rates.down)]);
        notes.push(rules(node));
    }
    Ok(report::annotated(out, &rows, &notes)?)
}

fn rules(node: &Node) -> String {
    let window = seconds(node.window);
    let stop = node.stop.map(|most| format!("idle if ≤ {most} each way in {window} s"));
    let fork = node.fork.map(|Branch { gauge, at_least, node }| match gauge {
        Gauge::UpBacklog => format!("{node} if ≥ {at_least} wait to go up"),
        Gauge::DownBacklog => format!("{node} if ≥ {at_least} wait to come down"),
        Gauge::UpData => format!("{node} if ≥ {at_least} up in {window} s"),
        Gauge::DownData => format!("{node} if ≥ {at_least} down in {window} s"),
        Gauge::UpSurplus => format!("{node} if ≥ {at_least} more up than down in {window} s"),
    });
    let next = node.next.map_or("the page is outlasted".to_owned(), |next| next.to_string());
    Vec::from_iter(stop.into_iter().chain(fork).chain([next])).join("; else ")
}

pub fn idle(out: &mut impl Write, idle: &Idle) -> Result<()> {
    writeln!(
        out,
        "Idle rate: {} up and {} down. A backlog of {} opens the tree on a tick of {} s, as does a \
         first burst of {}{} on a sleeping link.\nIt may stop after {} s, and then at gaps that double \
         up to {} s",
        rate(idle.rates.up),
        rate(idle.rates.down),
        idle.backlog,
        seconds(idle.tick),
        idle.first_burst,
        idle.circuit_burst.map_or_else(String::new, |burst| format!(" to {}", burst - 1)),
        seconds(idle.first_gap),
        seconds(idle.longest_gap),
    )?;
    let Some(Streaming { pause, pauses, rates }) = idle.streaming else { return Ok(()) };
    Ok(writeln!(
        out,
        "After {pauses} pauses in a row of at most {} s, a backlog opens the steady tier instead, at {} up \
         and {} down",
        seconds(pause),
        rate(rates.up),
        rate(rates.down),
    )?)
}

pub fn steady(out: &mut impl Write, steady: &Steady) -> Result<()> {
    let [up, down] = [&steady.up, &steady.down].map(|steps| {
        let ends = steps.first().into_iter().chain(steps.last());
        Vec::from_iter(ends.map(|&step| rate(step))).join(" to ")
    });
    let period = seconds(steady.period);
    Ok(writeln!(
        out,
        "Steady tier, for what outlasts a page: steps every {period} s, {up} up and {down} down"
    )?)
}

pub fn counts(out: &mut impl Write, plan: &Plan) -> Result<()> {
    let until = if plan.tree.is_some() { "it returns to the idle rate" } else { "its first stop" };
    writeln!(
        out,
        "\nSignatures that one opening allows until {until}, and the accuracy\nthat no attacker exceeds \
         among equally likely pages. It covers neither the wait before the opening, nor a second one."
    )?;
    let titles = ["In the first", "Signatures", "Of 1,000 pages", "Of 10,000"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    for horizon in HORIZONS {
        let count = plan.signature_count(horizon * SECOND);
        let shown = match count {
            Some(count @ ..1_000_000) => count.to_string(),
            Some(count) => format!("{:.1e}", count as f64),
            None => "over 1e38".to_owned(),
        };
        let accuracy = |pages: u32| match count.filter(|&count| count < pages.into()) {
            Some(count) => format!("{:.2}%", 100.0 * count as f64 / f64::from(pages)),
            None => "no limit".to_owned(),
        };
        rows.push(vec![format!("{horizon} s"), shown, accuracy(1000), accuracy(10_000)]);
    }
    Ok(report::table(out, &rows)?)
}

fn rate(interval: Micros) -> String {
    let rate = 1.0 / seconds(interval);
    format!("{rate:.*}", usize::from(rate < 20.0))
}
