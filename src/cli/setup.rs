//! `atamaraw setup`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use atamaraw_profile::size::parse_size;
use atamaraw_transport::setup::{
    self, BridgeLine, CONNECTION_ASSIST, ConfigFile, Flags, Host, HostSettings, Installed,
    Placement, Program,
};
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};

use super::arguments::ProfileArguments;
use super::report::notice;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("edit").args(["write", "undo"]))]
pub struct Arguments {
    /// The program that will start the transport
    #[arg(value_enum)]
    host: Host,

    /// The line from the bridge's operator, in quotes; repeat it for more bridges
    #[arg(long, value_name = "LINE")]
    bridge: Vec<String>,

    /// Find the configuration and edit it, after making a backup. Options that are not named stay
    #[arg(long)]
    write: bool,

    /// Take back what --write did, and keep any other edit
    #[arg(long, conflicts_with_all = ["bridge", "copy_to", "keep_totals", "no_keep_totals", "monthly_bytes", "profile"])]
    undo: bool,

    /// The configuration file, or Tor Browser's folder [default: look in the usual places]
    #[arg(long, value_name = "PATH", requires = "edit")]
    config: Option<PathBuf>,

    /// Copy this program to a folder and name the copy, for a path that tor cannot run
    #[arg(long, value_name = "DIR")]
    copy_to: Option<PathBuf>,

    /// Have the transport keep coarse totals of real and padding bytes for `cost`
    #[arg(long)]
    keep_totals: bool,

    /// Have it keep none any more
    #[arg(long, conflicts_with = "keep_totals")]
    no_keep_totals: bool,

    /// Have it carry nothing more once a calendar month has taken this many bytes, as in 20G, or `none`
    #[arg(long, value_name = "SIZE", value_parser = parse_cap)]
    monthly_bytes: Option<String>,

    #[command(flatten)]
    profile: NamedProfile,
}

/// Tells the options that the user gave from those that have their defaults.
struct NamedProfile {
    arguments: ProfileArguments,
    named: Vec<&'static str>,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let host = arguments.host;
    let find = || ConfigFile::find_to_edit(host, arguments.config.as_deref());
    if arguments.undo {
        return undo(host, &find()?, out);
    }
    let bridges = arguments.bridge.iter().map(|line| line.parse::<BridgeLine>());
    let bridges = bridges.collect::<Result<_>>().context("bad bridge line")?;
    let file = arguments.write.then(find).transpose()?;
    let installed = file.as_ref().map(|file| Installed::read(host, file)).transpose()?;
    let (earlier, flags) = installed.map(|old| (old.path, old.flags)).unwrap_or_default();
    let placement = Placement {
        host,
        file: file.as_ref(),
        earlier: earlier.as_deref(),
        copy_to: arguments.copy_to.as_deref(),
    };
    let program = Program::new(&placement, &arguments.update(flags)?.words())?;
    let settings = HostSettings { host, program, bridges };
    let lines = settings.lines()?;

    let mut notes = Vec::new();
    if let Some(file) = &file {
        let written = settings.write(file)?;
        let (path, backup) = (file.path().display(), file.backup_path());
        writeln!(out, "Edited {path}\nThe backup is {}", backup.display())?;
        written.changes.iter().try_for_each(|change| writeln!(out, "  {change}"))?;
        notes = written.notes;
    } else {
        settings.program.copy()?;
        write!(out, "{lines}")?;
    }
    if host == Host::TorBrowser {
        notes.push(CONNECTION_ASSIST.into());
    }
    if host == Host::Tor {
        notes.extend(settings.program.obstacles());
    }
    notes.push(next_step(&settings, file.is_some()));
    notes.into_iter().for_each(|note| notice(format_args!("\n{note}")));
    Ok(())
}

impl Arguments {
    /// Changes what the user has named, and keeps the rest.
    fn update(&self, mut flags: Flags) -> Result<Flags> {
        let NamedProfile { arguments, named } = &self.profile;
        let given = Flags::parse(&arguments.words()?);
        let unset = flags.get("--profile").is_none().then_some("--profile");
        let changed: Vec<_> = named.iter().copied().chain(unset).collect();
        changed.iter().for_each(|flag| flags.set(flag, given.get(flag)));
        if !changed.is_empty() {
            let mut profile = Flags::default();
            PROFILE_FLAGS.iter().for_each(|flag| profile.set(flag, flags.get(flag)));
            let command =
                ProfileArguments::augment_args(Command::new("atamaraw").no_binary_name(true));
            ProfileArguments::from_arg_matches(&command.try_get_matches_from(profile.words())?)?
                .load()?;
        }
        if self.keep_totals || self.no_keep_totals {
            flags.set("--keep-totals", self.keep_totals.then_some(&[]));
        }
        if let Some(cap) = &self.monthly_bytes {
            flags.set("--monthly-bytes", (cap != NO_CAP).then_some(std::slice::from_ref(cap)));
        }
        Ok(flags)
    }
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
fn parse_cap(text: &str) -> Result<String, String> {
    if text != NO_CAP {
        parse_size(text)?;
    }
    Ok(text.split_whitespace().collect())
}

fn next_step(settings: &HostSettings, written: bool) -> String {
    let name = settings.host.name();
    if settings.host == Host::TorBrowser {
        let first = if written { "" } else { "Add this to Tor Browser's torrc, or use --write. " };
        let lines: String = settings.bridges.iter().map(|line| format!("\n{line}")).collect();
        return format!(
            "{first}Nothing is defended until you start Tor Browser, open Settings > Connection > \
             Bridges, and enter your bridge line in place of any other. Then connect, and run \
             `atamaraw status`.{lines}"
        );
    }
    if written {
        return format!("Now restart {name}, and run `atamaraw status`.");
    }
    let bridge = if settings.bridges.is_empty() { " and your bridge line" } else { "" };
    format!(
        "Add these lines{bridge} to {name}'s configuration, and list no bridge of another type. \
         With --write and --bridge, setup does it for you. Then restart it, and run `atamaraw status`."
    )
}

fn undo(host: Host, file: &ConfigFile, out: &mut impl Write) -> Result<()> {
    let (path, backup) = (file.path().display(), file.backup_path());
    if setup::undo(host, file)? {
        writeln!(out, "Restored {path}")?;
    } else {
        writeln!(out, "Took atamaraw's lines out of {path}, and kept the other edits")?;
        if backup.exists() {
            writeln!(out, "The backup is still {}", backup.display())?;
        }
    }
    notice(match host {
        Host::Tor => "\nNow restart tor.",
        Host::Arti => "\nNow restart arti.",
        Host::TorBrowser => "\nNow remove the bridge in Tor Browser's Settings > Connection.",
    });
    Ok(())
}

const PROFILE_FLAGS: [&str; 3] = ["--profile", "--onnx-runtime", "--max-profile-size"];
const NO_CAP: &str = "none";
