//! An explanation in words and tables, as one HTML page.

use atamaraw_profile::Loaded;
use atamaraw_profile::build::Switches;
use atamaraw_profile::shown::shown;
use atamaraw_proto::plan::{CERTAIN, Condition, Edge, Plan};
use atamaraw_proto::shaper::{Answer, Micros, seconds};
use maud::{Markup, html};

use super::{Asked, Explanation};
use crate::html::{document, terms};
use crate::trace::Step;
use crate::words::count;

/// What the page says of how it was made.
pub struct Heading<'a> {
    pub profile: &'a str,
    pub method: &'a str,
}

/// Puts an edge's conditions into words.
type Wording = fn(&[Condition]) -> String;

impl Explanation<'_> {
    /// What happened, in a few sentences.
    pub fn summary(&self) -> Vec<String> {
        let Self { setting, trace, course, finished_at, alike, .. } = self;
        let site = setting.site(trace);
        let mut sentences = vec![format!(
            "Load {}, of site {}, has {} cells and takes {} with no defence.",
            shown(&trace.name),
            shown(&site),
            trace.cells.len(),
            time(setting.undefended_time(trace))
        )];
        if let Some(profile) = setting.profile {
            let padding = course.frames.iter().filter(|frame| !frame.real).count();
            sentences.push(format!(
                "Here it took {}. The link sent {} frames in {}, and {padding} of them were padding.",
                time(*finished_at),
                course.frames.len(),
                time(course.frames.last().map_or(0, |frame| frame.time))
            ));
            sentences.extend(self.switch(&profile.plan));
        }
        let (loads, others) = (setting.traces.len(), alike.values().map(Vec::len).sum::<usize>());
        let sites = alike.keys().filter(|&other| *other != site).count();
        sentences.push(match others {
            0 => format!("No other load looks the same, among {}.", count(loads, "load")),
            _ => format!(
                "It looks exactly like {} among {loads}, and so like {}.",
                count(others, "other load"),
                count(sites, "other site")
            ),
        });
        sentences
    }

    /// The whole page. `rule` words the conditions of the plan's edges.
    pub fn page(&self, heading: Heading, rule: Wording) -> String {
        let profile = self.setting.profile;
        let body = html! {
            p { (self.summary().join(" ")) }
            p.source { "It was " (heading.method) ", by atamaraw " (env!("CARGO_PKG_VERSION")) "." }
            figure {
                (self.picture())
                figcaption { p.source {
                    "Downstream traffic is above each line, and upstream traffic below. "
                    "Times count from the load's start."
                } }
            }
            @if let Some(profile) = profile.filter(|profile| profile.plan.asks_for_sets()) {
                h2 { "At each safe time" }
                (self.questions(profile))
            }
            @if let Some(profile) = profile {
                h2 { "The path through the plan" }
                (self.steps(&profile.plan, rule))
            }
            h2 { "The loads that look the same" }
            (self.look_alikes())
        };
        let load = self.setting.pages.map(|_| self.setting.site(self.trace));
        let load = shown(load.as_ref().unwrap_or(&self.trace.name));
        document(&format!("{load} under {}", shown(heading.profile)), body)
    }

    fn switch(&self, plan: &Plan) -> Option<String> {
        let switches = Some(Switches::of(plan)).filter(|switches| !switches.is_empty())?;
        let set = self.course.switched_to;
        let mut named = self.asked.iter().filter(|asked| asked.judgement.set() == set);
        Some(match named.find_map(|asked| switches.find(set?, asked.safe_time)) {
            Some(it) => format!(
                "It switched to set {}, at the safe time of {}.",
                it.set,
                time(it.safe_time)
            ),
            None => "It did not switch.".into(),
        })
    }

    fn questions(&self, profile: &Loaded) -> Markup {
        let (manifest, models) = (&profile.profile.manifest, profile.profile.models.as_ref());
        let set = self.course.switched_to.and_then(|set| Some((set, manifest.sets.get(set)?)));
        html! {
            @if self.asked.is_empty() {
                p { "The load was over before the first safe time, so the classifier was never asked." }
            } @else {
                div.table { table #questions {
                    thead { tr {
                        @for title in Asked::TITLES { th.text { (title) } }
                        th { "Cells shown" } th { "Excess distance" }
                    } }
                    tbody { @for asked in &self.asked { tr {
                        @for cell in asked.row(&profile.profile) { td.text { (shown(&cell)) } }
                        td { (asked.cells) } td { (format!("{:.3}", asked.judgement.guess.excess)) }
                    } } }
                } }
                @if let Some((number, set)) = set {
                    @let sites = set.sites().into_iter().map(|site| shown(&manifest.site_name(site)));
                    p { "Set " (number) " holds patterns of these sites: " (Vec::from_iter(sites).join(", ")) "." }
                }
                (terms(&CLASSIFIER_TERMS))
                @if let Some(limit) = models.map(|it| it.max_excess).filter(|&limit| limit < 2.0) {
                    p { (format!("A page whose excess distance is over {limit:.3} is taken for none of the sites.")) }
                }
            }
        }
    }

    fn steps(&self, plan: &Plan, rule: Wording) -> Markup {
        let path = &self.course.path;
        if path.is_empty() {
            return html! { p { @match self.setting.timing.link() {
                Some(_) => "Rest carried the whole load, so the plan never opened.",
                None => "The paper's timing computes a schedule, and walks no states.",
            } } };
        }
        let has_forecasts = plan.asks_for_forecasts();
        html! {
            div.table { table #path {
                thead { tr {
                    @for title in ["State", "From", "Until", "Up", "Down"] { th { (title) } }
                    @if has_forecasts { @for (title, _) in FORECAST_TERMS { th { (title) } } }
                    th.text { "Then" }
                } }
                tbody { @for step in path.iter().take(MOST_STEPS) { tr {
                    @let rates = plan.states[step.state].rates;
                    td { (step.state) } @for when in [step.start, step.end] { td { (format!("{:.2} s", seconds(when))) } }
                    @for interval in [rates.up, rates.down] { td { (format!("{:.0}", 1.0 / seconds(interval))) } }
                    @if has_forecasts { @for cell in forecasts(step.answer) { td { (cell) } } }
                    td.text style="white-space: normal" { (decision(plan, step, rule)) }
                } } }
            } }
            @if path.len() > MOST_STEPS { p { (path.len() - MOST_STEPS) " more states follow." } }
            p.source {
                "Up and Down are frames a second, and a rule counts frames of data. "
                "Each decision is made a little before its state ends, so that the bridge hears it in time."
            }
            @if has_forecasts { (terms(&FORECAST_TERMS)) }
        }
    }

    fn look_alikes(&self) -> Markup {
        if self.alike.is_empty() {
            return html! { p { "No other of these loads has the same frames at the same times." } };
        }
        let mut sites = Vec::from_iter(&self.alike);
        sites.sort_by_key(|(_, loads)| std::cmp::Reverse(loads.len()));
        html! {
            p { "These loads took the same path, so an observer sees the same frames at the same times." }
            div.table { table #alike {
                thead { tr { th.text { "Site" } th { "Loads" } th.text { "Their names" } } }
                tbody { @for (site, loads) in sites { tr {
                    td.text { (shown(site)) } td { (loads.len()) }
                    td.text style="white-space: normal" {
                        (Vec::from_iter(loads.iter().map(|load| shown(&load.name))).join(", "))
                    }
                } } }
            } }
        }
    }
}

