//! The patterns of every site: the distinct ways in which its pages load.

use atamaraw_proto::shaper::MILLISECOND;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cast::Cast;
use crate::progress::Progress;
use crate::tam;
use crate::trace::Part;
use crate::trace::corpus::{Corpus, Load};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Patterns {
    /// By site.
    pub list: Vec<Pattern>,
    /// The pattern of every load. Later loads take the one that they are most like.
    pub of_load: Vec<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pattern {
    pub site: usize,
    /// Training loads only.
    pub loads: Vec<usize>,
}

impl Patterns {
    pub fn find(corpus: &Corpus, cast: Cast) -> Self {
        let progress = Progress::new("Patterns", corpus.sites.len());
        let cluster_site = |loads: &[Load]| {
            let matrix = |load: &Load| tam::by_time(&load.trace.cells, 80 * MILLISECOND, 1000);
            let matrices: Vec<_> = loads.iter().map(matrix).collect();
            let training = loads.partition_point(|load| load.part == Part::Training);
            let clustering = cast.cluster(&matrices[..training]);
            let later: Vec<_> =
                matrices[training..].iter().map(|m| clustering.nearest(m)).collect();
            progress.step();
            (clustering.clusters, later)
        };
        let sites: Vec<_> =
            corpus.loads.par_chunk_by(|a, b| a.site == b.site).map(cluster_site).collect();

        let mut patterns = Self { list: Vec::new(), of_load: Vec::new() };
        for (site, (clusters, later)) in sites.into_iter().enumerate() {
            let (first_load, first_pattern) = (patterns.of_load.len(), patterns.list.len());
            patterns.of_load.resize(first_load + clusters.iter().map(Vec::len).sum::<usize>(), 0);
            for cluster in clusters {
                let loads: Vec<_> = cluster.iter().map(|load| first_load + load).collect();
                loads.iter().for_each(|&load| patterns.of_load[load] = patterns.list.len());
                patterns.list.push(Pattern { site, loads });
            }
            patterns.of_load.extend(later.iter().map(|cluster| first_pattern + cluster));
        }
        progress.finish(format_args!("{} in {} sites", patterns.list.len(), corpus.sites.len()));
        patterns
    }

    /// One pattern for each site.
    pub fn whole_pages(corpus: &Corpus) -> Self {
        let site = |load: &usize| corpus.loads[*load].site;
        let page = |loads: &[usize]| Pattern { site: site(&loads[0]), loads: loads.to_vec() };
        let training = corpus.select(&[Part::Training]);
        Self {
            list: training.chunk_by(|a, b| site(a) == site(b)).map(page).collect(),
            of_load: corpus.loads.iter().map(|load| load.site).collect(),
        }
    }

    /// The numbers of a site's patterns.
    pub fn of_site(&self, site: usize) -> std::ops::Range<usize> {
        let before = |site| self.list.partition_point(|pattern| pattern.site < site);
        before(site)..before(site + 1)
    }
}
