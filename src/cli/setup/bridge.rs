//! `atamaraw setup bridge`

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::net::IpAddr;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use atamaraw_transport::pt::limits::Options;
use atamaraw_transport::pt::lines::{LineList, ORIGINAL};
use atamaraw_transport::pt::report::BRIDGE;
use atamaraw_transport::setup::{BridgeLayout, BridgeSettings, Editor, Host, is_local, own_line};

use super::arguments::{Arguments, parse_cap};
use super::edit;
use crate::cli::report::notice;

pub fn run(arguments: &Arguments, out: &mut impl Write) -> Result<()> {
    // A bridge often gets a torrc of its own, and a mistyped name leaves nobody undefended.
    let Some(new) = arguments.config.as_deref().filter(|path| !path.exists()) else {
        return set_up(arguments, arguments.write || arguments.config.is_some(), out);
    };
    if !arguments.write {
        return set_up(arguments, false, out);
    }
    File::create_new(new).with_context(|| format!("cannot create {}", new.display()))?;
    set_up(arguments, true, out).inspect_err(|_| {
        if new.metadata().is_ok_and(|file| file.len() == 0) {
            let _ = fs::remove_file(new);
        }
    })
}

fn set_up(arguments: &Arguments, has_file: bool, out: &mut impl Write) -> Result<()> {
    let editor =
        has_file.then(|| Editor::open(Host::Tor, arguments.config.as_deref())).transpose()?;
    let installed = editor.as_ref().map(Editor::bridge).transpose()?.unwrap_or_default();
    let earlier_ip = installed.flags.get(PUBLIC_IP).and_then(|words| words.first()?.parse().ok());
    let public_ip: IpAddr =
        arguments.address.map(|address| address.ip).or(earlier_ip).context(NO_ADDRESS)?;
    let is_unsettled = arguments.monthly_bytes.is_none() && !installed.has_budget();
    let monthly_bytes =
        is_unsettled.then(ask_for_budget).transpose()?.or(arguments.monthly_bytes.clone());

    let mut flags = installed.flags;
    flags.set(PUBLIC_IP, Some(&[public_ip.to_string()]));
    if editor.as_ref().map(Editor::has_proxy).transpose()? == Some(true) {
        flags.set("--tor-has-proxy", Some(&[]));
    }
    let settings = BridgeSettings {
        program: edit::program(arguments, editor.as_ref(), installed.path.as_deref(), &flags)?,
        public_ip,
        port: arguments.address.and_then(|address| address.port),
        orport: arguments.orport,
        monthly_bytes,
        contact: arguments.contact.clone(),
    };
    let planned = match &editor {
        Some(editor) => editor.edit_bridge(&settings)?,
        None => settings.alone()?,
    };
    let (program, layout) = (&settings.program, &planned.layout);
    let editor = editor.as_ref().filter(|_| arguments.write);
    let write = |editor: &Editor| editor.write_bridge(&planned, program);
    let mut notes = edit::write_or_print(arguments, editor, program, &planned.lines, write, out)?;
    notes.extend(program.obstacles());
    notes.extend(advice(&settings, layout));
    notes.into_iter().for_each(|note| notice(format_args!("\n{note}")));
    if arguments.restart {
        return print_line(&layout.data, out);
    }
    let first =
        if arguments.write { "Now" } else { "Add these lines to torrc, or use --write. Then" };
    notice(format_args!(
        "\n{first} restart tor, and run `atamaraw bridge-line --data-dir {}` for the line that clients need.",
        layout.data.display()
    ));
    Ok(())
}

fn ask_for_budget() -> Result<String> {
    ensure!(
        io::stdin().is_terminal(),
        "{WHY_A_BUDGET} Give one with --monthly-bytes, as in 650GB, or `none`"
    );
    notice(format_args!(
        "{WHY_A_BUDGET}\nHow many bytes may clients use in a month? Type a size such as 650GB, or none."
    ));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).context("cannot read the answer")?;
    parse_cap(answer.trim()).map_err(|cause| anyhow!("bad budget: {cause}"))
}

/// What is left to the operator.
fn advice(settings: &BridgeSettings, layout: &BridgeLayout) -> Vec<String> {
    let (port, state) = (layout.listener.port(), layout.data.join("pt_state"));
    let orports =
        layout.orports.iter().map(|port| format!(", and {port} for tor")).collect::<String>();
    let mut advice = vec![
        format!("Open these TCP ports in the firewall: {port} for clients{orports}."),
        format!(
            "Once tor has started, back up {} and {} somewhere private. Every bridge line depends on the keys in both.",
            layout.data.join("keys").display(),
            state.display()
        ),
    ];
    if port < 1024 {
        advice.push("A port below 1024 needs `setcap cap_net_bind_service=+ep` on the program, and on Debian `NoNewPrivileges=no` in the unit tor@default.".into());
    }
    if is_local(settings.public_ip) {
        advice.push(format!(
            "{} is not a public address, so the internet cannot reach this bridge.",
            settings.public_ip
        ));
    }
    let overridden =
        Options::read(&state).ok().and_then(|mut it| it.limits.remove("monthly-bytes"));
    advice.extend(overridden.map(|size| {
        format!("bridge-limits has set monthly-bytes={size}, which overrides torrc; `atamaraw bridge-limits --unset monthly-bytes` ends that.")
    }));
    advice
}

/// Waits for the restarted bridge.
fn print_line(data: &Path, out: &mut impl Write) -> Result<()> {
    let (state, deadline) = (data.join("pt_state"), Instant::now() + PATIENCE);
    let look = || {
        BRIDGE.ask(&state)?.context("the transport has not started; tor's log says why")?;
        own_line(data, &state, None)
    };
    while look().is_err() && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(200));
    }
    let line = look()?;
    if LineList::read(&state)?.valid(ORIGINAL).is_err() {
        notice(
            "\nThe bridge runs. Its original line is revoked; `atamaraw bridge-line --list` shows the others.",
        );
        return Ok(());
    }
    notice(
        "\nThe bridge runs. Try this line from another machine with `atamaraw check`, and keep it private:\n",
    );
    Ok(writeln!(out, "Bridge {line}")?)
}

const PUBLIC_IP: &str = "--public-ip";
const NO_ADDRESS: &str = "give the bridge's public IP address with --address";
const WHY_A_BUDGET: &str = "A bridge needs a monthly budget, since padding can empty a provider's quota, and tor's \
                            own accounting does not see it. Two thirds of the quota leave room for tor's own traffic.";
const PATIENCE: Duration = Duration::from_secs(30);
