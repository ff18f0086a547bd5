//! The paper's modified CAST (Ben-Dor et al., 1999): clusters one site's loads into patterns.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Cast {
    /// The paper's K: distances from a point are scaled by that to its K-th nearest neighbour.
    pub neighbours: usize,
    /// Without it, all of the clustered points share the mean of their scales.
    pub local_scaling: bool,
    pub threshold: Threshold,
    pub cleaning: bool,
    /// `None` leaves the clusters unmerged.
    pub max_clusters: Option<usize>,
}

/// The mean affinity to a cluster that its members must have.
#[derive(Clone, Copy, Debug, Serialize)]
pub enum Threshold {
    Fixed(f64),
    /// Of the mean affinity over all pairs of points.
    ShareOfMean(f64),
}

pub struct Clustering<'a> {
    /// Each holds point numbers in rising order. They are ordered by their first.
    pub clusters: Vec<Vec<usize>>,
    points: &'a [Vec<f32>],
    scales: Vec<f64>,
    neighbours: usize,
}

type Matrix = Vec<Vec<f64>>;

impl Cast {
    pub fn cluster(self, points: &[Vec<f32>]) -> Clustering<'_> {
        let count = points.len();
        let mut distances = vec![vec![0.0; count]; count];
        for (x, y) in (0..count).flat_map(|x| (0..x).map(move |y| (x, y))) {
            distances[x][y] = distance(&points[x], &points[y]);
            distances[y][x] = distances[x][y];
        }
        // A row's least distance is the point's own, so its K-th neighbour has rank K.
        let mut scales: Vec<_> = distances.iter().map(|row| scale(row, self.neighbours)).collect();
        if !self.local_scaling {
            scales = vec![scales.iter().sum::<f64>() / count as f64; count];
        }
        let row = |x: usize| {
            (0..count).map(|y| affinity(distances[x][y], scales[x], scales[y])).collect()
        };
        let affinities: Matrix = (0..count).map(row).collect();

        let pair_sum: f64 = (0..count).flat_map(|x| &affinities[x][..x]).sum();
        let threshold = match self.threshold {
            Threshold::Fixed(threshold) => threshold,
            Threshold::ShareOfMean(share) => {
                share * pair_sum / (count * (count - 1) / 2).max(1) as f64
            }
        };
        let mut clusters = grow(&affinities, threshold);
        if self.cleaning {
            clean(&affinities, &mut clusters);
        }
        while self.max_clusters.is_some_and(|most| clusters.len() > most.max(1)) {
            merge_smallest(&affinities, &mut clusters);
        }
        clusters.iter_mut().for_each(|cluster| cluster.sort_unstable());
        clusters.sort();
        Clustering { clusters, points, scales, neighbours: self.neighbours }
    }
}

impl Clustering<'_> {
    /// The cluster of highest mean affinity to a point that took no part in the clustering.
    pub fn nearest(&self, point: &[f32]) -> usize {
        let distances: Vec<_> = self.points.iter().map(|other| distance(point, other)).collect();
        let own_scale = scale(&distances, self.neighbours - 1);
        let appeal = |cluster: &Vec<usize>| {
            let to = |&y: &usize| affinity(distances[y], own_scale, self.scales[y]);
            // Far from everything, all affinities round to zero, and distance must decide.
            let nearest = cluster.iter().map(|&y| distances[y]).fold(f64::INFINITY, f64::min);
            (cluster.iter().map(to).sum::<f64>() / cluster.len() as f64, -nearest)
        };
        first_best(self.clusters.iter().map(appeal).enumerate()).unwrap_or(0)
    }
}

/// Opens one cluster at a time, adding points of high affinity and shedding those of low.
fn grow(affinities: &Matrix, threshold: f64) -> Vec<Vec<usize>> {
    let mut outsiders: Vec<usize> = (0..affinities.len()).collect();
    let mut clusters = Vec::new();
    while !outsiders.is_empty() {
        let mut members = vec![outsiders.remove(0)];
        let mut sums = affinities[members[0]].clone();
        // Adding and shedding can cycle, so the steps are bounded.
        for _ in 0..10 * affinities.len() {
            let size = members.len() as f64;
            let joiner = first_best(outsiders.iter().map(|&x| sums[x]).enumerate())
                .filter(|&index| sums[outsiders[index]] / size >= threshold);
            let leaver =
                first_best(members.iter().map(|&x| -sums[x]).enumerate()).filter(|&index| {
                    size > 1.0 && (sums[members[index]] - 1.0) / (size - 1.0) < threshold
                });
            let (from, to, index, sign) = match (joiner, leaver) {
                (Some(index), _) => (&mut outsiders, &mut members, index, 1.0),
                (None, Some(index)) => (&mut members, &mut outsiders, index, -1.0),
                (None, None) => break,
            };
            let point = from.remove(index);
            to.push(point);
            sums.iter_mut().zip(&affinities[point]).for_each(|(sum, added)| *sum += sign * added);
        }
        outsiders.sort_unstable();
        clusters.push(members);
    }
    clusters
}

