//! Shows the defence at work: generated pages load through real clients and bridges, all at once.

mod choice;
mod pages;
mod picture;
mod text;

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use atamaraw_profile::Loaded;
use atamaraw_proto::shaper::{Cell, Micros, SECOND};
use atamaraw_transport::link;

use self::choice::{Choice, Example};
use crate::explain::{Asked, Judge};
use crate::measure::live::LiveLoad;
use crate::measure::{each_at_once, shows_a_switch};
use crate::pages::Access;
use crate::progress::{Progress, notice};

/// What was measured.
pub struct Demo<'a> {
    profile: &'a Loaded,
    name: &'a str,
    /// In order of weight, with those that look alike together.
    groups: Vec<Vec<Shown>>,
    /// Whether the pages are lighter than today's.
    is_light: bool,
}

/// One page, with no defence and under the profile.
struct Shown {
    letter: char,
    example: Example,
    load: LiveLoad,
    seen: Vec<Cell>,
    asked: Vec<Asked>,
    /// Whether the wire showed a set's rates.
    has_switched: bool,
}

impl<'a> Demo<'a> {
    /// Loads the pages in real time. `name` is the profile's, and it ends within 30 s of `started`.
    pub fn run(profile: &'a Loaded, name: &'a str, started: Instant) -> Result<Self> {
        let Choice { examples, is_light } = Choice::new(profile)?;
        notice(format_args!(
            "Loading {} generated pages, each through a real client and bridge on this machine. That takes up to 30 s.",
            examples.len()
        ));
        let progress = Progress::new("Loading pages", examples.len());
        let load = |(number, example): (u8, Example)| {
            // On one machine, links that began together would all ask their models at once.
            thread::sleep(STAGGER * number.into());
            let shown = Shown::load(profile, (b'A' + number).into(), example, started + PATIENCE);
            progress.step();
            shown
        };
        let mut groups: Vec<Vec<Shown>> = Vec::new();
        for page in each_at_once((0..).zip(examples), load) {
            let page = page?;
            match groups.iter_mut().find(|group| group[0].load.looks_like(&page.load)) {
                Some(group) => group.push(page),
                None => groups.push(vec![page]),
            }
        }
        profile.check().map(|()| Self { profile, name, groups, is_light })
    }

    fn pages(&self) -> impl Iterator<Item = &Shown> {
        self.groups.iter().flatten()
    }

    /// The time that the pictures cover, in whole seconds.
    fn span(&self) -> Micros {
        let ends = self.pages().map(|page| page.load.end().max(page.example.unshaped.duration));
        ends.max().unwrap_or(0).next_multiple_of(SECOND)
    }
}

impl Shown {
    fn load(profile: &Loaded, letter: char, example: Example, deadline: Instant) -> Result<Self> {
        let ((oracle, judge), plan) = (Judge::of(profile), &profile.plan);
        let client = link::Client::new(plan.clone(), oracle)?;
        let round_trip = Duration::from_micros(Access::default().round_trip);
        let load = LiveLoad::measure(client, plan, example.begin(), round_trip, deadline)?;
        let (seen, asked) = (load.frames(), judge.map_or_else(Vec::new, |judge| judge.asked()));
        let has_switched = shows_a_switch(plan, &seen) == Some(true);
        Ok(Self { letter, example, load, seen, asked, has_switched })
    }
}

const PATIENCE: Duration = Duration::from_millis(29_000);
const STAGGER: Duration = Duration::from_millis(70);
