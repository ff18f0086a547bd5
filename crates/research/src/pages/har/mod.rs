//! Reads the loads in one HAR file, as Chrome, Firefox, Safari and WebPageTest write it.

mod exchange;
mod graph;
mod schema;
mod size;

use std::collections::HashMap;

use anyhow::{Context, Result, anyhow, ensure};
use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::SECOND;

use self::exchange::Exchange;
use self::schema::Har;
use self::size::Body;
use super::circuit::cells_for;
use super::page::Request;
use crate::trace::format::Budget;

/// In one load. The largest real pages have a few thousand.
const MOST_REQUESTS: usize = 20_000;
/// The cells of 100 MB. No answer on a real page is larger.
const USUAL_CELLS: u64 = 200_000;

/// The requests of each load that used the network, in order of time.
pub fn parse(bytes: &[u8], budget: &Budget) -> Result<Vec<Vec<Request>>> {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    let Har { log } = serde_json::from_str(&text).map_err(|error| match error.is_eof() {
        true => anyhow!("the HAR file is empty or cut short"),
        false => anyhow!("not a HAR file: {}", shown(&error.to_string())),
    })?;
    let mut exchanges = Vec::new();
    for (index, entry) in log.entries.iter().enumerate() {
        let exchange = Exchange::of(entry, log.firefox());
        exchanges.extend(exchange.with_context(|| format!("entry {}", index + 1))?);
    }
    exchanges.sort_by_key(|exchange| exchange.start);

    // An entry of no page belongs to the page before it, or else to the first.
    let mut page = exchanges.iter().find_map(|exchange| exchange.page);
    let (mut places, mut loads) = (HashMap::new(), Vec::new());
    for exchange in exchanges {
        page = exchange.page.or(page);
        let place = *places.entry(page).or_insert(loads.len());
        loads.resize_with(loads.len().max(place + 1), Vec::new);
        loads[place].push(exchange);
    }
    for repeat_view in log.repeat_views() {
        if let Some(place) = places.get(&Some(repeat_view)) {
            loads[*place].clear();
        }
    }
    let unused = log.entries.len() - loads.iter().map(Vec::len).sum::<usize>();
    budget.leave_out("{} entries that were cached, unanswered or of a repeat view", unused);
    let pause = budget.limits.split_at_pause.map_or(u64::MAX, |seconds| seconds * SECOND);
    let loads = loads.iter().flat_map(|it| it.chunk_by(|a, b| b.start.abs_diff(a.start) <= pause));
    loads.map(|load| check(load, budget).map(|()| graph::infer(load))).collect()
}

fn check(load: &[Exchange], budget: &Budget) -> Result<()> {
    let limits = budget.limits;
    ensure!(load.len() <= MOST_REQUESTS, "over the limit of {MOST_REQUESTS} requests in one load");
    let mut cells = load.iter().flat_map(|it| [it.sent, it.received]).map(cells_for);
    budget.check_trace_cells(cells.clone().fold(0, u64::saturating_add))?;
    cells.try_for_each(|cells| budget.claim_cells(cells, USUAL_CELLS))?;
    let span = load.iter().map(|exchange| exchange.end.abs_diff(load[0].start)).max();
    ensure!(
        span <= Some(limits.max_duration * SECOND),
        "over the limit of {} s for one load; raise it with --max-duration",
        limits.max_duration
    );
    // A file that names its pages has said where a load begins, so it is given longer.
    let longest = if load[0].page.is_some() { 60 } else { 20 };
    let pause = load.windows(2).map(|it| it[1].start.abs_diff(it[0].start) / SECOND).max();
    ensure!(
        pause < Some(longest) || limits.split_at_pause.is_some(),
        "it has a pause of {} s, and so may hold several visits; pass --split-at-pause {longest} \
         to begin a load after each such pause, or a longer time than that pause if it is one load",
        pause.unwrap_or(0)
    );
    let count = |body| load.iter().filter(|exchange| exchange.body == body).count();
    let missing = load.len() - count(Body::Counted);
    ensure!(
        4 * count(Body::Unsized) <= load.len() && missing < load.len().max(2),
        "the sizes of {missing} of its {} answers are missing: they have no bodySize, \
         _transferSize or Content-Length that is known to have arrived; record the load again with sizes",
        load.len()
    );
    budget.leave_out("the bodies of {} entries that were unfinished or have no size", missing);
    Ok(())
}
