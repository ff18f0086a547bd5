//! Edits a torrc. Our lines form one marked block, and those they displace become comments.

use std::path::Path;

use anyhow::{Result, bail};

use super::bridge_line::BridgeLine;
use super::host::Host;
use super::settings::{Edit, HostSettings, OTHER_BRIDGES};
use super::torrc::{Config, Entry, parse, physical_lines, quote, shuts_out};
use crate::TRANSPORT;

pub fn lines(settings: &HostSettings, bridges: &[BridgeLine]) -> String {
    block(settings, bridges, bridges.len() > 1)
}

fn block(settings: &HostSettings, bridges: &[BridgeLine], stops_conflux: bool) -> String {
    let plugin = quote(&format!("{TRANSPORT} exec {}", settings.program.words().join(" ")));
    let mut lines = Vec::new();
    if settings.host == Host::TorBrowser {
        // Without the plus, the line would displace the browser's own transports.
        lines.push(format!("+ClientTransportPlugin {plugin}"));
    } else {
        // Even with no bridge yet: tor then refuses to start, and so sends nothing undefended.
        lines.extend(["UseBridges 1".to_owned(), format!("ClientTransportPlugin {plugin}")]);
        lines.extend(bridges.iter().map(|bridge| format!("Bridge {bridge}")));
    }
    // A build's time says more of the link's resting rate than of the circuit. A learnt timeout would
    // throw good circuits away, and tor's test circuits would keep opening the plan.
    lines.push(format!("{LEARNING} 0"));
    if stops_conflux {
        lines.push("ConfluxEnabled 0".to_owned());
    }
    lines.join("\n") + "\n"
}

pub fn apply(path: &Path, text: &[u8], settings: &HostSettings) -> Result<Edit> {
    let (entries, config) = (parse(text), Config::new(path, text)?);
    refuse_conflicts(&config, settings.host)?;
    // The browser sets its bridges itself, at every start.
    let in_browser = settings.host == Host::TorBrowser;
    let (included, own): (Vec<_>, Vec<_>) =
        config.all("Bridge").partition(|b| b.included.is_some());
    let bridges =
        if in_browser || !included.is_empty() && own.iter().all(|b| b.entry.is_other_bridge()) {
            settings.bridges.clone()
        } else {
            settings.bridges_or(own.iter().map(|bridge| bridge.entry.value.clone()))?
        };
    let count = bridges.len() + if in_browser { 0 } else { included.len() };
    // Unless told, we cannot know that the browser has given up a second bridge.
    let was_stopped = entries.iter().any(|entry| entry.is(CONFLUX) && entry.value == "0");
    let stops_conflux = count > 1 || count == 0 && was_stopped;

    let mut notes = Vec::new();
    if !in_browser && entries.iter().any(Entry::is_other_bridge) {
        notes.push(format!("Its other bridges are now comments: {OTHER_BRIDGES}."));
    }
    // The browser's firewall setting is its own too, so what the torrc says may be out of date.
    match bridges.iter().find_map(|bridge| shuts_out(&config, bridge.address)) {
        Some(cause) if in_browser => notes.push(format!(
            "Allow the bridge's port in the browser's connection settings: {cause}."
        )),
        Some(cause) => bail!("{cause}, so tor would skip the bridge"),
        None => {}
    }
    let mut text = Vec::new();
    for entry in without_block(&entries) {
        let displaced = is_managed(entry, settings.host) && (stops_conflux || !entry.is(CONFLUX));
        if !displaced {
            text.extend(&entry.text);
        } else if !(in_browser && entry.is_our_plugin()) {
            text.extend(physical_lines(&entry.text).flat_map(|l| [SET_ASIDE, l].concat()));
        }
    }
    // The empty line ends any entry that the file leaves open with a backslash.
    append(&mut text, &format!("\n{BEGIN}\n{}{END}\n", block(settings, &bridges, stops_conflux)));
    Ok(Edit { text, notes })
}

