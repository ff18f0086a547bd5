//! Reads the loads in one HAR file, as Chrome, Firefox, Safari and WebPageTest write it.

mod exchange;
mod graph;
mod schema;

use std::collections::HashMap;

use anyhow::{Context, Result, anyhow, ensure};
use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::SECOND;

use self::exchange::Exchange;
use self::schema::Har;
use super::circuit::cells_for;
use super::page::Request;
use crate::trace::format::ReadLimits;

/// In one load. The largest real pages have a few thousand.
const MOST_REQUESTS: usize = 20_000;

/// The requests of each load that used the network, in order of time, and how many entries that leaves.
pub fn parse(bytes: &[u8], limits: &ReadLimits) -> Result<(Vec<Vec<Request>>, usize)> {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    let Har { log } = serde_json::from_str(&text).map_err(|error| match error.is_eof() {
        true => anyhow!("the HAR file is empty or cut short"),
        false => anyhow!("not a HAR file: {}", shown(&error.to_string())),
    })?;
    let mut exchanges = Vec::new();
    for (index, entry) in log.entries.iter().enumerate() {
        let exchange = Exchange::of(entry, log.is_from_firefox());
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
    let loads = loads.iter().filter(|load| !load.is_empty());
    let loads = loads.map(|load| check(load, limits).map(|()| graph::infer(load)));
    Ok((loads.collect::<Result<_>>()?, unused))
}

fn check(load: &[Exchange], limits: &ReadLimits) -> Result<()> {
    ensure!(load.len() <= MOST_REQUESTS, "over the limit of {MOST_REQUESTS} requests in one load");
    let cells = load.iter().flat_map(|exchange| [exchange.sent, exchange.received]).map(cells_for);
    ensure!(
        cells.fold(0, u64::saturating_add) <= limits.max_trace_cells,
        "over the limit of {} cells in one load; raise it with --max-trace-cells",
        limits.max_trace_cells
    );
    let span = load.iter().map(|exchange| exchange.end.abs_diff(load[0].start)).max();
    ensure!(
        span <= Some(limits.max_duration * SECOND),
        "over the limit of {} s for one load; raise it with --max-duration",
        limits.max_duration
    );
    Ok(())
}
