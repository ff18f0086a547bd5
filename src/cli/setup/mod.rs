//! `atamaraw setup`

mod arguments;
mod bridge;
mod client;
mod edit;

use std::io::Write;

use anyhow::Result;
use atamaraw_transport::platform::places;
use atamaraw_transport::setup::{self, ConfigFile, Editor, Host, service};

pub use self::arguments::Arguments;
use super::report::notice;

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    arguments.check()?;
    match (arguments.undo, arguments.is_for_bridge()) {
        (true, _) => undo(&arguments, out),
        (false, true) => bridge::run(&arguments, out),
        (false, false) => client::run(&arguments, out),
    }
}

fn undo(arguments: &Arguments, out: &mut impl Write) -> Result<()> {
    let (host, named) = (arguments.host(), arguments.config.as_deref());
    let file = ConfigFile::find_to_edit(host, named)?;
    // An edit can be taken back even if the rest of the configuration cannot be read.
    let is_service = Editor::open(host, named)
        .map_or(places::is_service_torrc(file.path()), |it| it.is_of_service());
    edit::check_restart(arguments, is_service)?;
    let (path, backup) = (file.path().display(), file.backup_path());
    if setup::undo(host, &file)? {
        writeln!(out, "Restored {path}")?;
    } else {
        writeln!(out, "Took atamaraw's lines out of {path}, and kept the other edits")?;
        if backup.exists() {
            writeln!(out, "The backup is still {}", backup.display())?;
        }
    }
    if is_service {
        service::forbid()?;
    }
    if arguments.restart {
        return edit::restart(out);
    }
    notice(match host {
        Host::Tor => "\nNow restart tor.",
        Host::Arti => "\nNow restart arti.",
        Host::TorBrowser => "\nNow remove the bridge in Tor Browser's Settings > Connection.",
    });
    Ok(())
}
