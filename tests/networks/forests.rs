//! Our forest beside scikit-learn's, on the same kFP features.

use std::fs;

use atamaraw_profile::classify::kfp;
use atamaraw_research::forest;
use serde::Deserialize;
use serde_json::json;

use crate::loads::{Loads, python};
use crate::training::seed;

const SITES: usize = 6;
const TREES: usize = 2000;

#[derive(Deserialize)]
struct Reference {
    shares: Vec<Vec<f32>>,
    /// The mean, over trees and queries, of the reached leaf's number in preorder.
    mean_leaf: f64,
}

#[test]
fn class_shares_and_tree_sizes_match_scikit_learn() {
    // Short prefixes, with a fifth of the labels wrong, so that the trees have much to disagree on.
    let features = |loads: Loads| -> Vec<_> {
        let lengths = [5, 20, 30, 40, 60, 90, 200].into_iter().cycle();
        let examples = loads.examples().into_iter().zip(lengths);
        examples.map(|(load, length)| kfp::features(&load.cells[..length])).collect()
    };
    let [rows, queries] = [0, 1].map(|seed| features(Loads::generate(SITES, 16, seed)));
    let labels: Vec<_> = (0..rows.len()).map(|i| (i + usize::from(i % 5 == 0)) % SITES).collect();

    let file = tempfile::NamedTempFile::new().unwrap();
    let [row_lists, query_lists] =
        [&rows, &queries].map(|rows| rows.iter().map(|row| &row[..]).collect::<Vec<_>>());
    let request =
        json!({ "rows": row_lists, "labels": labels, "queries": query_lists, "trees": TREES });
    fs::write(&file, request.to_string()).unwrap();
    let answer = python(&["-m", "checks.reference_forest", file.path().to_str().unwrap()]);
    let reference: Reference = serde_json::from_str(&answer).unwrap();

    // Two forests of this size differ by chance with a deviation of at most 0.016 in a share.
    let forest = forest::train(&rows, &labels, SITES, TREES, seed());
    let ours = queries.iter().flat_map(|query| forest.shares(query));
    let gaps: Vec<_> = ours.zip(reference.shares.concat()).map(|(a, b)| (a - b).abs()).collect();
    assert_eq!(gaps.len(), queries.len() * SITES);
    let mean_gap = gaps.iter().sum::<f32>() / gaps.len() as f32;
    assert!(mean_gap < 0.012 && gaps.iter().all(|gap| *gap < 0.07), "{mean_gap}");

    let leaves: u32 = queries.iter().flat_map(|query| forest.leaves(query)).sum();
    let mean_leaf = f64::from(leaves) / (queries.len() * TREES) as f64;
    assert!((mean_leaf / reference.mean_leaf - 1.0).abs() < 0.03, "{mean_leaf}");
}
