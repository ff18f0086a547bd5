//! Shows what a profile did with one load, and why.
//!
//! The load goes through the simulator and the models that `evaluate` uses. Nothing here decides.

mod page;
mod picture;
mod questions;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use atamaraw_profile::shown::quoted;
use atamaraw_profile::{Loaded, Start};
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;

pub use self::page::Heading;
pub use self::questions::Asked;
pub(crate) use self::questions::Judge;
use crate::pages::Loads;
use crate::progress::Progress;
use crate::trace::format::Frame;
use crate::trace::{Course, Defence, Outcome, ReadyLink, Replay, Signature, Timing, Told, Trace};

/// Some loads, and what is to carry them.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub traces: &'a [Trace],
    /// Present if the traces stand for loads of pages.
    pub pages: Option<&'a Loads>,
    /// `None` is no defence.
    pub profile: Option<&'a Loaded>,
    pub timing: Timing,
}

/// One load's course, with the reasons for it.
pub struct Explanation<'a> {
    setting: Setting<'a>,
    trace: &'a Trace,
    course: Course,
    /// When the load's last data had left or, for a page, its last answer had come.
    finished_at: Micros,
    asked: Vec<Asked>,
    /// The other loads with the same signature, by the name of their site.
    alike: BTreeMap<String, Vec<&'a Trace>>,
}

impl<'a> Setting<'a> {
    /// `load` is the name of a load, or that of a page's site, which stands for its first load.
    pub fn explain(self, load: &str) -> Result<Explanation<'a>> {
        let trace = self.find(load)?;
        let defence = self.profile.map(|profile| Defence::new(profile, self.timing)).transpose()?;
        if let Some(defence) = &defence {
            defence.check_outcomes(self.traces)?;
            defence.check_frames([trace])?;
        }
        let link = defence.as_ref().and_then(|defence| match self.pages {
            Some(_) => ReadyLink::new(defence, Start::usual(&defence.plan)),
            None => ReadyLink::unused(defence),
        });
        let (oracle, judge) = self.profile.map(Judge::of).unwrap_or_default();
        let judged = defence.clone().map(|defence| Defence { oracle, ..defence });
        let (course, finished_at) = self.follow(trace, judged.as_ref(), link.as_ref());

        let alike = self.look_alikes(trace, &course, defence.as_ref(), link.as_ref());
        self.profile.map(Loaded::check).transpose()?;
        let asked = judge.map_or_else(Vec::new, |judge| judge.asked());
        Ok(Explanation { setting: self, trace, course, finished_at, asked, alike })
    }

    /// The other loads with the signature of `trace`, whose course this is.
    fn look_alikes(
        self,
        trace: &Trace,
        course: &Course,
        defence: Option<&Defence>,
        link: Option<&ReadyLink>,
    ) -> BTreeMap<String, Vec<&'a Trace>> {
        // Holmes is slow. A load that looks the same has switched as this one did, so a run that is
        // told so turns most loads away first. A load of several openings may switch in each.
        let told = defence.filter(|defence| {
            let stops =
                course.path.iter().filter(|step| defence.plan.states[step.next].is_resting());
            defence.plan.asks_for_sets() && stops.count() <= 1
        });
        let oracle = course.switched_to.map(|set| Arc::new(Told(set)) as _);
        let told = told.map(|defence| Defence { oracle, ..defence.clone() });
        let own = self.signature(trace, defence, link);
        let is_alike = |other: &&Trace| {
            let has_it = |defence| self.signature(other, defence, link) == own;
            !std::ptr::eq(*other, trace)
                && (told.is_none() || has_it(told.as_ref()))
                && has_it(defence)
        };
        let progress = Progress::new("Simulating", self.traces.len());
        let others = self.traces.par_iter().inspect(|_| progress.step()).filter(is_alike);
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for other in others.collect::<Vec<_>>() {
            alike.entry(self.site(other)).or_default().push(other);
        }
        alike
    }

    fn find(self, load: &str) -> Result<&'a Trace> {
        let mut traces = self.traces.iter();
        let of_site = self.pages.and_then(|_| traces.clone().find(|it| self.site(it) == load));
        of_site.or_else(|| traces.find(|trace| trace.name == load)).with_context(|| {
            let first = &self.traces[0];
            let name = quoted(first.name.as_bytes());
            let site = self
                .pages
                .map(|_| format!(", of the site {}", quoted(self.site(first).as_bytes())));
            let (load, site) = (quoted(load.as_bytes()), site.unwrap_or_default());
            format!("--explain finds no load named {load}; the first is {name}{site}")
        })
    }

    /// An unmonitored load is a site of its own.
    fn site(self, trace: &Trace) -> String {
        match (self.pages, trace.site) {
            (Some(pages), _) => pages.page(trace).site.clone(),
            (None, Some(label)) => label.to_string(),
            (None, None) => format!("unmonitored {}", trace.name),
        }
    }

    /// Also returns when the load finished.
    fn follow(
        self,
        trace: &Trace,
        defence: Option<&Defence>,
        link: Option<&ReadyLink>,
    ) -> (Course, Micros) {
        let demand = trace.cells.clone();
        let course = match (defence, link, self.pages) {
            (None, ..) => {
                let cells = demand.iter();
                let frames = cells.map(|it| Frame {
                    time: it.time(),
                    direction: it.direction(),
                    real: true,
                });
                let course = Course { frames: frames.collect(), demand, ..Course::default() };
                return (course, self.undefended_time(trace));
            }
            (Some(defence), Some(link), Some(pages)) => {
                let (mut page, _) = pages.begin(trace);
                let course = link.follow(&mut page, &defence.plan, defence.oracle.as_deref());
                return (course, page.finished_at().expect("the shaper delivers everything"));
            }
            (Some(defence), Some(link), None) => {
                link.follow(&mut Replay::new(&demand), &defence.plan, defence.oracle.as_deref())
            }
            // The paper's timing has no link, and walks no states.
            (Some(defence), None, _) => {
                let own = self.profile.and_then(Loaded::oracle);
                let switched_to = defence.outcome_with(&demand, own.as_deref()).switched_to;
                Course { frames: defence.frames(&demand), demand, path: Vec::new(), switched_to }
            }
        };
        let last_real = course.frames.iter().rfind(|frame| frame.real).map_or(0, |it| it.time);
        (course, last_real)
    }

    fn undefended_time(self, trace: &Trace) -> Micros {
        self.pages.map_or(trace.duration(), |pages| pages.begin(trace).1.duration)
    }

    fn signature(
        self,
        trace: &Trace,
        defence: Option<&Defence>,
        link: Option<&ReadyLink>,
    ) -> Signature {
        match (defence, self.pages.zip(link)) {
            (None, _) => Outcome::undefended(&trace.cells).signature,
            (Some(defence), None) => defence.outcome(&trace.cells).signature,
            (Some(defence), Some((pages, link))) => {
                pages.shape(trace, link, defence.oracle.as_deref(), |_| {}).carried.signature
            }
        }
    }
}
