//! The demo in words, and in bars for a terminal.

use std::io::{self, Write};

use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::{Cell, SECOND};

use super::{Crowd, Demo, Shown};
use crate::explain::Asked;
use crate::picture::Curve;
use crate::words::count;

impl Demo<'_> {
    /// Prints each page's traffic beside what an observer saw, and then what that cost.
    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let rates = |cells: &[Cell]| {
            let [up, down] = Curve::new(cells, self.span(), COLUMNS).rates;
            Vec::from_iter(up.iter().zip(down).map(|(up, down)| up + down))
        };
        let sides = |page: &Shown| [rates(&page.example.trace.cells), rates(&page.seen)];
        let peaks = [0, 1]
            .map(|side| self.pages().flat_map(|it| sides(it)[side].clone()).fold(1.0, f64::max));
        let bars = |page: &Shown, side: usize| {
            let bar = |rate: &f64| BARS[((8.0 * rate / peaks[side] + 0.7) as usize).min(8)];
            String::from_iter(sides(page)[side].iter().map(bar))
        };

        writeln!(
            out,
            "\nWhat someone who watches the connection sees, over {} s",
            self.span() / SECOND
        )?;
        writeln!(out, "\n{:12}{:COLUMNS$}  With {}", "Page", "With no defence", shown(self.name))?;
        for group in &self.groups {
            writeln!(out)?;
            for page in group {
                let [real, seen] = [0, 1].map(|side| bars(page, side));
                writeln!(
                    out,
                    "{} {:>7}   {real}  {}",
                    page.letter,
                    page.weight(),
                    seen.trim_end()
                )?;
            }
            let names = letters(group.iter()).unwrap_or_default();
            let verdict = format!("{names} {}", self.likeness(group).join(" "));
            writeln!(out, "{verdict:>width$}", width = 14 + 2 * COLUMNS)?;
        }
        writeln!(out)?;
        [vec![self.finding()], self.cost(), self.notes()]
            .iter()
            .flatten()
            .try_for_each(|line| writeln!(out, "{line}"))?;
        self.print_decisions(out)
    }

    /// What a group looks like, as the short lines that end a sentence about it.
    pub(super) fn likeness(&self, group: &[Shown]) -> Vec<String> {
        let others = self.others_like(group).filter(|&others| others > 0);
        match (group.len(), others.map(|others| format!("{others} of {} others", Crowd::PAGES))) {
            (1, None) => vec!["looks like".into(), "no other here".into()],
            (1, Some(others)) => vec!["looks like".into(), others],
            (_, None) => vec!["look alike".into()],
            (_, Some(others)) => vec!["look alike,".into(), "and like".into(), others],
        }
    }

    /// How far the pages could be told apart.
    pub(super) fn finding(&self) -> String {
        let (pages, shapes) = (self.pages().count(), count(self.groups.len(), "shape"));
        let paths = self.profile.plan.paths(60 * SECOND);
        let limit =
            paths.map(|paths| format!(", of the {paths} that the profile allows in a minute"));
        format!("The {pages} pages showed {shapes}{}.", limit.unwrap_or_default())
    }

    /// What the pages cost. One that was cut short counts with the least that it could have cost.
    pub(super) fn cost(&self) -> Vec<String> {
        let more = |of: fn(&Shown) -> [u64; 2]| {
            let plain: u64 = self.pages().map(|page| of(page)[0]).sum();
            let defended: u64 = self.pages().map(|page| of(page)[0].max(of(page)[1])).sum();
            100.0 * (defended as f64 / plain as f64 - 1.0)
        };
        let data = more(|it| [it.example.unshaped.bytes(), it.load.wire_bytes()]);
        let time = more(|it| [it.example.unshaped.duration, it.load.waited()]);
        let cut_short = letters(self.pages().filter(|page| !page.load.has_rested));
        let at_least = if cut_short.is_some() { "at least " } else { "" };
        let cost = format!(
            "They took {at_least}{data:.0}% more data and {time:.0}% more time. Padding between pages is extra."
        );
        let warning = cut_short.map(|pages| format!("The demo ended before {pages} came to rest."));
        [cost].into_iter().chain(warning).collect()
    }

    /// How it was measured.
    pub(super) fn notes(&self) -> Vec<String> {
        let weights = match self.is_light {
            true => {
                "The pages are generated, at a tenth of today's weights, as the profile is slow."
            }
            false => "The pages are generated, with the weights of today's popular sites.",
        };
        let method =
            "The right side was measured on real sockets. Tor and the left side are simulated.";
        let crowd =
            format!("The {} others are more pages of this kind, also simulated.", Crowd::PAGES);
        let late = self.pages().map(|page| page.load.late_frames).fold(0.0, f64::max);
        let busy =
            "This machine was busy and sent frames late, which can part pages that are alike.";
        let notes = [
            Some(weights),
            Some(method),
            self.crowd.as_ref().map(|_| &*crowd),
            (late > 0.1).then_some(busy),
        ];
        notes.into_iter().flatten().map(String::from).collect()
    }

    /// Prints every stage of the classifier's work on one page: one that switched, if any did.
    fn print_decisions(&self, out: &mut impl Write) -> io::Result<()> {
        let asked = self.pages().filter(|page| !page.asked.is_empty());
        let Some(page) = asked.max_by_key(|it| (it.has_switched, it.example.is_picked, it.votes()))
        else {
            return Ok(());
        };
        writeln!(out, "\nWhat the classifier made of page {}", page.letter)?;
        let rows =
            page.asked.iter().map(|asked| asked.row(&self.profile.profile).map(|it| shown(&it)));
        let rows = Vec::from_iter([Asked::TITLES.map(String::from)].into_iter().chain(rows));
        for row in &rows {
            let width =
                |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0) + 2;
            let cells =
                row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column)));
            writeln!(out, "{}", String::from_iter(cells).trim_end())?;
        }
        match letters(self.pages().filter(|page| page.has_switched)) {
            Some(pages) => writeln!(out, "\nThe wire showed a set's rates for {pages}.")?,
            None => writeln!(out, "\nThe wire showed a set's rates for no page.")?,
        }
        if let Some(page) = letters(self.pages().filter(|page| page.example.is_picked)) {
            writeln!(
                out,
                "Page {page} was picked from more, as one that switches in the simulator."
            )?;
        }
        writeln!(out, "A generated page is of no real site, so a guess is only a likeness.")
    }
}

impl Shown {
    /// How often a forest was reached.
    fn votes(&self) -> usize {
        self.asked.iter().filter(|asked| asked.judgement.vote.is_some()).count()
    }

    pub(super) fn weight(&self) -> String {
        match self.example.page.received() as f64 {
            bytes @ ..500_000.0 => format!("{:.0} kB", bytes / 1e3),
            bytes => format!("{:.1} MB", bytes / 1e6),
        }
    }
}

/// The pages' letters as a list, if there are any.
fn letters<'a>(pages: impl Iterator<Item = &'a Shown>) -> Option<String> {
    let mut letters = Vec::from_iter(pages.map(|page| page.letter.to_string()));
    letters.sort();
    let last = letters.pop()?;
    Some(if letters.is_empty() { last } else { format!("{} and {last}", letters.join(", ")) })
}

const COLUMNS: usize = 32;
const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
