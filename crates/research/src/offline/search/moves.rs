//! The random changes that a search makes to a draft.

use atamaraw_profile::build::{Fork, Node};
use atamaraw_proto::plan::Gauge;
use atamaraw_proto::shaper::{Micros, SECOND};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::draft::{Draft, LARGEST_BACKLOG, Space, TENTH};

/// Draws changes.
pub struct Mover {
    pub chance: ChaCha8Rng,
    /// What a new fork may read.
    pub gauges: &'static [Gauge],
}

impl Mover {
    /// A changed draft within the space, or `None` if the change that was drawn does not apply.
    /// `stopping_at` says how many loads take a node's stop.
    pub fn change(
        &mut self,
        old: &Draft,
        space: &impl Space,
        stopping_at: impl Fn(usize) -> usize,
    ) -> Option<Draft> {
        let mut draft = old.clone();
        let node = self.pick(&draft, |_| true)?;
        match self.chance.random_range(0..100) {
            0..30 => self.scale_rates(&mut draft, node),
            30..46 => self.move_end(&mut draft, node),
            46..52 => self.stretch(&mut draft, node),
            52..61 => self.change_stop(&mut draft)?,
            61..71 => self.change_fork(&mut draft)?,
            71..75 => draft.nodes[node].stop = draft.nodes[node].stop.xor(Some(0)),
            75..84 => self.split(&mut draft, node)?,
            84..90 => self.merge(&mut draft, node)?,
            90..96 => self.add_fork(&mut draft, node)?,
            96..99 => self.move_fork(&mut draft)?,
            _ => self.drop_fork(&mut draft)?,
        }
        self.fit(&mut draft, space, stopping_at);
        Some(draft).filter(|draft| draft.differences(old) != 0)
    }

    /// Mends a draft. While it has too many paths, it loses stops, rather those that few loads take,
    /// and at last forks.
    pub fn fit(
        &mut self,
        draft: &mut Draft,
        space: &impl Space,
        stopping_at: impl Fn(usize) -> usize,
    ) {
        draft.mend(space);
        while draft.paths() > space.most_paths() {
            let stops = Vec::from_iter(draft.in_use().filter(|&it| draft.nodes[it].stop.is_some()));
            // The root's goes last.
            let later = stops.strip_prefix(&[0]).unwrap_or(&stops);
            let drawn = (0..4).filter_map(|_| later.choose(&mut self.chance).copied());
            match drawn.min_by_key(|&node| stopping_at(node)).or(stops.first().copied()) {
                Some(node) => draft.nodes[node].stop = None,
                None if self.drop_fork(draft).is_some() => {}
                None => return,
            }
        }
    }

    fn pick(&mut self, draft: &Draft, suits: impl Fn(&Node) -> bool) -> Option<usize> {
        let nodes = Vec::from_iter(draft.in_use().filter(|&node| suits(&draft.nodes[node])));
        nodes.choose(&mut self.chance).copied()
    }

    /// A factor that is mostly near 1, and as often below it as above.
    fn factor(&mut self, widest: f64) -> f64 {
        let size = 1.0 + widest * self.chance.random_range(0.2..1.0f64).powi(2);
        if self.chance.random() { size } else { 1.0 / size }
    }

    fn scale_rates(&mut self, draft: &mut Draft, node: usize) {
        let run = *[1, 1, 1, 2, 3, usize::MAX].choose(&mut self.chance).unwrap_or(&1);
        let factor = self.factor(if run == 1 { 0.9 } else { 0.45 });
        let (up, down) = match self.chance.random_range(0..5) {
            0 | 1 => (1.0, factor),
            2 | 3 => (factor, 1.0),
            _ => (factor, factor),
        };
        for node in draft.chain(node).into_iter().take(run) {
            let rates = &mut draft.nodes[node].rates;
            (rates.up, rates.down) = (scaled(rates.up, up), scaled(rates.down, down));
        }
    }

    /// Either all that follows moves with it, or only this end moves.
    fn move_end(&mut self, draft: &mut Draft, node: usize) {
        let old = draft.nodes[node];
        let length = scaled(old.length, self.factor(0.7)).max(TENTH);
        draft.nodes[node].length = length;
        if old.window == old.length {
            draft.nodes[node].window = length;
        }
        if self.chance.random_ratio(2, 3) {
            for child in old.children() {
                let child = &mut draft.nodes[child];
                child.length = (child.length + old.length).saturating_sub(length);
            }
        }
    }

    /// Gives a node another length, in which it sends as many frames downstream as before.
    fn stretch(&mut self, draft: &mut Draft, node: usize) {
        let (factor, node) = (self.factor(0.8), &mut draft.nodes[node]);
        node.length = scaled(node.length, factor);
        node.rates.down = scaled(node.rates.down, factor);
    }

    fn change_stop(&mut self, draft: &mut Draft) -> Option<()> {
        let index = self.pick(draft, |node| node.stop.is_some())?;
        let node = &mut draft.nodes[index];
        // A stop that asks for silence has only its window to change.
        if node.stop > Some(1) && self.chance.random() {
            node.stop = node.stop.map(|most| scaled(most, self.factor(3.0)));
        } else {
            let factor = self.factor(1.2);
            node.window = scaled(node.window, factor);
            node.stop = node.stop.map(|most| scaled(most, factor.min(1.0)));
        }
        Some(())
    }

