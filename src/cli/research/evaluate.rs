//! `atamaraw evaluate`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::check_writable;
use atamaraw_profile::{Costs, Figures, Headline, Loaded, Named, Start};
use atamaraw_proto::shaper::SECOND;
use atamaraw_research::evaluate::{self, LoadRow, Scored};
use atamaraw_research::pages::Loads;
use atamaraw_research::progress::Progress;
use atamaraw_research::trace::format::Summary;
use atamaraw_research::trace::{Defence, Outcome, Part, Trace};
use clap::value_parser;
use serde::Serialize;

use super::arguments::LinkArguments;
use super::explain;
use super::input::{Input, InputArguments};
use crate::cli::arguments::ProfileArguments;
use crate::cli::report;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    profile: ProfileArguments,

    #[command(flatten)]
    timing: LinkArguments,

    /// Take only one part of the split: of each site's traces, or of the pages' sites
    #[arg(long, value_enum)]
    part: Option<Part>,

    /// For pages: find the overheads over so many sessions of ten pages, rest included
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000))]
    sessions: Option<u32>,

    /// For pages: find how often an observer names a site, from so many visits to each of up to 100
    /// [default: --circuits, if that is 20 or more]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(20..=1000))]
    visits: Option<u32>,

    /// Make each of those visits a run of so many pages on its site
    #[arg(long, value_name = "PAGES", default_value = "1", value_parser = value_parser!(u32).range(1..=20))]
    run: u32,

    /// Leave out the bounds for each way in which a load can begin, which take most of the time
    #[arg(long)]
    no_starts: bool,

    /// Also write a CSV file with a row for each load
    #[arg(long, value_name = "FILE")]
    per_load: Option<PathBuf>,

    /// Give each load of a site that the profile knows its right set, and every other load none;
    /// implies --no-starts
    #[arg(long)]
    perfect_classifier: bool,

    /// In place of the figures, show what became of one load: a trace's name, or a page's site
    #[arg(long, value_name = "LOAD", requires = "out")]
    #[arg(conflicts_with_all = ["sessions", "visits", "run", "per_load", "perfect_classifier", "json"])]
    explain: Option<String>,

    /// Write that explanation to this HTML file
    #[arg(long, value_name = "FILE", requires = "explain")]
    out: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: InputArguments,
}

#[derive(Serialize)]
struct Json<'a> {
    profile: &'a str,
    method: String,
    input: Summary,
    points: Option<f64>,
    headline_bound: Option<f64>,
    /// Of one opening, in its first minute.
    paths: Option<u128>,
    named: Option<f64>,
    naming: Option<Named>,
    sessions: Option<usize>,
    #[serde(flatten)]
    figures: &'a Figures,
}

