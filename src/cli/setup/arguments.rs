//! The options of `atamaraw setup`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use atamaraw_profile::size::parse_size;
use atamaraw_transport::setup::{Flags, Host, PublicAddress};
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueEnum};

use crate::cli::arguments::ProfileArguments;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("edit").args(["write", "undo"]))]
pub struct Arguments {
    /// The program that will start the transport as a client, or `bridge` for a bridge's tor
    #[arg(value_enum, value_name = "HOST")]
    target: Target,

    /// The line from the bridge's operator, in quotes; repeat it for more bridges
    #[arg(long, value_name = "LINE")]
    pub bridge: Vec<String>,

    /// Find the configuration and edit it, after making a backup. Options that are not named stay
    #[arg(long)]
    pub write: bool,

    /// Then restart the system's tor service
    #[arg(long, requires = "edit")]
    pub restart: bool,

    /// Take back what --write did, and keep any other edit
    #[arg(long, conflicts_with_all = ["bridge", "copy_to", "keep_totals", "no_keep_totals", "monthly_bytes", "profile", "address", "orport", "contact"])]
    pub undo: bool,

    /// The configuration file, or Tor Browser's folder [default: look in the usual places]
    #[arg(long, value_name = "PATH")]
    pub config: Option<PathBuf>,

    /// Copy this program to a folder and name the copy, for a path that tor cannot run
    #[arg(long, value_name = "DIR")]
    pub copy_to: Option<PathBuf>,

    /// Have the transport keep coarse totals of real and padding bytes for `cost`
    #[arg(long)]
    keep_totals: bool,

    /// Have it keep none any more
    #[arg(long, conflicts_with = "keep_totals")]
    no_keep_totals: bool,

    /// Have it carry nothing more once a calendar month has taken this many bytes, as in 20G, or `none`
    #[arg(long, value_name = "SIZE", value_parser = parse_cap)]
    pub monthly_bytes: Option<String>,

    /// For a bridge: its public address, and the transport's port unless that is 8443
    #[arg(long, value_name = "IP[:PORT]")]
    pub address: Option<PublicAddress>,

    /// For a bridge: tor's own port [default: the one that it has, or 9001]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    pub orport: Option<u16>,

    /// For a bridge: how the Tor Project can reach its operator
    #[arg(long, value_name = "MAIL", value_parser = parse_contact)]
    pub contact: Option<String>,

    #[command(flatten)]
    profile: NamedProfile,
}

/// Tells the options that the user gave from those that have their defaults.
struct NamedProfile {
    arguments: ProfileArguments,
    named: Vec<&'static str>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Target {
    Tor,
    TorBrowser,
    Arti,
    Bridge,
}

impl Arguments {
    pub fn is_for_bridge(&self) -> bool {
        self.target == Target::Bridge
    }

    pub fn names_profile(&self) -> bool {
        !self.profile.named.is_empty()
    }

    pub fn host(&self) -> Host {
        match self.target {
            Target::Tor | Target::Bridge => Host::Tor,
            Target::TorBrowser => Host::TorBrowser,
            Target::Arti => Host::Arti,
        }
    }

    /// Refuses an option that would have no effect on this end.
    pub fn check(&self) -> Result<()> {
        let has_client_option = !self.bridge.is_empty()
            || self.keep_totals
            || self.no_keep_totals
            || self.names_profile();
        let has_bridge_option =
            self.address.is_some() || self.orport.is_some() || self.contact.is_some();
        if self.is_for_bridge() && has_client_option {
            bail!(
                "--bridge, --keep-totals and a profile are for a client; a bridge serves every profile"
            );
        } else if !self.is_for_bridge() && has_bridge_option {
            bail!("--address, --orport and --contact are for `setup bridge`");
        } else if !self.is_for_bridge() && self.config.is_some() && !self.write && !self.undo {
            bail!("--config needs --write or --undo");
        }
        Ok(())
    }

    /// Changes what the user has named of a client's flags, and keeps the rest.
    pub fn update(&self, mut flags: Flags) -> Result<Flags> {
        let NamedProfile { arguments, named } = &self.profile;
        let given = Flags::parse(&arguments.words()?);
        let unset = flags.get("--profile").is_none().then_some("--profile");
        named.iter().copied().chain(unset).for_each(|flag| flags.set(flag, given.get(flag)));
        if self.keep_totals || self.no_keep_totals {
            flags.set("--keep-totals", self.keep_totals.then_some(&[]));
        }
        if let Some(cap) = &self.monthly_bytes {
            flags.set("--monthly-bytes", (cap != NO_CAP).then_some(std::slice::from_ref(cap)));
        }
        Ok(flags)
    }
}

/// The profile that a client's flags name.
pub fn profile_of(flags: &Flags) -> Result<ProfileArguments> {
    let mut profile = Flags::default();
    PROFILE_FLAGS.iter().for_each(|flag| profile.set(flag, flags.get(flag)));
    let command = ProfileArguments::augment_args(Command::new("atamaraw").no_binary_name(true));
    Ok(ProfileArguments::from_arg_matches(&command.try_get_matches_from(profile.words())?)?)
}

impl FromArgMatches for NamedProfile {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_named = |flag: &&str| {
            matches.value_source(&flag[2..].replace('-', "_")) == Some(ValueSource::CommandLine)
        };
        let named = PROFILE_FLAGS.into_iter().filter(is_named).collect();
        Ok(Self { arguments: ProfileArguments::from_arg_matches(matches)?, named })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl Args for NamedProfile {
    fn augment_args(command: Command) -> Command {
        ProfileArguments::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        ProfileArguments::augment_args_for_update(command)
    }
}

/// Keeps the user's unit, in one word.
pub fn parse_cap(text: &str) -> Result<String, String> {
    if text != NO_CAP {
        parse_size(text)?;
    }
    Ok(text.split_whitespace().collect())
}

/// It goes into torrc as one line.
fn parse_contact(text: &str) -> Result<String, &'static str> {
    let is_plain = !text.contains(|c: char| c.is_control() || c == '"') && !text.trim().is_empty();
    is_plain
        .then(|| text.trim().to_owned())
        .ok_or("expected one line without quotes, such as a mail address")
}

const PROFILE_FLAGS: [&str; 3] = ["--profile", "--onnx-runtime", "--max-profile-size"];
const NO_CAP: &str = "none";
