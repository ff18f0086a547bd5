//! `atamaraw setup tor`, `tor-browser` and `arti`

use std::io::Write;

use anyhow::{Context, Result};
use atamaraw_transport::link::paths_in_a_minute;
use atamaraw_transport::setup::{
    BridgeLine, CONNECTION_ASSIST, Disclosure, Editor, Host, HostSettings,
};

use super::arguments::{Arguments, profile_of};
use super::edit;
use crate::cli::report::notice;

pub fn run(arguments: &Arguments, out: &mut impl Write) -> Result<()> {
    let host = arguments.host();
    let bridges = arguments.bridge.iter().map(|line| line.parse::<BridgeLine>());
    let bridges = bridges.collect::<Result<_>>().context("bad bridge line")?;
    let editor =
        arguments.write.then(|| Editor::open(host, arguments.config.as_deref())).transpose()?;
    let installed = editor.as_ref().map(Editor::client).transpose()?.unwrap_or_default();
    let keeps_profile = !arguments.names_profile() && installed.flags.get("--profile").is_some();
    let flags = arguments.update(installed.flags)?;
    let profile = profile_of(&flags)?;
    let disclosure = match profile.load() {
        // One that stays may have a path that only tor can follow.
        Err(_) if keeps_profile => None,
        loaded => Some(Disclosure::of(profile.name(), paths_in_a_minute(&loaded?.plan))),
    };
    let program = edit::program(arguments, editor.as_ref(), installed.path.as_deref(), &flags)?;
    let settings = HostSettings { host, program, bridges };
    let lines = settings.lines()?;

    let write = |editor: &Editor| editor.write_client(&settings);
    let mut notes =
        edit::write_or_print(arguments, editor.as_ref(), &settings.program, &lines, write, out)?;
    if let Some(Disclosure { shows, hides, warning, .. }) = disclosure {
        notes.extend([format!("{shows} {hides}")].into_iter().chain(warning));
    }
    if host == Host::TorBrowser {
        notes.push(CONNECTION_ASSIST.into());
    }
    if host == Host::Tor {
        notes.extend(settings.program.obstacles());
    }
    notes.push(next_step(&settings, arguments));
    notes.into_iter().for_each(|note| notice(format_args!("\n{note}")));
    Ok(())
}

fn next_step(settings: &HostSettings, arguments: &Arguments) -> String {
    let name = settings.host.name();
    if settings.host == Host::TorBrowser {
        let first =
            if arguments.write { "" } else { "Add this to Tor Browser's torrc, or use --write. " };
        let lines: String = settings.bridges.iter().map(|line| format!("\n{line}")).collect();
        return format!(
            "{first}Nothing is defended until you start Tor Browser, open Settings > Connection > \
             Bridges, and enter your bridge line in place of any other. Then connect, and run \
             `atamaraw status`.{lines}"
        );
    }
    if arguments.restart {
        return "Now run `atamaraw status`.".into();
    } else if arguments.write {
        return format!("Now restart {name}, and run `atamaraw status`.");
    }
    let bridge = if settings.bridges.is_empty() { " and your bridge line" } else { "" };
    format!(
        "Add these lines{bridge} to {name}'s configuration, and list no bridge of another type. \
         With --write and --bridge, setup does it for you. Then restart it, and run `atamaraw status`."
    )
}