/// What followed a state, and by which rule.
fn decision(plan: &Plan, step: &Step, rule: Wording) -> String {
    let state = &plan.states[step.state];
    let outcome = match plan.states[step.next].is_resting() {
        true => "Rest".to_owned(),
        false => format!("State {}", step.next),
    };
    // The model's answer is known here, and the gauges of the traffic are not. This tries a
    // condition against the answer, and gives `None` for one that reads the traffic.
    let holds = |test: &Condition| {
        let reads_traffic =
            step.answer.read(test.gauge, || Some(0)) != step.answer.read(test.gauge, || None);
        (!reads_traffic).then(|| test.holds(|gauge, _| step.answer.read(gauge, || None)))
    };
    let is_possible = |edge: &&Edge| edge.when.iter().all(|test| holds(test) != Some(false));
    let is_certain = |edge: &&Edge| edge.when.iter().all(|test| holds(test) == Some(true));
    let edges = || state.edges.iter().filter(|edge| edge.to == step.next).filter(is_possible);
    let reasons = edges().find(is_certain).map_or_else(|| edges().collect(), |edge| vec![edge]);
    if state.followers().len() == 1 {
        format!("{outcome}, with no choice")
    } else if step.next == state.next || reasons.is_empty() {
        format!("{outcome}, as no rule leads elsewhere")
    } else {
        let reasons = Vec::from_iter(reasons.into_iter().map(|edge| rule(&edge.when)));
        format!("{outcome}, by the rule: {}", reasons.join(", or "))
    }
}

fn forecasts(answer: Answer) -> [String; 3] {
    let Answer::Forecast(forecast) = answer else { return ["-"; 3].map(String::from) };
    let more = format!("{:.1}%", 100.0 * forecast.more as f64 / CERTAIN as f64);
    [more, forecast.soon.to_string(), forecast.left.to_string()]
}

fn time(time: Micros) -> String {
    format!("{:.1} s", seconds(time))
}

const MOST_STEPS: usize = 1000;
const FORECAST_TERMS: [(&str, &str); 3] = [
    ("More", "The model's odds that more of the page is to come than rest could carry."),
    ("Soon", "Its forecast of the frames that come down in the next few seconds."),
    ("Left", "Its forecast of all the frames that are still to come down."),
];
const CLASSIFIER_TERMS: [(&str, &str); 5] = [
    (
        "Holmes's guess",
        "The profile's site that is nearest to the demand so far. The excess distance says how far \
         outside that site's radius the page lies.",
    ),
    (
        "The forest's vote",
        "The pattern that the site's own forest names, and its share of the votes.",
    ),
    (
        "Set",
        "The anonymity set that holds the pattern. Each set is due at one safe time, and switches at no other.",
    ),
    (
        "Confidence",
        "Holmes's odds for the site, times the pattern's share. A profile without a calibration \
         has none, and takes every guess.",
    ),
    (
        "Cells shown",
        "The demand that had entered the two queues by then. The rest still waited in tor.",
    ),
];
