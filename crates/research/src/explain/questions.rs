//! Keeps what the classifier made of each question, and puts that into words.

use std::sync::{Arc, Mutex, PoisonError};

use atamaraw_profile::build::Switches;
use atamaraw_profile::classify::{Classifier, Judgement};
use atamaraw_profile::{Loaded, Profile};
use atamaraw_proto::shaper::{Cell, Micros, Oracle, seconds};

/// A profile's own classifier, which remembers its judgements.
pub struct Judge {
    classifier: Arc<Classifier>,
    asked: Mutex<Vec<Asked>>,
}

/// One question about a page's set.
#[derive(Clone, Copy)]
pub struct Asked {
    pub safe_time: Micros,
    /// The cells of demand that the classifier was shown.
    pub cells: usize,
    pub judgement: Judgement,
}

impl Judge {
    /// Gives the oracle for one load under this profile. It is the judge, if the plan asks for sets.
    pub fn of(profile: &Loaded) -> (Option<Arc<dyn Oracle>>, Option<Arc<Self>>) {
        let judge =
            profile.classifier().map(|classifier| Self { classifier, asked: Mutex::default() });
        let judge = judge.map(Arc::new);
        (judge.clone().map(|judge| judge as _).or_else(|| profile.oracle()), judge)
    }

    /// The questions so far, in order.
    pub fn asked(&self) -> Vec<Asked> {
        self.asked.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Oracle for Judge {
    fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize> {
        let judgement = self.classifier.judge(demand, safe_time)?;
        let asked = Asked { safe_time, cells: demand.len(), judgement };
        self.asked.lock().unwrap_or_else(PoisonError::into_inner).push(asked);
        judgement.set()
    }
}

impl Asked {
    /// The titles of [`Asked::row`].
    pub const TITLES: [&str; 6] =
        ["Safe time", "Holmes's guess", "The forest's vote", "Set", "Confidence", "Answer"];

    /// Each stage's finding. A stage that was not reached has a dash.
    pub fn row(&self, profile: &Profile) -> [String; 6] {
        let (manifest, Judgement { guess, vote, .. }) = (&profile.manifest, self.judgement);
        let label = profile.models.as_ref().map_or(0, |models| models.sites[guess.site].label);
        let needed = vote.and_then(|vote| manifest.calibration()?.thresholds.get(&vote.set));
        let confidence = vote.and_then(|vote| vote.confidence).map(|confidence| match needed {
            Some(&needed) => format!("{}, needs {}", percent(confidence), percent(needed)),
            None => percent(confidence),
        });
        [
            Some(format!("{:.1} s", seconds(self.safe_time))),
            Some(format!("site {}", manifest.site_name(label))),
            vote.map(|vote| format!("pattern {}, {:.0}%", vote.pattern, 100.0 * vote.share)),
            vote.map(|vote| vote.set.to_string()),
            confidence,
            Some(self.answer(profile).to_owned()),
        ]
        .map(|cell| cell.unwrap_or_else(|| "-".into()))
    }

    fn answer(&self, profile: &Profile) -> &'static str {
        let switches = Switches::of(&profile.manifest.plan);
        match self.judgement.vote {
            None if !self.judgement.is_familiar => "too far from that site",
            None => "no set of that site is due",
            Some(vote) if switches.find(vote.set, self.safe_time).is_none() => {
                "that set is not due"
            }
            Some(vote) if !vote.is_sure => "not sure enough",
            Some(_) => "names the set",
        }
    }
}

fn percent(share: f32) -> String {
    format!("{:.1}%", 100.0 * share)
}