pub fn run(mut arguments: Arguments, out: &mut impl Write) -> Result<()> {
    if !arguments.input.holds_pages() {
        arguments.profile.default_to_adaptive();
    }
    let timing = arguments.timing.timing()?;
    let loaded = arguments.profile.load_unless_none()?;
    let defence = loaded.as_ref().map(|loaded| Defence::new(loaded, timing)).transpose()?;
    let perfect = arguments.perfect_classifier;
    ensure!(
        !perfect || defence.as_ref().is_some_and(|defence| defence.plan.asks_for_sets()),
        "--perfect-classifier needs a profile that switches"
    );
    arguments.per_load.iter().chain(&arguments.out).try_for_each(|path| check_writable(path))?;
    let (input, summary) = arguments.input.read_with_summary(arguments.part, timing, 1, 0)?;
    if let Some((load, path)) = arguments.explain.as_deref().zip(arguments.out.as_deref()) {
        let profile = arguments.profile.name();
        return explain::run(load, &input, (profile, loaded.as_ref()), timing, path, out);
    }
    ensure!(
        input.pages().is_some()
            || (arguments.sessions, arguments.visits, arguments.run) == (None, None, 1),
        "--sessions, --visits and --run are for pages, and these are traces"
    );
    let (mut figures, mut rows) =
        arguments.lone_loads(loaded.as_ref().zip(defence.as_ref()), &input)?;
    let method = input.method(timing) + if perfect { ", with a perfect classifier" } else { "" };
    let headline = input
        .pages()
        .map(|loads| arguments.headline(defence.as_ref(), loads, &method))
        .transpose()?;
    input.pages().into_iter().for_each(|loads| evaluate::name_pages(loads, &mut rows));
    // One part by itself would be split afresh.
    rows.iter_mut().for_each(|row| row.part = arguments.part.unwrap_or(row.part));
    if let Some(loaded) = &loaded {
        loaded.check()?;
        input.warn_of_familiar(&loaded.profile, &Vec::from_iter(input.traces()));
    }
    if let Some(path) = &arguments.per_load {
        evaluate::write_rows(path, &rows)?;
    }

    let (profile, plan) =
        (arguments.profile.name(), defence.as_ref().map(|defence| &*defence.plan));
    if arguments.json {
        let (naming, costs) = headline.map_or((None, None), |it| (it.named, it.costs));
        if let Some(costs) = costs {
            (figures.bandwidth_overhead, figures.time_overhead) =
                (costs.bandwidth_overhead, Some(costs.time_overhead));
        }
        let json = Json {
            profile,
            method,
            input: summary,
            points: figures.points(),
            headline_bound: figures.headline_bound(),
            paths: plan.and_then(|plan| plan.paths(60 * SECOND)),
            named: naming.map(|naming| naming.defended.value),
            naming,
            sessions: costs.map(|costs| costs.sessions),
            figures: &figures,
        };
        return report::json(out, &json);
    }
    writeln!(out, "Profile {}: {method}\n", profile.escape_debug())?;
    match headline {
        Some(headline) => Ok(report::headline(out, &headline, plan, Some(&figures))?),
        None => Ok(report::figures(out, &[("", &figures)])?),
    }
}

impl Arguments {
    /// The figures of each load by itself.
    fn lone_loads(
        &self,
        defended: Option<(&Loaded, &Defence)>,
        input: &Input,
    ) -> Result<(Figures, Vec<LoadRow>)> {
        let traces = Vec::from_iter(input.traces());
        let Some((loaded, defence)) = defended else {
            let outcomes =
                Vec::from_iter(traces.iter().map(|trace| Outcome::undefended(&trace.cells)));
            return Ok((
                evaluate::figures(&traces, &outcomes),
                evaluate::trace_rows(&traces, &outcomes),
            ));
        };
        defence.check_outcomes(input.traces())?;
        let scored = Scored { profile: &loaded.profile, defence, perfect: self.perfect_classifier };
        let starts = !self.no_starts && !scored.perfect;
        let Some(loads) = input.pages() else { return Ok(replayed(scored, &traces, starts)) };
        // Only the JSON gives the bounds of pages.
        let (figures, shaped) = scored.on_pages(loads, &traces, starts && self.json);
        Ok((figures, evaluate::page_rows(loads, &shaped)))
    }

    fn headline(&self, defence: Option<&Defence>, loads: &Loads, method: &str) -> Result<Headline> {
        let pages = Vec::from_iter(loads.pages());
        let visits = self.visits.map_or(loads.circuits(), |visits| visits as usize);
        ensure!(self.run == 1 || visits >= evaluate::FEWEST_VISITS, "--run needs --visits");
        let costs = |count: u32| match defence {
            Some(defence) => evaluate::session_costs(defence, &pages, count as usize).context(
                "every page is over 20 MB and is taken for a film, so there is no session",
            ),
            None => {
                Ok(Costs { sessions: count as usize, bandwidth_overhead: 0.0, time_overhead: 0.0 })
            }
        };
        Ok(Headline {
            method: method.to_owned(),
            named: evaluate::named(defence, loads.access(), &pages, visits, self.run as usize),
            costs: self.sessions.map(costs).transpose()?,
        })
    }
}

fn replayed(scored: Scored, traces: &[&Trace], starts: bool) -> (Figures, Vec<LoadRow>) {
    let (mut figures, outcomes) = scored.on_traces(traces);
    if starts {
        let progress = Progress::new("Simulating each start", Start::ALL.len() * traces.len());
        figures.starts = evaluate::starts(scored.defence, traces, &progress);
    }
    (figures, evaluate::trace_rows(traces, &outcomes))
}
