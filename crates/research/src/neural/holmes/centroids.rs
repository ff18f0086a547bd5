//! Where each site lies among Holmes's embeddings.

use atamaraw_profile::classify::cosine_distance;

/// Each site's centroid and radius, from its embeddings, of which it needs at least one.
pub fn place(embeddings_by_site: &[Vec<&[f32]>]) -> (Vec<Vec<f32>>, Vec<f32>) {
    let centroids: Vec<_> = embeddings_by_site.iter().map(|site| centroid(site)).collect();
    let radii = radii(&centroids, embeddings_by_site);
    (centroids, radii)
}

fn centroid(embeddings: &[&[f32]]) -> Vec<f32> {
    let width = embeddings.first().map_or(0, |embedding| embedding.len());
    let sum = |axis: usize| embeddings.iter().map(|e| f64::from(e[axis])).sum::<f64>();
    (0..width).map(|axis| (sum(axis) / embeddings.len() as f64) as f32).collect()
}

/// Each site's median absolute deviation of distance, shrunk until no two sites overlap.
fn radii(centroids: &[Vec<f32>], embeddings_by_site: &[Vec<&[f32]>]) -> Vec<f32> {
    let spread = |(centroid, embeddings): (&Vec<f32>, &Vec<&[f32]>)| {
        let distances: Vec<_> = embeddings.iter().map(|e| cosine_distance(e, centroid)).collect();
        let middle = median(distances.clone());
        median(distances.iter().map(|distance| (distance - middle).abs()).collect())
    };
    let mut radii: Vec<_> = centroids.iter().zip(embeddings_by_site).map(spread).collect();
    for first in 0..radii.len() {
        for second in first + 1..radii.len() {
            let apart = cosine_distance(&centroids[first], &centroids[second]).max(0.0);
            let reach = radii[first] + radii[second];
            if reach > apart {
                radii[first] *= apart / reach;
                radii[second] *= apart / reach;
            }
        }
    }
    radii
}

fn median(mut values: Vec<f32>) -> f32 {
    values.sort_by(f32::total_cmp);
    match values.len() {
        0 => 0.0,
        count => (values[(count - 1) / 2] + values[count / 2]) / 2.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Its centroid points along the first axis, at distances of 0, 0.2, 0.2, 0.4 and 0.4.
    const SPREAD: [&[f32]; 5] = [&[1.0, 0.0], &[4.0, 3.0], &[4.0, -3.0], &[3.0, 4.0], &[3.0, -4.0]];

    #[test]
    fn a_radius_is_the_median_deviation_of_distance() {
        let (centroids, radii) = place(&[SPREAD.to_vec(), vec![&[0.0, 2.0]]]);
        assert_eq!(centroids, [[3.0, 0.0], [0.0, 2.0]]);
        assert!((radii[0] - 0.2).abs() < 1e-6 && radii[1] == 0.0);
    }

    #[test]
    fn overlapping_radii_shrink_until_they_touch() {
        let (_, radii) = place(&[SPREAD.to_vec(), vec![&[24.0, 7.0]]]);
        assert!((radii[0] - 0.04).abs() < 1e-6);
    }
}
