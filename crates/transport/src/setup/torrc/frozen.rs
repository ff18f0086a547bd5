//! Takes Tor Browser's own transports out of its torrc again.
//!
//! When the browser has tor save its settings, tor writes a changed list whole. So our one added
//! line brings copies of all the default ones, which then outlive the browser's updates.

use super::config::Config;
use super::entry::{Entry, PLUGIN, parse};

/// Returns `text` without the copied lines. `backup` is the torrc from before our first edit, if
/// there was one.
pub fn thaw(text: &[u8], defaults: &Config, backup: Option<&[u8]>) -> Vec<u8> {
    let entries = parse(text);
    let was_edited = backup.is_some() || entries.iter().any(Entry::is_our_plugin);
    let earlier = parse(backup.unwrap_or_default());
    let is_frozen = |entry: &Entry| {
        let same = |other: &Entry| other.is(PLUGIN) && other.value == entry.value;
        let is_default = defaults.all(PLUGIN).any(|default| same(&default.entry));
        // An update may have changed the defaults since.
        let was_default = was_edited && runs_bundled(entry) && !earlier.iter().any(same);
        entry.is(PLUGIN) && !entry.appends() && (is_default || was_default)
    };
    let (frozen, kept): (Vec<_>, Vec<_>) = entries.iter().partition(|entry| is_frozen(entry));
    // Beneath the defaults, a user's own obfs4 would no longer be the one that runs.
    if frozen.is_empty() || kept.iter().any(|entry| !entry.appends() && is_built_in(entry)) {
        return text.to_owned();
    }
    let beneath_defaults = |entry: &Entry| match entry.is(PLUGIN) && !entry.appends() {
        true => [b"+", entry.text.trim_ascii_start()].concat(),
        false => entry.text.clone(),
    };
    kept.into_iter().flat_map(beneath_defaults).collect()
}

fn is_built_in(entry: &Entry) -> bool {
    entry.transports().any(|name| BUILT_IN.contains(&name))
}

fn runs_bundled(entry: &Entry) -> bool {
    let program = entry.command().into_iter().next().unwrap_or_default();
    let top = program.split(['/', '\\']).find(|&part| part != ".");
    is_built_in(entry) && matches!(top, Some("TorBrowser" | "PluggableTransports"))
}

const BUILT_IN: [&str; 5] = ["obfs4", "meek_lite", "snowflake", "webtunnel", "conjure"];
