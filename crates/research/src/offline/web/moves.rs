//! Random changes to a draft.

use atamaraw_proto::shaper::{Branch, Gauge, Micros, Node, SECOND};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::draft::{Draft, SHORTEST_NODE};

pub struct Mover {
    pub chance: ChaCha8Rng,
    pub signatures: u32,
}

impl Mover {
    /// A changed draft within the count, or `None` if the change that was drawn does not apply.
    pub fn change(&mut self, old: &Draft, stopping_at: &dyn Fn(usize) -> usize) -> Option<Draft> {
        let mut draft = old.clone();
        let node = self.pick(&draft, |_| true)?;
        match self.chance.random_range(0..100) {
            0..30 => self.scale_rates(&mut draft, node),
            30..48 => self.move_end(&mut draft, node),
            48..61 => self.change_stop(&mut draft)?,
            61..71 => self.change_fork(&mut draft)?,
            71..75 => draft.nodes[node].stop = draft.nodes[node].stop.xor(Some(0)),
            75..84 => self.split(&mut draft, node)?,
            84..90 => self.merge(&mut draft, node)?,
            90..96 => self.add_fork(&mut draft, node)?,
            96..99 => self.move_fork(&mut draft)?,
            _ => self.drop_fork(&mut draft)?,
        }
        draft.mend();
        self.fit(&mut draft, stopping_at);
        Some(draft).filter(|draft| draft.differences(old) != 0)
    }

    /// Takes out stops, rather those that few loads take, and at last forks, until the count is met.
    pub fn fit(&mut self, draft: &mut Draft, stopping_at: &dyn Fn(usize) -> usize) {
        while draft.signatures() > self.signatures.into() {
            let nodes = draft.starts().into_iter().map(|(node, _)| node);
            let stops = Vec::from_iter(nodes.filter(|&node| draft.nodes[node].stop.is_some()));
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
        let nodes = draft.starts().into_iter().map(|(node, _)| node);
        let nodes = Vec::from_iter(nodes.filter(|&node| suits(&draft.nodes[node])));
        nodes.choose(&mut self.chance).copied()
    }

    /// Mostly near 1.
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
        let length = scaled(old.length, self.factor(0.7)).max(SHORTEST_NODE);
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

    fn change_stop(&mut self, draft: &mut Draft) -> Option<()> {
        let index = self.pick(draft, |node| node.stop.is_some())?;
        let node = &mut draft.nodes[index];
        if self.chance.random() {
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
            0 => fork = self.new_branch(node, fork.node),
            1 => {
                let window = scaled(node.window, self.factor(1.0)).min(node.length);
                if !fork.gauge.is_backlog() {
                    fork.at_least = fork.at_least * window / node.window;
                }
                node.window = window;
            }
            _ => fork.at_least = scaled(fork.at_least, self.factor(0.8)),
        }
        node.fork = Some(fork);
        Some(())
    }

    fn new_branch(&mut self, from: &Node, node: usize) -> Branch {
        // The other upstream gauges would take some pages for uploads.
        let (gauge, full) = match self.chance.random_range(0..10) {
            0..4 => (Gauge::DownBacklog, 200),
            4..9 => (Gauge::DownData, from.window / from.rates.down),
            _ => (Gauge::UpSurplus, 0),
        };
        Branch { gauge, at_least: scaled(full, self.chance.random_range(0.0..1.0f64).sqrt()), node }
    }

    /// The first half gains a stop, or else one half gets other rates.
    fn split(&mut self, draft: &mut Draft, node: usize) -> Option<()> {
        let (old, second) = (draft.nodes[node], draft.free_numbers(1)?[0]);
        let length = scaled(old.length, self.chance.random_range(0.15..0.85));
        (old.length >= 2 * SHORTEST_NODE).then_some(())?;
        let stop = self.chance.random::<bool>().then_some(0);
        let window = self.chance.random_range(SECOND..4 * SECOND);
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

    fn merge(&mut self, draft: &mut Draft, node: usize) -> Option<()> {
        let first = Some(draft.nodes[node]).filter(|node| node.fork.is_none())?;
        let mut merged = draft.nodes[first.next?];
        let length = first.length + merged.length;
        let mean = |a: Micros, b: Micros| length / (first.length / a + merged.length / b);
        merged.rates.up = mean(first.rates.up, merged.rates.up);
        merged.rates.down = mean(first.rates.down, merged.rates.down);
        draft.nodes[node] = Node { length, ..merged };
        Some(())
    }

    /// Copies what follows, with the copy faster and the original slower. The copy keeps few stops.
    fn add_fork(&mut self, draft: &mut Draft, node: usize) -> Option<()> {
        let from = Some(draft.nodes[node]).filter(|node| node.fork.is_none())?;
        let chain = draft.chain(from.next?);
        let numbers = draft.free_numbers(chain.len())?;
        let [faster, slower] = [0.4..0.95, 1.0..1.4].map(|range| self.chance.random_range(range));
        let run = self.chance.random_range(1..=chain.len());
        for (rung, &original) in chain.iter().enumerate() {
            let next = numbers.get(rung + 1).copied();
            let mut copy = Node { fork: None, next, ..draft.nodes[original] };
            let original = &mut draft.nodes[original];
            if rung < run {
                copy.rates.down = scaled(copy.rates.down, faster);
                original.rates.down = scaled(original.rates.down, slower);
            }
            copy.stop = copy.stop.filter(|_| self.chance.random_ratio(1, 3));
            draft.nodes[numbers[rung]] = copy;
        }
        draft.nodes[node].fork = Some(self.new_branch(&from, numbers[0]));
        Some(())
    }

    /// To the node before or after, with the branch's own times kept as far as they can be.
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
        draft.nodes[to].fork = Some(self.new_branch(&target, first));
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