/// Moves each point to the cluster that it is most like, until none moves.
fn clean(affinities: &Matrix, clusters: &mut Vec<Vec<usize>>) {
    for _ in 0..CLEANING_PASSES {
        let mut moved = false;
        for (point, row) in affinities.iter().enumerate() {
            let mean = |cluster: &Vec<usize>| {
                let others = cluster.iter().filter(|&&other| other != point);
                others.clone().map(|&other| row[other]).sum::<f64>() / others.count().max(1) as f64
            };
            let means: Vec<f64> = clusters.iter().map(mean).collect();
            let home = clusters.iter().position(|cluster| cluster.contains(&point));
            if let Some((home, best)) = home.zip(first_best(means.iter().enumerate()))
                && means[best] > means[home]
            {
                clusters[home].retain(|&other| other != point);
                clusters[best].push(point);
                moved = true;
            }
        }
        clusters.retain(|cluster| !cluster.is_empty());
        if !moved {
            return;
        }
    }
}

/// Joins the smallest cluster to the one that leaves the least largest ratio of cut to volume.
fn merge_smallest(affinities: &Matrix, clusters: &mut Vec<Vec<usize>>) {
    let sizes = clusters.iter().map(|cluster| std::cmp::Reverse(cluster.len()));
    let smallest = clusters.remove(first_best(sizes.enumerate()).unwrap_or(0));
    let between = |a: &[usize], b: &[usize]| -> f64 {
        a.iter().flat_map(|&x| b.iter().map(move |&y| affinities[x][y])).sum()
    };
    let ratio = |cluster: &[usize]| {
        let degree: f64 = cluster.iter().flat_map(|&x| &affinities[x]).sum();
        degree / between(cluster, cluster) - 1.0
    };
    let ratios: Vec<f64> = clusters.iter().map(|cluster| ratio(cluster)).collect();
    let merit = |target: usize| {
        let merged = ratio(&[&clusters[target][..], &smallest].concat());
        let others = ratios.iter().enumerate().filter(|&(other, _)| other != target);
        let largest = others.map(|(_, &ratio)| ratio).fold(merged, f64::max);
        // The largest ratio often belongs to a bystander; then the closest cluster wins.
        let closeness = between(&smallest, &clusters[target]) / clusters[target].len() as f64;
        (target, (-largest, closeness))
    };
    let target = first_best((0..clusters.len()).map(merit)).unwrap_or(0);
    clusters[target].extend(smallest);
}

/// The key of the greatest score, and the first of several such.
pub(super) fn first_best<S: PartialOrd>(scored: impl Iterator<Item = (usize, S)>) -> Option<usize> {
    scored.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(key, _)| key)
}

fn affinity(distance: f64, scale: f64, other_scale: f64) -> f64 {
    (-distance * distance / (scale * other_scale)).exp()
}

fn scale(distances: &[f64], rank: usize) -> f64 {
    let mut distances = distances.to_vec();
    let rank = rank.min(distances.len() - 1);
    distances.select_nth_unstable_by(rank, f64::total_cmp).1.max(1e-10)
}

fn distance(a: &[f32], b: &[f32]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    let mut sums = [0.0f32; 16];
    for (a, b) in a.chunks(sums.len()).zip(b.chunks(sums.len())) {
        sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += (a - b) * (a - b));
    }
    sums.iter().map(|&sum| f64::from(sum)).sum::<f64>().sqrt()
}

const CLEANING_PASSES: usize = 20;

#[cfg(test)]
mod tests {
    use super::*;

    const FULL: Cast = Cast {
        neighbours: 7,
        local_scaling: true,
        threshold: Threshold::ShareOfMean(1.0),
        cleaning: true,
        max_clusters: Some(6),
    };

    /// Ten points around each centre, on a ring of its radius.
    fn rings(centres: &[(f32, f32)]) -> Vec<Vec<f32>> {
        let ring = |&(centre, radius): &(f32, f32)| {
            (0..10).map(move |n| {
                let (sine, cosine) = (n as f32 * 0.628).sin_cos();
                vec![centre + radius * cosine, radius * sine]
            })
        };
        centres.iter().flat_map(ring).collect()
    }

    #[test]
    fn local_scaling_finds_tight_and_loose_clusters_alike() {
        let points = rings(&[(0.0, 0.1), (3.0, 0.1), (500.0, 30.0)]);
        let clustering = FULL.cluster(&points);
        let expected: Vec<Vec<usize>> = [0..10, 10..20, 20..30].map(Vec::from_iter).into();
        assert_eq!(clustering.clusters, expected);
        let newcomers = [[2.9, 0.0], [450.0, 9.0], [-1e6, 0.0]];
        assert_eq!(newcomers.map(|point| clustering.nearest(&point)), [1, 2, 0]);
    }

    #[test]
    fn merging_keeps_every_point_within_the_limit() {
        let points = rings(&[0.0, 9.0, 18.0, 27.0, 36.0].map(|centre| (centre, 1.0)));
        let clusters = Cast { max_clusters: Some(3), ..FULL }.cluster(&points).clusters;
        assert_eq!(clusters.len(), 3);
        let mut all = clusters.concat();
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter(0..50));
    }

    #[test]
    fn cleaning_moves_a_stray_home() {
        let same = |x: usize, y: usize| if x / 3 == y / 3 { 1.0 } else { 0.1 };
        let affinities: Matrix = (0..6).map(|x| (0..6).map(|y| same(x, y)).collect()).collect();
        let mut clusters = vec![vec![0, 1, 2, 3], vec![4, 5]];
        clean(&affinities, &mut clusters);
        assert_eq!(clusters, [vec![0, 1, 2], vec![4, 5, 3]]);
    }

    #[test]
    fn copies_and_a_lone_point_make_one_cluster() {
        for count in [1, 12] {
            assert_eq!(FULL.cluster(&vec![vec![4.0; 3]; count]).clusters.len(), 1);
        }
    }
}
