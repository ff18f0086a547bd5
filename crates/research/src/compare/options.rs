//! The command-line options that size a comparison.

use std::fmt::Display;
use std::time::{Duration, Instant};

use clap::{Args, ValueEnum, value_parser};

use super::peers::Peer;
use crate::evaluate::attack::Attack;

/// What is compared, and how thoroughly.
#[derive(Args, Clone, Debug)]
#[group(id = "comparison")]
#[command(about = None, long_about = None)]
pub struct Options {
    /// The defaults of --loads, --least-loads, --sessions and --trials, and the size of the test
    #[arg(long = "preset", value_name = "PRESET", value_enum, default_value_t)]
    pub size: Size,

    /// The peers to tune and compare, with commas between them [default: all]
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', ignore_case = true)]
    peers: Vec<Peer>,

    /// Compare only profiles and --machines
    #[arg(long, conflicts_with = "peers")]
    no_peers: bool,

    /// Tune each peer once for each of these costs, in points of bandwidth and time added
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "125,250,500")]
    #[arg(value_parser = value_parser!(u32).range(1..=2000))]
    budgets: Vec<u32>,

    /// The settings of each peer that tuning attacks [default: 24; full: 60]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=10_000))]
    trials: Option<u32>,

    /// The most sites to attack
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(2..))]
    sites: u32,

    /// The most loads of each site that an attack learns from [default: 25; full: 400]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(3..=3200))]
    loads: Option<u32>,

    /// Go on to this many even if the attacks have stopped improving [default: 25; full: 200]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(3..=3200))]
    least_loads: Option<u32>,

    /// The sessions over which each defence is priced [default: 100; full: 300]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000))]
    sessions: Option<u32>,

    /// The attacks to run, with commas between them [default: kfp,rf,table]
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', ignore_case = true)]
    attacks: Vec<Attack>,

    /// Leave out the runs with shuffled labels
    #[arg(long)]
    pub no_controls: bool,

    /// Stop machines this long after a page's last answer [default: at the next click]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u64).range(..=120))]
    pub tail: Option<u64>,

    /// Begin no new stage after this time, and report what is done; 0 only rewrites the report
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(..=1_000_000))]
    minutes: Option<u64>,

    /// The defences to work on at once [default: one for two cores, up to 8; 1 if networks train on them]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=64))]
    pub jobs: Option<u32>,

    /// Seeds the circuits, the machines, the tuning and the attacks
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

/// How thorough a comparison is.
#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum Size {
    /// A first look, for two cores
    #[default]
    Quick,
    /// Attacks that have learned enough, for many cores and a GPU
    Full,
}

impl Options {
    /// In the order of a report.
    pub fn attacks(&self) -> Vec<Attack> {
        chosen(&Attack::ALL, &self.attacks, &[Attack::Kfp, Attack::Rf, Attack::Table])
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
        self.trials.unwrap_or(self.by_size(24, 60)) as usize
    }

    /// The most sites that are attacked, and the sessions that price a defence.
    pub(super) fn attacked(&self) -> [usize; 2] {
        [self.sites, self.sessions.unwrap_or(self.by_size(100, 300))].map(|count| count as usize)
    }

    /// The same for tuning, which is never the larger.
    pub(super) fn tuned_on(&self) -> [usize; 2] {
        let (usual, attacked) = (self.by_size([24, 8], [48, 16]), self.attacked());
        [0, 1].map(|place| usual[place].min(attacked[place]))
    }

    /// The loads of each site by which tuning judges a setting.
    pub(super) fn tuning_loads(&self) -> usize {
        self.loads().min(10)
    }

    /// The loads of each site that are scored.
    pub(super) fn scored(&self) -> usize {
        self.loads().min(self.by_size(10, 25))
    }

    /// The training loads of each site, round by round. They double along one scale, so that a
    /// run with more takes up the rounds of an earlier one.
    pub(super) fn rounds(&self) -> Vec<usize> {
        let scale = (0..).map(|doublings| (25 << doublings) / 4);
        let earlier = scale.skip_while(|&loads| loads < self.least_loads() / 4);
        // A small step would show little gain, and pass for attacks that have levelled off.
        earlier.take_while(|&loads| 2 * loads <= self.loads()).chain([self.loads()]).collect()
    }

    pub(super) fn least_loads(&self) -> usize {
        (self.least_loads.unwrap_or(self.by_size(25, 200)) as usize).min(self.loads())
    }

    fn loads(&self) -> usize {
        self.loads.unwrap_or(self.by_size(25u32, 400).max(self.least_loads.unwrap_or(0))) as usize
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.minutes.map(|minutes| Instant::now() + Duration::from_secs(60 * minutes))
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
        let [sites, sessions] = self.attacked();
        let tail = self.tail.map(|tail| format!(" --tail {tail}")).unwrap_or_default();
        format!(
            "--preset {} --sites {sites} --loads {} --least-loads {} --sessions {sessions} {peers} \
             --attacks {}{}{tail} --seed {}",
            name(&self.size),
            self.loads(),
            self.least_loads(),
            list(self.attacks().iter().map(name)),
            if self.no_controls { " --no-controls" } else { "" },
            self.seed
        )
    }

    fn by_size<T>(&self, quick: T, full: T) -> T {
        if self.size == Size::Quick { quick } else { full }
    }
}

/// As the command line spells it.
fn name(value: &impl ValueEnum) -> String {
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
