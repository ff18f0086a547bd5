//! `atamaraw setup`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use atamaraw_transport::setup::{self, BridgeLine, ConfigFile, Host, Program, Settings};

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

    /// Find the configuration and edit it, after making a backup
    #[arg(long)]
    write: bool,

    /// Take back what --write did, and keep any other edit
    #[arg(long, conflicts_with_all = ["bridge", "copy_to", "keep_totals", "profile"])]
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

    #[command(flatten)]
    profile: ProfileArguments,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let host = arguments.host;
    let find = || ConfigFile::find(host, arguments.config.as_deref());
    if arguments.undo {
        return undo(host, &find()?, out);
    }
    let bridges = arguments.bridge.iter().map(|line| line.parse::<BridgeLine>());
    let bridges = bridges.collect::<Result<_>>().context("bad bridge line")?;
    arguments.profile.load()?;
    let mut words = arguments.profile.words()?;
    words.extend(arguments.keep_totals.then(|| "--keep-totals".to_owned()));
    let program = Program::new(host, arguments.copy_to.as_deref(), words)?;
    let settings = Settings { host, program, bridges };
    let lines = settings.lines()?;
    let file = arguments.write.then(find).transpose()?;
    if arguments.copy_to.is_some() {
        settings.program.copy()?;
    }

    let mut notes = Vec::new();
    if let Some(file) = &file {
        notes = settings.write(file)?;
        let (path, backup) = (file.path().display(), file.backup_path());
        writeln!(out, "Edited {path}\nThe backup is {}", backup.display())?;
        // Running it again without --profile goes back to the default.
        notes.push(format!("The profile is {}.", arguments.profile.profile.escape_debug()));
    } else {
        write!(out, "{lines}")?;
    }
    if host == Host::Tor {
        notes.extend(settings.program.obstacles());
    }
    notes.push(next_step(&settings, file.is_some()));
    notes.into_iter().for_each(|note| notice(format_args!("\n{note}")));
    Ok(())
}

fn next_step(settings: &Settings, written: bool) -> String {
    let name = match settings.host {
        Host::Tor => "tor",
        Host::Arti => "arti",
        Host::TorBrowser => {
            let first =
                if written { "" } else { "Add this to Tor Browser's torrc, or use --write. " };
            let lines: String = settings.bridges.iter().map(|line| format!("\n{line}")).collect();
            return format!(
                "{first}Nothing is defended until you start Tor Browser, open Settings > Connection \
                 > Bridges, and enter your bridge line in place of any other.{lines}"
            );
        }
    };
    if written {
        return format!("Now restart {name}.");
    }
    let bridge = if settings.bridges.is_empty() { " and your bridge line" } else { "" };
    format!(
        "Add these lines{bridge} to {name}'s configuration, and list no bridge of another type. \
         With --write and --bridge, setup does it for you."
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
