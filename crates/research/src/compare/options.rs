//! The command-line options that size a comparison.

use std::fmt::Display;

use clap::{Args, ValueEnum, value_parser};

use super::peers::Peer;
use crate::evaluate::attack::Attack;

/// What is compared, and how thoroughly.
#[derive(Args, Clone, Debug)]
#[group(id = "comparison")]
#[command(about = None, long_about = None)]
pub struct Options {
    /// The defaults of --sites, --loads, --trials and --attacks
    #[arg(long = "preset", value_name = "PRESET", value_enum, default_value_t)]
    pub size: Size,

    /// The peers to tune and compare, with commas between them [default: all]
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', ignore_case = true)]
    peers: Vec<Peer>,

    /// Compare only profiles and --machines
    #[arg(long, conflicts_with = "peers")]
    no_peers: bool,

    /// Tune each peer once for each of these costs, in points of bandwidth and time added
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "80,160,320")]
    #[arg(value_parser = value_parser!(u32).range(1..=2000))]
    budgets: Vec<u32>,

    /// The settings of each peer that tuning attacks [default: 45; full: 300]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=10_000))]
    trials: Option<u32>,

    /// The most sites to attack [default: 100; full: all of the test part]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..))]
    sites: Option<u32>,

    /// The loads of each site, each on its own circuit [default: 30; full: 100]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(3..=1000))]
    loads: Option<u32>,

    /// The attacks to run, with commas between them [default: kfp,df,rf,table; full: all]
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', ignore_case = true)]
    attacks: Vec<Attack>,

    /// Leave out the runs with shuffled labels
    #[arg(long)]
    pub no_controls: bool,

    /// Let machines run on for this long after a page's last answer, seen and paid for
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    #[arg(value_parser = value_parser!(u64).range(..=120))]
    pub tail: u64,

    /// Seeds the circuits, the machines, the tuning and the attacks
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

/// How thorough a comparison is.
#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum Size {
    /// Within an hour on two cores
    #[default]
    Quick,
    /// Every test site and every attack, which wants a GPU
    Full,
}

impl Options {
    /// In the order of a report.
    pub fn attacks(&self) -> Vec<Attack> {
        let quick = [Attack::Kfp, Attack::Df, Attack::Rf, Attack::Table];
        chosen(&Attack::ALL, &self.attacks, self.by_size(&quick[..], &Attack::ALL))
    }

    pub(super) fn peers(&self) -> Vec<Peer> {
        let all = Peer::value_variants();
        chosen(all, &self.peers, if self.no_peers { &[] } else { all })
    }

    /// Rising.
    pub(super) fn budgets(&self) -> Vec<u32> {
        let mut budgets = self.budgets.clone();
        budgets.sort_unstable();
        budgets.dedup();
        budgets
    }

    pub(super) fn trials(&self) -> usize {
        self.trials.unwrap_or(self.by_size(45, 300)) as usize
    }

    /// The most sites that are attacked, and the loads of each.
    pub(super) fn attacked(&self) -> [usize; 2] {
        let sites = self.sites.unwrap_or(self.by_size(100, u32::MAX));
        [sites, self.loads.unwrap_or(self.by_size(30, 100))].map(|count| count as usize)
    }

    /// The same for tuning, which is never the larger.
    pub(super) fn tuned_on(&self) -> [usize; 2] {
        let (usual, attacked) = (self.by_size([25, 10], [60, 20]), self.attacked());
        [0, 1].map(|place| usual[place].min(attacked[place]))
    }

    /// As a user would type them.
    pub fn words(&self) -> String {
        let peers = match &self.peers()[..] {
            [] => "--no-peers".into(),
            peers => format!(
                "--peers {} --budgets {} --trials {}",
                list(peers.iter().map(name)),
                list(self.budgets()),
                self.trials()
            ),
        };
        let sites = self.sites.map(|sites| format!(" --sites {sites}")).unwrap_or_default();
        format!(
            "--preset {}{sites} --loads {} {peers} --attacks {}{} --tail {} --seed {}",
            name(&self.size),
            self.attacked()[1],
            list(self.attacks().iter().map(name)),
            if self.no_controls { " --no-controls" } else { "" },
            self.tail,
            self.seed
        )
    }

    fn by_size<T>(&self, quick: T, full: T) -> T {
        if self.size == Size::Quick { quick } else { full }
    }
}

/// As the command line spells it.
pub(super) fn name(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// Those that are named, or else the usual ones, in the order of `all`.
fn chosen<T: Copy + PartialEq>(all: &[T], named: &[T], usual: &[T]) -> Vec<T> {
    let wanted = if named.is_empty() { usual } else { named };
    all.iter().copied().filter(|one| wanted.contains(one)).collect()
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(",")
}
