//! Edits a client's torrc, and refuses an edit that the rest of tor's settings would defeat.

use std::path::Path;

use anyhow::{Result, bail};

use super::bridge_line::BridgeLine;
use super::host::Host;
use super::settings::{Edit, HostSettings, OTHER_BRIDGES};
use super::torrc::{Block, CONFLUX, Config, Entry, PLUGIN, append, parse, shuts_out};

pub fn lines(settings: &HostSettings, bridges: &[BridgeLine]) -> String {
    let plugin = settings.program.for_torrc();
    let mut lines = Vec::new();
    if settings.host == Host::TorBrowser {
        // Without the plus, the line would displace the browser's own transports.
        lines.push(format!("+{PLUGIN} {plugin}"));
    } else {
        // Even with no bridge yet: tor then refuses to start, and so sends nothing undefended.
        lines.extend(["UseBridges 1".to_owned(), format!("{PLUGIN} {plugin}")]);
        lines.extend(bridges.iter().map(|bridge| format!("Bridge {bridge}")));
    }
    lines.extend(TUNING.map(|(key, value)| format!("{key} {value}")));
    lines.join("\n") + "\n"
}

/// `text` is that of the file at `path`, and `read` gives all of tor's settings for any text of it.
pub fn apply(
    path: &Path,
    text: &[u8],
    settings: &HostSettings,
    read: impl Fn(&[u8]) -> Result<Config>,
) -> Result<Edit> {
    // The browser sets its bridges itself, at every start.
    let (before, in_browser) = (read(text)?, settings.host == Host::TorBrowser);
    let (own, others): (Vec<_>, Vec<_>) = before.all("Bridge").partition(|it| it.is_in(path));
    let bridges =
        if in_browser || !others.is_empty() && own.iter().all(|b| b.entry.is_other_bridge()) {
            settings.bridges.clone()
        } else {
            settings.bridges_or(own.iter().map(|bridge| bridge.entry.value.clone()))?
        };
    let entries = parse(text);
    // The browser has tor save our line without its marks, and such a copy is nothing to bring back.
    let kept = entries.iter().filter(|entry| !(in_browser && entry.is_our_plugin()));
    let kept = Vec::from_iter(kept.flat_map(|entry| entry.text.clone()));
    let text =
        BLOCK.write(&kept, &lines(settings, &bridges), |entry| is_managed(entry, settings.host));
    let after = read(&text)?;
    refuse_conflicts(&after, path, settings.host, &bridges)?;

    let mut notes = Vec::new();
    if !in_browser && entries.iter().any(Entry::is_other_bridge) {
        notes.push(format!("Its other bridges are now comments: {OTHER_BRIDGES}."));
    }
    let listed =
        after.all("Bridge").filter(|_| !in_browser).filter_map(|it| it.entry.value.parse().ok());
    match bridges.iter().cloned().chain(listed).find_map(|bridge| shuts_out(&after, &bridge)) {
        // The browser's firewall setting is its own too, so what the torrc says may be out of date.
        Some(cause) if in_browser && cause.contains("sets ReachableAddresses") => notes.push(
            format!("Allow the bridge's port in the browser's connection settings: {cause}."),
        ),
        Some(cause) => bail!("{cause}, so tor would skip the bridge"),
        None => {}
    }
    Ok(Edit { text, notes })
}

/// `None` if there is nothing of ours to take back.
pub fn revert(text: &[u8], backup: Option<&[u8]>, host: Host) -> Option<Vec<u8>> {
    if let Some(reverted) = BLOCK.revert(text) {
        return Some(reverted);
    }
    // A controller such as Tor Browser has had tor write the file anew, without its comments.
    let (entries, backup) = (parse(text), parse(backup.filter(|_| names_transport(text))?));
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

/// Fails if tor would start no transport, as a client's or as a bridge's.
pub fn require_transports(config: &Config) -> Result<()> {
    for key in ["Sandbox", "NoExec"] {
        if let Some(setting) = config.last(key).filter(|setting| setting.entry.value != "0") {
            bail!("{}, under which tor starts no transport", setting.cited());
        }
    }
    Ok(())
}

/// Fails unless the value that our block gives `key` is the one in force.
pub fn require(config: &Config, key: &str, value: &str) -> Result<()> {
    match config.last(key) {
        Some(setting) if setting.entry.value == value => Ok(()),
        Some(setting) => {
            bail!("{}, which overrides our {key} {value}; take that out", setting.cited())
        }
        None => bail!("a later line of tor's settings clears {key}; take that out"),
    }
}

/// Whether our block may hold a line of this kind.
fn is_managed(entry: &Entry, host: Host) -> bool {
    let chooses_bridges = entry.is("Bridge") || entry.is("UseBridges");
    let tunes_tor = TUNING.iter().any(|(key, _)| entry.is(key));
    entry.is_our_plugin() || tunes_tor || chooses_bridges && host == Host::Tor
}

/// Judges the settings as they will be. We edit one file only, so that one backup can take it all back.
fn refuse_conflicts(
    config: &Config,
    path: &Path,
    host: Host,
    bridges: &[BridgeLine],
) -> Result<()> {
    const NO_BRIDGES: &str = "which tor does not allow together with bridges";
    require_transports(config)?;
    for (key, harmless, why) in [
        ("ORPort", "0", "so this tor is a relay or a bridge, and cannot be a client of one"),
        ("EntryNodes", "", NO_BRIDGES),
        ("UseEntryGuards", "1", NO_BRIDGES),
    ] {
        if let Some(setting) = config.last(key).filter(|setting| setting.entry.value != harmless) {
            bail!("{}, {why}", setting.cited());
        }
    }
    for plugin in config.ours(PLUGIN) {
        if !plugin.entry.is_our_plugin() {
            bail!(
                "{}, which tor would use in place of ours; take atamaraw off that line",
                plugin.cited()
            );
        } else if !plugin.is_in(path) {
            bail!("{}; take that line out, or name that file with --config", plugin.cited());
        }
    }
    let mut lost = config.our_plugin().is_none().then_some(PLUGIN);
    if host == Host::Tor {
        if let Some(bridge) = config.all("Bridge").find(|it| it.entry.is_other_bridge()) {
            bail!("{}, and {OTHER_BRIDGES}; take that Bridge line out", bridge.cited());
        }
        require(config, "UseBridges", "1")?;
        let is_listed = |bridge: &BridgeLine| {
            config.all("Bridge").any(|it| it.entry.value == bridge.to_string())
        };
        let has_all = bridges.iter().all(is_listed) && config.all("Bridge").next().is_some();
        lost = lost.or((!has_all).then_some("Bridge"));
    }
    if let Some(key) = lost {
        bail!("a later line of tor's settings clears or replaces {key}; take that out");
    }
    require(config, CONFLUX, "0")
}

/// What `setup` tells tor beside its bridges.
pub const TUNING: [(&str, &str); 3] = [
    // A build's time says more of the link's resting rate than of the circuit. A learnt timeout would
    // throw good circuits away, and tor's test circuits would keep opening the plan.
    ("LearnCircuitBuildTimeout", "0"),
    // A second bridge may be added at any time. Conflux would then send part of each page through
    // each, and tor would share a page's circuits between the two.
    (CONFLUX, "0"),
    ("NumEntryGuards", "1"),
];

const BLOCK: Block = Block {
    command: "atamaraw setup",
    holds: |entry| is_managed(entry, Host::Tor) && !entry.is_other_bridge(),
};
