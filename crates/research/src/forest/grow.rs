//! Grows one tree: a bootstrap sample, split by Gini impurity until every leaf is pure.

use std::ops::Range;
use std::{array, mem};

use atamaraw_profile::classify::kfp::{FEATURE_COUNT, Features};
use atamaraw_profile::classify::{DecisionNode, DecisionTree};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The training rows, sorted once by each feature so that no node has to compare floats.
pub struct Columns<'a> {
    columns: Vec<Column>,
    labels: &'a [usize],
    classes: usize,
}

struct Column {
    /// Each value with its row, rising.
    sorted: Vec<(f32, u32)>,
    /// Each row's place in `sorted`.
    ranks: Vec<u32>,
}

impl<'a> Columns<'a> {
    pub fn new(rows: &[Features], labels: &'a [usize], classes: usize) -> Self {
        let column = |feature: usize| {
            let mut sorted: Vec<_> = rows.iter().map(|row| row[feature]).zip(0..).collect();
            sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut ranks = vec![0; rows.len()];
            for (rank, (_, row)) in (0..).zip(&sorted) {
                ranks[*row as usize] = rank;
            }
            Column { sorted, ranks }
        };
        Self { columns: (0..FEATURE_COUNT).map(column).collect(), labels, classes }
    }
}

/// Working memory, reused from tree to tree.
pub struct Grower<'a> {
    data: &'a Columns<'a>,
    /// How often the bootstrap drew each row.
    weights: Vec<u32>,
    /// The rows drawn. Each node owns a range of them.
    rows: Vec<u32>,
    /// The weight of each class in the node, and on the left of a trial split.
    in_node: Vec<u64>,
    on_left: Vec<u64>,
    /// The node's ranks in one column, rising.
    ranks: Vec<u32>,
    /// A bit for each rank; all clear between uses.
    marks: Vec<u64>,
}

#[derive(Clone, Copy)]
struct Split {
    feature: u8,
    /// The ranks on either side of the cut.
    ranks: [u32; 2],
    /// Rises as the weighted Gini impurity of the two sides falls.
    purity: f64,
}

impl<'a> Grower<'a> {
    pub fn new(data: &'a Columns) -> Self {
        Self {
            data,
            weights: vec![0; data.labels.len()],
            rows: Vec::new(),
            in_node: vec![0; data.classes],
            on_left: vec![0; data.classes],
            ranks: Vec::new(),
            marks: vec![0; data.labels.len().div_ceil(64)],
        }
    }

    /// A tree depends on the seed and its own number alone, so trees can grow in any order.
    pub fn grow(&mut self, seed: u64, number: usize) -> DecisionTree {
        let mut rng = self.bootstrap(seed, number);
        let mut tree = DecisionTree::default();
        // Each range of rows, with the split whose right child it is.
        let mut pending: Vec<(_, Option<usize>)> = vec![(0..self.rows.len(), None)];
        while let Some((range, parent)) = pending.pop() {
            let here = tree.nodes.len();
            if let Some(DecisionNode::Split { right, .. }) =
                parent.map(|parent| &mut tree.nodes[parent])
            {
                *right = here as u32;
            }
            let node = if let Some(class) = self.tally(range.clone()) {
                DecisionNode::Pure { class }
            } else if let Some(split) = self.best_split(range.clone(), &mut rng) {
                let middle = self.partition(range.clone(), split);
                pending.extend([(middle..range.end, Some(here)), (range.start..middle, None)]);
                DecisionNode::Split {
                    feature: split.feature,
                    threshold: self.threshold(split),
                    right: 0,
                }
            } else {
                let start = tree.mixtures.len() as u32;
                let weights = (0..).zip(self.in_node.iter().map(|weight| *weight as u32));
                tree.mixtures.extend(weights.filter(|(_, weight)| *weight > 0));
                DecisionNode::Mixed { start, end: tree.mixtures.len() as u32 }
            };
            tree.nodes.push(node);
        }
        tree.nodes.shrink_to_fit();
        tree
    }

    /// Grows a tree as far as the queries go, and gives `count` each query with a class and that
    /// class's share of its leaf.
    pub fn vote(
        &mut self,
        seed: u64,
        number: usize,
        queries: &[Features],
        count: impl Fn(usize, usize, f64),
    ) {
        let mut rng = self.bootstrap(seed, number);
        let mut pending = vec![(0..self.rows.len(), Vec::from_iter(0..queries.len()))];
        while let Some((range, own)) = pending.pop() {
            let is_pure = self.tally(range.clone()).is_some();
            let split = if is_pure { None } else { self.best_split(range.clone(), &mut rng) };
            let Some(split) = split else {
                let total = self.in_node.iter().sum::<u64>() as f64;
                for (class, &weight) in
                    self.in_node.iter().enumerate().filter(|(_, weight)| **weight > 0)
                {
                    own.iter().for_each(|&query| count(query, class, weight as f64 / total));
                }
                continue;
            };
            let (middle, threshold) = (self.partition(range.clone(), split), self.threshold(split));
            let (right, left): (Vec<_>, _) = own
                .into_iter()
                .partition(|&query| queries[query][usize::from(split.feature)] > threshold);
            let sides = [(middle..range.end, right), (range.start..middle, left)];
            pending.extend(sides.into_iter().filter(|(_, own)| !own.is_empty()));
        }
    }

