//! The demo in words, and in bars for a terminal.

use std::io::{self, Write};

use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::{Cell, SECOND};

use super::{Demo, Shown};
use crate::explain::Asked;
use crate::picture::Curve;

impl Demo<'_> {
    /// Prints each page's traffic beside what an observer saw, and then what that cost.
    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let rates = |cells: &[Cell]| {
            let [up, down] = Curve::new(cells, self.span(), COLUMNS).rates;
            Vec::from_iter(up.iter().zip(down).map(|(up, down)| up + down))
        };
        let sides = |page: &Shown| [rates(&page.example.trace.cells), rates(&page.seen)];
        let peak = self.pages().flat_map(sides).flatten().fold(1.0, f64::max);
        let bar = |rate: &f64| BARS[((8.0 * rate / peak + 0.8) as usize).min(8)];

        writeln!(
            out,
            "\nWhat someone who watches the connection sees, over {} s",
            self.span() / SECOND
        )?;
        writeln!(out, "\n{:12}{:COLUMNS$}  With {}", "Page", "With no defence", shown(self.name))?;
        for group in &self.groups {
            writeln!(out)?;
            for page in group {
                let [real, seen] =
                    sides(page).map(|rates| String::from_iter(rates.iter().map(bar)));
                writeln!(
                    out,
                    "{} {:>7}   {real}  {}",
                    page.letter,
                    page.weight(),
                    seen.trim_end()
                )?;
            }
            writeln!(out, "{:width$}{}", "", likeness(group), width = 14 + COLUMNS)?;
        }
        writeln!(out)?;
        [self.finding(), self.cost()]
            .iter()
            .flatten()
            .try_for_each(|line| writeln!(out, "{line}"))?;
        self.notes().iter().try_for_each(|note| writeln!(out, "{note}"))?;
        self.print_decisions(out)
    }

    /// How far the pages could be told apart.
    pub(super) fn finding(&self) -> Vec<String> {
        let (pages, shapes) = (self.pages().count(), self.groups.len());
        let mut sentences = vec![format!("The {pages} pages showed {}.", count(shapes, "shape"))];
        if let Some(paths) = self.profile.plan.paths(60 * SECOND) {
            let paths = count(paths, "shape");
            sentences[0] +=
                &format!(" This profile allows {paths} in a minute, for all pages on the web.");
        }
        sentences
    }

    /// What the pages that finished cost.
    pub(super) fn cost(&self) -> Vec<String> {
        let finished = Vec::from_iter(self.pages().filter(|page| page.load.finished_at.is_some()));
        let more = |of: fn(&Shown) -> [u64; 2]| {
            let [defended, plain] =
                [0, 1].map(|side| finished.iter().map(|it| of(it)[side]).sum::<u64>());
            100.0 * (defended as f64 / plain as f64 - 1.0)
        };
        let data = more(|it| [it.load.wire_bytes(), it.example.unshaped.bytes()]);
        let time = more(|it| [it.load.finished_at.unwrap_or(0), it.example.unshaped.duration]);
        let padded = letters(finished.iter().copied().filter(|page| !page.load.has_rested));
        let loading = letters(self.pages().filter(|page| page.load.finished_at.is_none()));
        let at_least = if padded.is_some() { "at least " } else { "" };
        let cost = format!(
            "They took {at_least}{data:.0}% more data and {time:.0}% more time. Padding between pages is extra."
        );
        let sentences = [
            (!finished.is_empty()).then_some(cost),
            padded.map(|pages| format!("Time ran out during the padding of {pages}.")),
            loading.map(|pages| {
                format!("Time ran out during the loading of {pages}, which the cost leaves out.")
            }),
        ];
        sentences.into_iter().flatten().collect()
    }

    /// How it was measured.
    pub(super) fn notes(&self) -> Vec<String> {
        let weights = match self.is_light {
            true => {
                "The pages are generated, at a tenth of today's weights, as the profile is slow."
            }
            false => "The pages are generated, with the weights of today's popular sites.",
        };
        let method = "Tor and the left side are simulated; the right was measured on real sockets.";
        let late = self.pages().map(|page| page.load.late_frames).fold(0.0, f64::max);
        let busy =
            "This machine was busy and sent frames late, which can part pages that are alike.";
        [weights, method]
            .into_iter()
            .chain((late > 0.1).then_some(busy))
            .map(String::from)
            .collect()
    }

    /// Prints every stage of the classifier's work on one page: one that switched, if any did.
    fn print_decisions(&self, out: &mut impl Write) -> io::Result<()> {
        let asked = self.pages().filter(|page| !page.asked.is_empty());
        let Some(page) =
            asked.max_by_key(|it| (it.has_switched, it.example.is_picked, it.asked.len()))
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
    pub(super) fn weight(&self) -> String {
        match self.example.page.received() as f64 {
            bytes @ ..500_000.0 => format!("{:.0} kB", bytes / 1e3),
            bytes => format!("{:.1} MB", bytes / 1e6),
        }
    }
}

fn likeness(group: &[Shown]) -> String {
    let verdict = if group.len() > 1 { "look alike" } else { "looks like no other here" };
    format!("{} {verdict}", letters(group.iter()).unwrap_or_default())
}

/// The pages' letters as a list, if there are any.
fn letters<'a>(pages: impl Iterator<Item = &'a Shown>) -> Option<String> {
    let mut letters = Vec::from_iter(pages.map(|page| page.letter.to_string()));
    letters.sort();
    let last = letters.pop()?;
    Some(if letters.is_empty() { last } else { format!("{} and {last}", letters.join(", ")) })
}

pub(super) fn count<N: std::fmt::Display>(number: N, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

const COLUMNS: usize = 32;
const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
