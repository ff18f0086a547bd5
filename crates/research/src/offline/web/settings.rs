//! What a tree must meet.

use atamaraw_profile::shown::shown;

/// The limits and the means of a search for a tree.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The most that one opening allows in its first 60 s.
    pub signatures: u32,
    /// In points, for each percent of loads that outlast their path. Each is likely to have a
    /// signature of its own.
    pub outlast_price: f64,
    /// What a point of time overhead costs, in points of bandwidth overhead.
    pub weight: f64,
    /// The folder whose overheads count most, in place of the worst.
    pub favoured: Option<String>,
    /// Loads of each page, each on another circuit.
    pub circuits: u64,
    pub steps: u32,
    pub seed: u64,
}

impl Settings {
    /// As a user would type them.
    pub fn options(&self) -> String {
        let Self { signatures, outlast_price, weight, favoured, circuits, steps, seed } = self;
        let favour = favoured.as_ref().map(|name| format!(" --favour {}", shown(name)));
        format!(
            "--signatures {signatures} --outlast-price {outlast_price} --weight {weight}{} \
             --circuits {circuits} --steps {steps} --seed {seed}",
            favour.unwrap_or_default()
        )
    }

    /// Points, with the weights scaled to keep their sum.
    pub fn price(&self, [bandwidth, time]: [f64; 2]) -> f64 {
        200.0 * (bandwidth + self.weight * time) / (1.0 + self.weight)
    }
}