    /// Draws a tree's rows, and returns its source of chance.
    fn bootstrap(&mut self, seed: u64, number: usize) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(number as u64);
        let count = self.weights.len() as u32;
        self.weights.fill(0);
        for _ in 0..count {
            self.weights[rng.random_range(0..count) as usize] += 1;
        }
        self.rows.clear();
        self.rows.extend((0..count).filter(|row| self.weights[*row as usize] > 0));
        rng
    }

    /// Weighs the node's classes, and names the class if there is only one.
    fn tally(&mut self, range: Range<usize>) -> Option<u32> {
        self.in_node.fill(0);
        let first = self.data.labels[self.rows[range.start] as usize];
        let mut is_pure = true;
        for row in &self.rows[range] {
            let class = self.data.labels[*row as usize];
            self.in_node[class] += u64::from(self.weights[*row as usize]);
            is_pure &= class == first;
        }
        is_pure.then_some(first as u32)
    }

    /// Tries ⌊√175⌋ random features, and more only while all of those tried are constant.
    fn best_split(&mut self, range: Range<usize>, rng: &mut ChaCha8Rng) -> Option<Split> {
        let mut features: [u8; FEATURE_COUNT] = array::from_fn(|feature| feature as u8);
        let weight = self.in_node.iter().sum();
        let squares = self.in_node.iter().map(|weight| weight * weight).sum();
        let mut best = None;
        for tried in 0..FEATURE_COUNT {
            if tried >= FEATURE_COUNT.isqrt() && best.is_some() {
                break;
            }
            features.swap(tried, rng.random_range(tried as u32..FEATURE_COUNT as u32) as usize);
            let column = &self.data.columns[usize::from(features[tried])];
            if column.sorted[0].0 != column.sorted[column.sorted.len() - 1].0 {
                self.sort_ranks(range.clone(), column);
                self.try_cuts(features[tried], Side { weight, squares }, &mut best);
            }
        }
        best
    }

    fn sort_ranks(&mut self, range: Range<usize>, column: &Column) {
        let ranks = self.rows[range].iter().map(|row| column.ranks[*row as usize]);
        self.ranks.clear();
        // Reading marks back is faster than sorting, unless they are few and far between.
        if self.marks.len() > 4 * ranks.len() {
            self.ranks.extend(ranks);
            self.ranks.sort_unstable();
            return;
        }
        ranks.for_each(|rank| self.marks[rank as usize / 64] |= 1 << (rank % 64));
        for (word, marks) in (0u32..).zip(&mut self.marks) {
            let mut marks = mem::take(marks);
            while marks != 0 {
                self.ranks.push(64 * word + marks.trailing_zeros());
                marks &= marks - 1;
            }
        }
    }

    fn try_cuts(&mut self, feature: u8, mut right: Side, best: &mut Option<Split>) {
        let sorted = &self.data.columns[usize::from(feature)].sorted;
        let mut left = Side { weight: 0, squares: 0 };
        self.on_left.fill(0);
        for pair in self.ranks.windows(2) {
            let (value, row) = sorted[pair[0] as usize];
            let class = self.data.labels[row as usize];
            let moved = u64::from(self.weights[row as usize]);
            let before = self.on_left[class];
            self.on_left[class] += moved;
            left.weight += moved;
            left.squares += moved * (2 * before + moved);
            right.weight -= moved;
            right.squares -= moved * (2 * (self.in_node[class] - before) - moved);
            if value < sorted[pair[1] as usize].0 {
                let purity = left.purity() + right.purity();
                if best.is_none_or(|best| purity > best.purity) {
                    *best = Some(Split { feature, ranks: [pair[0], pair[1]], purity });
                }
            }
        }
    }

    /// Moves the rows of the left child to the front, and says where the others start.
    fn partition(&mut self, range: Range<usize>, split: Split) -> usize {
        let ranks = &self.data.columns[usize::from(split.feature)].ranks;
        let mut middle = range.start;
        for at in range {
            if ranks[self.rows[at] as usize] <= split.ranks[0] {
                self.rows.swap(at, middle);
                middle += 1;
            }
        }
        middle
    }

    fn threshold(&self, split: Split) -> f32 {
        let sorted = &self.data.columns[usize::from(split.feature)].sorted;
        let [below, above] = split.ranks.map(|rank| sorted[rank as usize].0);
        // Between neighbouring floats the midpoint can round up, to the wrong side.
        Some(below.midpoint(above)).filter(|middle| *middle < above).unwrap_or(below)
    }
}

/// One side of a split: its weight, and the sum of the squares of its classes' weights.
#[derive(Clone, Copy)]
struct Side {
    weight: u64,
    squares: u64,
}

impl Side {
    fn purity(self) -> f64 {
        self.squares as f64 / self.weight as f64
    }
}
