//! Holmes (Deng et al., CCS 2024): names the site whose centroid is nearest a page's embedding.

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::Cell;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::engine::{Engine, Network};
use super::taf::Windows;

/// A trained model, as it is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HolmesModel {
    pub onnx: Vec<u8>,
    /// Damage to a weight would otherwise go unseen.
    onnx_sha256: [u8; 32],
    /// The network's trainable values, for reports.
    pub parameters: u64,
    pub input: Windows,
    /// One embedding for each site.
    pub centroids: Vec<Vec<f32>>,
    pub radii: Vec<f32>,
}

impl HolmesModel {
    /// Takes one centroid and one radius for each site.
    pub fn new(
        onnx: Vec<u8>,
        parameters: u64,
        input: Windows,
        centroids: Vec<Vec<f32>>,
        radii: Vec<f32>,
    ) -> Self {
        let onnx_sha256 = Sha256::digest(&onnx).into();
        Self { onnx, onnx_sha256, parameters, input, centroids, radii }
    }

    /// Checks all that can be checked without running the network.
    pub fn validate(&self) -> Result<()> {
        self.check().context("the Holmes model is damaged")
    }

    fn check(&self) -> Result<()> {
        self.input.validate()?;
        let width = self.centroids.first().map_or(0, Vec::len);
        ensure!(width > 0, "it has no centroids");
        ensure!(self.centroids.iter().all(|c| c.len() == width), "its centroids differ in length");
        ensure!(
            self.centroids.iter().all(|centroid| dot(centroid, centroid).is_finite()),
            "a centroid is not finite"
        );
        ensure!(self.radii.len() == self.centroids.len(), "it lacks one radius for each site");
        ensure!(self.radii.iter().all(|r| (0.0..=2.0).contains(r)), "a radius is not from 0 to 2");
        ensure!(
            Sha256::digest(&self.onnx)[..] == self.onnx_sha256,
            "its network does not match its checksum"
        );
        Ok(())
    }
}

/// A model that is ready to run, from any number of threads.
pub struct Holmes {
    network: Network,
    input: Windows,
    unit_centroids: Vec<Vec<f32>>,
    radii: Vec<f32>,
}

/// The site that a page is nearest to, by its place among the model's sites.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SiteGuess {
    pub site: usize,
    /// The distance to the site's centroid less its radius (δ − r). Large for an unfamiliar page.
    pub excess: f32,
}

impl SiteGuess {
    /// The first of the sites of least excess distance.
    pub fn nearest(excesses: &[f32]) -> Self {
        let sites = excesses.iter().enumerate().map(|(site, &excess)| Self { site, excess });
        let nearest = sites.min_by(|a, b| a.excess.total_cmp(&b.excess));
        nearest.unwrap_or(Self { site: 0, excess: f32::INFINITY })
    }
}

impl Holmes {
    /// Checks the model, and runs it once.
    pub fn load(model: &HolmesModel, engine: &Engine) -> Result<Self> {
        model.validate()?;
        let holmes = Self {
            network: Network::load(&model.onnx, model.input.shape(), engine)
                .context("cannot load the Holmes model")?,
            input: model.input,
            unit_centroids: model.centroids.iter().map(|centroid| unit(centroid)).collect(),
            radii: model.radii.clone(),
        };
        holmes.predict(&[]).context("the Holmes model is damaged")?;
        Ok(holmes)
    }

    /// Whether the network runs on a GPU. ONNX Runtime takes the CPU if it finds none.
    pub fn is_on_cuda(&self) -> bool {
        self.network.is_on_cuda()
    }

    /// The number of sites.
    pub fn classes(&self) -> usize {
        self.radii.len()
    }

    /// Takes a load, or the start of one.
    pub fn predict(&self, cells: &[Cell]) -> Result<SiteGuess> {
        self.excesses(cells).map(|excesses| SiteGuess::nearest(&excesses))
    }

    /// Each site's excess distance from a load, or from the start of one.
    pub fn excesses(&self, cells: &[Cell]) -> Result<Vec<f32>> {
        let embedding = unit(&self.embed(cells)?);
        let sites = self.unit_centroids.iter().zip(&self.radii);
        Ok(sites.map(|(centroid, radius)| 1.0 - dot(&embedding, centroid) - radius).collect())
    }

    /// The network's output for a load, or for the start of one.
    pub fn embed(&self, cells: &[Cell]) -> Result<Vec<f32>> {
        let embedding = self.network.run(self.input.shape(), self.input.features(cells))?;
        let width = self.unit_centroids[0].len();
        ensure!(
            embedding.len() == width,
            "the network gives {} values, not {width}",
            embedding.len()
        );
        ensure!(dot(&embedding, &embedding).is_finite(), "the network's output is not finite");
        Ok(embedding)
    }
}

/// The distance by which Holmes compares embeddings: 1 less their cosine.
pub fn cosine_distance(a: &[f32], b: &[f32]) -> f32 {
    1.0 - dot(&unit(a), &unit(b))
}

fn unit(vector: &[f32]) -> Vec<f32> {
    let length = dot(vector, vector).sqrt().max(1e-12);
    vector.iter().map(|value| value / length).collect()
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_is_refused() {
        let (input, centroids) =
            (Windows { span: 1, count: 8 }, vec![vec![3.0, 0.0], vec![0.0, 2.0]]);
        let whole = HolmesModel::new(b"no network".to_vec(), 0, input, centroids, vec![0.2, 0.0]);
        whole.validate().unwrap();
        let damages: [fn(&mut HolmesModel); 8] = [
            |model| model.onnx[0] ^= 1,
            |model| model.input.span = 0,
            |model| model.input.count = usize::MAX,
            |model| model.centroids.clear(),
            |model| model.centroids[1].push(0.0),
            |model| model.centroids[1][0] = f32::INFINITY,
            |model| model.radii.push(0.0),
            |model| model.radii[0] = f32::NAN,
        ];
        for damage in damages {
            let mut model = whole.clone();
            damage(&mut model);
            assert!(model.validate().is_err(), "{model:?}");
        }
        assert!(Holmes::load(&whole, &Engine::BuiltIn).is_err());
    }
}