    fn change_fork(&mut self, draft: &mut Draft) -> Option<()> {
        let index = self.pick(draft, |node| node.fork.is_some())?;
        let node = &mut draft.nodes[index];
        let mut fork = node.fork?;
        match self.chance.random_range(0..4) {
            0 => fork = self.new_fork(node, fork.node),
            1 => {
                let window = scaled(node.window, self.factor(1.0)).min(node.length);
                if fork.gauge == Gauge::DownData {
                    fork.at_least = fork.at_least * window / node.window.max(1);
                }
                node.window = window;
            }
            _ => fork.at_least = scaled(fork.at_least + 1, self.factor(0.8)),
        }
        node.fork = Some(fork);
        Some(())
    }

    /// A fork to `node`, at a threshold within what its gauge is likely to read.
    fn new_fork(&mut self, from: &Node, node: usize) -> Fork {
        let gauge = *self.gauges.choose(&mut self.chance).unwrap_or(&Gauge::DownBacklog);
        let share = self.chance.random_range(0.0..1.0f64);
        let at_least = match gauge {
            Gauge::DownData => scaled(from.window / from.rates.down, share.sqrt()),
            Gauge::DownBacklog => scaled(LARGEST_BACKLOG, share.sqrt()),
            Gauge::Soon => scaled(4 * SECOND / from.rates.down, 0.15 + 0.8 * share),
            Gauge::Left => scaled(4 * SECOND / from.rates.down, 0.2 * 20f64.powf(share)),
            Gauge::PageDemand => scaled(LARGEST_BACKLOG, 16f64.powf(share)),
            _ => scaled(LARGEST_BACKLOG, share * share),
        };
        Fork { gauge, at_least, node }
    }

    /// The first half gains a stop, or else one half gets other rates.
    fn split(&mut self, draft: &mut Draft, node: usize) -> Option<()> {
        let (old, second) = (draft.nodes[node], draft.free_numbers(1)?[0]);
        let length = scaled(old.length, self.chance.random_range(0.15..0.85));
        (old.length >= SECOND).then_some(())?;
        let stop = self.chance.random::<bool>().then_some(0);
        let window = self.chance.random_range(SECOND / 2..3 * SECOND);
        draft.nodes[second] = Node { length: old.length - length, ..old };
        draft.nodes[node] = Node { length, window, stop, fork: None, next: Some(second), ..old };
        if stop.is_none() {
            let (half, factor) =
                (if self.chance.random() { node } else { second }, self.factor(1.0));
            let rates = &mut draft.nodes[half].rates;
            rates.down = scaled(rates.down, factor);
            rates.up = scaled(rates.up, self.factor(0.5));
        }
        Some(())
    }

    /// Makes one node of two, which sends as many frames as they did.
    fn merge(&mut self, draft: &mut Draft, node: usize) -> Option<()> {
        let first = Some(draft.nodes[node]).filter(|node| node.fork.is_none())?;
        let mut merged = draft.nodes[first.next?];
        let length = first.length + merged.length;
        let mean = |a: Micros, b: Micros| length / (first.length / a + merged.length / b).max(1);
        merged.rates.up = mean(first.rates.up, merged.rates.up);
        merged.rates.down = mean(first.rates.down, merged.rates.down);
        draft.nodes[node] = Node { length, ..merged };
        Some(())
    }

    /// Copies what follows, with the copy faster and the original slower. The copy keeps few stops,
    /// and the search can later merge its nodes.
    fn add_fork(&mut self, draft: &mut Draft, node: usize) -> Option<()> {
        let from = Some(draft.nodes[node]).filter(|node| node.fork.is_none())?;
        let chain = draft.chain(from.next?);
        let numbers = draft.free_numbers(chain.len())?;
        let faster = self.chance.random_range(0.5..0.97f64).powi(2);
        let slower = self.chance.random_range(1.0..1.4);
        let run = *[1, 1, 2, 3, usize::MAX].choose(&mut self.chance).unwrap_or(&1);
        let kept_stops = self.chance.random_range(0.2..1.0);
        for (rung, &original) in chain.iter().enumerate() {
            let next = numbers.get(rung + 1).copied();
            let mut copy = Node { fork: None, next, ..draft.nodes[original] };
            let original = &mut draft.nodes[original];
            if rung < run {
                copy.rates.down = scaled(copy.rates.down, faster);
                original.rates.down = scaled(original.rates.down, slower);
            }
            copy.stop = copy.stop.filter(|_| self.chance.random_bool(kept_stops));
            draft.nodes[numbers[rung]] = copy;
        }
        draft.nodes[node].fork = Some(self.new_fork(&from, numbers[0]));
        Some(())
    }

    /// Moves a fork to the node before or after, and keeps its branch's times as far as it can.
    fn move_fork(&mut self, draft: &mut Draft) -> Option<()> {
        let from = self.pick(draft, |node| node.fork.is_some())?;
        let (old, is_later) = (draft.nodes[from], self.chance.random());
        let to =
            if is_later { old.next? } else { self.pick(draft, |node| node.next == Some(from))? };
        let target = Some(draft.nodes[to]).filter(|node| node.fork.is_none())?;
        let first = draft.nodes[from].fork.take()?.node;
        let length = &mut draft.nodes[first].length;
        *length =
            if is_later { length.saturating_sub(target.length) } else { *length + old.length };
        draft.nodes[to].fork = Some(self.new_fork(&target, first));
        Some(())
    }

    fn drop_fork(&mut self, draft: &mut Draft) -> Option<()> {
        let index = self.pick(draft, |node| node.fork.is_some())?;
        let fork = draft.nodes[index].fork.take()?;
        if self.chance.random_ratio(1, 3) {
            draft.nodes[index].next = Some(fork.node);
        }
        Some(())
    }
}

fn scaled(value: u64, factor: f64) -> u64 {
    (value as f64 * factor).round() as u64
}
