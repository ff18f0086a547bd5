//! Shows the defence at work: generated pages load through real clients and bridges, all at once.

mod choice;
mod crowd;
mod pages;
mod picture;
mod text;

use std::panic::resume_unwind;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use atamaraw_profile::Loaded;
use atamaraw_proto::shaper::{Cell, Micros, SECOND};
use atamaraw_transport::link;

use self::choice::{Choice, Example};
use self::crowd::Crowd;
use crate::explain::{Asked, Judge};
use crate::measure::live::{LiveLoad, Terms};
use crate::measure::{each_at_once, shows_a_switch};
use crate::pages::Access;
use crate::progress::{Progress, notice};
use crate::trace::{Defence, Timing};

/// What was measured.
pub struct Demo<'a> {
    profile: &'a Loaded,
    name: &'a str,
    /// In order of weight, with those that look alike together.
    groups: Vec<Vec<Shown>>,
    /// Whether the pages are lighter than today's.
    is_light: bool,
    crowd: Option<Crowd>,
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
    /// Loads the pages in real time. `name` is the profile's.
    pub fn run(profile: &'a Loaded, name: &'a str) -> Result<Self> {
        let round_trip = Access::default().round_trip;
        let defence = Defence::new(profile, Timing::Live { round_trip })?;
        let Choice { examples, is_light, click_after } = Choice::new(&defence)?;
        let round_trip = Duration::from_micros(round_trip);
        let terms = Terms { round_trip, click_after, patience: PATIENCE };
        notice(format_args!(
            "Loading {} generated pages through real clients and bridges, for up to 30 s",
            examples.len()
        ));
        let progress = Progress::new("Loading pages", examples.len());
        let load = |(number, example): (u8, Example)| {
            // On one machine, links that began together would all ask their models at once.
            thread::sleep(STAGGER * number.into());
            let shown = Shown::load(profile, (b'A' + number).into(), example, terms);
            progress.step();
            shown
        };
        // The crowd is simulated while the links come to rest. It would take too long under a plan
        // that is slow to rest, or that asks Holmes.
        let has_crowd = click_after.is_some() && !is_light && !profile.plan.asks_for_sets();
        let (pages, crowd) = thread::scope(|scope| {
            let pages = scope.spawn(|| each_at_once((0..).zip(examples), load));
            let crowd = has_crowd.then(|| Crowd::simulate(&defence));
            (pages.join().unwrap_or_else(|cause| resume_unwind(cause)), crowd)
        });
        let mut groups: Vec<Vec<Shown>> = Vec::new();
        for page in pages {
            let page = page?;
            match groups
                .iter_mut()
                .find(|group| group[0].load.shape().looks_like(&page.load.shape()))
            {
                Some(group) => group.push(page),
                None => groups.push(vec![page]),
            }
        }
        profile.check()?;
        Ok(Self { profile, name, groups, is_light, crowd: crowd.transpose()? })
    }

    /// How many pages of the crowd look like a group, if there is a crowd.
    fn others_like(&self, group: &[Shown]) -> Option<usize> {
        self.crowd.as_ref().map(|crowd| crowd.alike(&group[0].load.shape()))
    }

    fn pages(&self) -> impl Iterator<Item = &Shown> {
        self.groups.iter().flatten()
    }

    /// The time that the pictures cover, in whole seconds.
    fn span(&self) -> Micros {
        let ends = self.pages().map(|page| page.load.length().max(page.example.unshaped.duration));
        ends.max().unwrap_or(0).next_multiple_of(SECOND)
    }
}

impl Shown {
    fn load(profile: &Loaded, letter: char, example: Example, terms: Terms) -> Result<Self> {
        let ((oracle, judge), plan) = (Judge::of(profile), &profile.plan);
        let client = link::Client::new(plan.clone(), oracle)?;
        let load = LiveLoad::measure(client, plan, example.begin(), terms)?;
        let (seen, asked) = (load.frames(), judge.map_or_else(Vec::new, |judge| judge.asked()));
        let has_switched = shows_a_switch(plan, &seen) == Some(true);
        Ok(Self { letter, example, load, seen, asked, has_switched })
    }
}

/// It leaves 3 s of the demo's 30 for all else.
const PATIENCE: Duration = Duration::from_secs(27);
const STAGGER: Duration = Duration::from_millis(70);