/// `None` if there is nothing of ours to take back.
pub fn revert(text: &[u8], backup: Option<&[u8]>, host: Host) -> Option<Vec<u8>> {
    let entries = parse(text);
    if entries.iter().any(|entry| entry.is_line(BEGIN)) {
        let lines = without_block(&entries).into_iter().flat_map(|e| physical_lines(&e.text));
        return Some(lines.flat_map(|l| l.strip_prefix(SET_ASIDE).unwrap_or(l)).copied().collect());
    }
    // A controller such as Tor Browser has had tor write the file anew, without its comments.
    let backup = parse(backup.filter(|_| names_transport(text))?);
    let uses_others = entries.iter().any(Entry::is_other_bridge);
    let mut kept: Vec<&Entry> = entries.iter().collect();
    kept.retain(|e| {
        !is_managed(e, host) || e.is_other_bridge() || uses_others && e.is("UseBridges")
    });
    let mut text: Vec<u8> = kept.iter().flat_map(|entry| &entry.text).copied().collect();
    for old in backup.iter().filter(|entry| is_managed(entry, host)) {
        let present =
            |new: &&Entry| new.is(&old.key) && (new.value == old.value || !new.is("Bridge"));
        if old.is_our_plugin() || !kept.iter().any(present) {
            append(&mut text, "");
            text.extend(&old.text);
        }
    }
    Some(text)
}

pub fn names_transport(text: &[u8]) -> bool {
    parse(text).iter().any(Entry::is_our_plugin)
}

/// Whether our block may hold a line of this kind.
fn is_managed(entry: &Entry, host: Host) -> bool {
    let chooses_bridges = entry.is("Bridge") || entry.is("UseBridges");
    let tunes_tor = entry.is(CONFLUX) || entry.is(LEARNING);
    entry.is_our_plugin() || tunes_tor || chooses_bridges && host == Host::Tor
}

fn refuse_conflicts(config: &Config, host: Host) -> Result<()> {
    const NO_TRANSPORTS: &str = "under which tor starts no transport";
    const NO_BRIDGES: &str = "which tor does not allow together with bridges";
    for (key, harmless, why) in [
        ("Sandbox", "0", NO_TRANSPORTS),
        ("NoExec", "0", NO_TRANSPORTS),
        ("ORPort", "0", "so this tor is a relay or a bridge, and cannot be a client of one"),
        ("EntryNodes", "", NO_BRIDGES),
        ("UseEntryGuards", "1", NO_BRIDGES),
    ] {
        if let Some(setting) = config.last(key).filter(|setting| setting.entry.value != harmless) {
            bail!("{}, {why}", setting.cited());
        }
    }
    let is_shared =
        |it: &Entry| !it.is_our_plugin() && it.transports().any(|name| name == TRANSPORT);
    if let Some(plugin) = config.all("ClientTransportPlugin").find(|it| is_shared(&it.entry)) {
        bail!(
            "{}, which tor would use in place of ours; take atamaraw off that line",
            plugin.cited()
        );
    }
    // We edit one file only, so that one backup can take it all back.
    let included = |key| config.all(key).filter(|setting| setting.included.is_some());
    if let Some(bridge) =
        included("Bridge").find(|b| b.entry.is_other_bridge() && host == Host::Tor)
    {
        bail!("{}, and {OTHER_BRIDGES}; take that Bridge line out", bridge.cited());
    }
    if let Some(plugin) = included("ClientTransportPlugin").find(|p| p.entry.is_our_plugin()) {
        bail!("{}; take that line out, or name that file with --config", plugin.cited());
    }
    Ok(())
}

/// Keeps any line of another kind that somebody has put inside the block.
fn without_block(entries: &[Entry]) -> Vec<&Entry> {
    let (mut kept, mut inside) = (Vec::<&Entry>::new(), false);
    for entry in entries {
        if entry.is_line(BEGIN) {
            inside = true;
            kept.pop_if(|last| last.is_line(""));
        } else if entry.is_line(END) {
            inside = false;
        } else if !inside || !is_managed(entry, Host::Tor) || entry.is_other_bridge() {
            kept.push(entry);
        }
    }
    kept
}

/// Starts on a line of its own, and ends lines as the file does.
fn append(text: &mut Vec<u8>, lines: &str) {
    let ending = if text.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" };
    if text.last().is_some_and(|&last| last != b'\n') {
        text.extend(ending.bytes());
    }
    text.extend(lines.replace('\n', ending).bytes());
}

const CONFLUX: &str = "ConfluxEnabled";
const LEARNING: &str = "LearnCircuitBuildTimeout";
const BEGIN: &str = "# Added by atamaraw setup, whose --undo takes it back.";
const END: &str = "# End of what atamaraw setup added.";
const SET_ASIDE: &[u8] = b"# Set aside by atamaraw setup: ";
