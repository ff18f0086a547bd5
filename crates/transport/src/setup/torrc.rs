//! Edits a torrc. Our lines form one marked block, and those they displace become comments.
//!
//! The text is handled as bytes, since tor takes comments and paths in any encoding.

use anyhow::{Result, bail};

use super::bridge_line::BridgeLine;
use super::host::Host;
use super::settings::{Edit, OTHER_BRIDGES, Settings, is_our_bridge};
use crate::TRANSPORT;

pub fn lines(settings: &Settings, bridges: &[BridgeLine]) -> String {
    block(settings, bridges, bridges.len() > 1)
}

fn block(settings: &Settings, bridges: &[BridgeLine], stops_conflux: bool) -> String {
    let plugin = value(&format!("{TRANSPORT} exec {}", settings.program.words().join(" ")));
    let mut lines = Vec::new();
    if settings.host == Host::TorBrowser {
        // Without the plus, the line would displace the browser's own transports.
        lines.push(format!("+ClientTransportPlugin {plugin}"));
    } else {
        // Even with no bridge yet: tor then refuses to start, and so sends nothing undefended.
        lines.extend(["UseBridges 1".to_owned(), format!("ClientTransportPlugin {plugin}")]);
        lines.extend(bridges.iter().map(|bridge| format!("Bridge {bridge}")));
    }
    if stops_conflux {
        lines.push("ConfluxEnabled 0".to_owned());
    }
    lines.join("\n") + "\n"
}

pub fn apply(text: &[u8], settings: &Settings) -> Result<Edit> {
    let entries = parse(text);
    refuse_conflicts(&entries)?;
    // The browser sets its bridges itself, at every start.
    let in_browser = settings.host == Host::TorBrowser;
    let bridges = if in_browser {
        settings.bridges.clone()
    } else {
        settings.bridges_or(entries.iter().filter(|e| e.is("Bridge")).map(|e| e.value.clone()))?
    };
    // Unless told, we cannot know that the browser has given up a second bridge.
    let was_stopped = entries.iter().any(|entry| entry.is(CONFLUX) && entry.value == "0");
    let stops_conflux = bridges.len() > 1 || bridges.is_empty() && was_stopped;

    let mut notes = Vec::new();
    if !in_browser && entries.iter().any(Entry::is_other_bridge) {
        notes.push(format!("Its other bridges are now comments: {OTHER_BRIDGES}."));
    }
    if !in_browser && entries.iter().any(|entry| entry.is("%include")) {
        notes.push(format!("Check the files that it includes for bridges: {OTHER_BRIDGES}."));
    }
    let mut text = Vec::new();
    for entry in without_block(&entries) {
        let displaced = entry.is_managed(settings.host) && (stops_conflux || !entry.is(CONFLUX));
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
        !e.is_managed(host) || e.is_other_bridge() || uses_others && e.is("UseBridges")
    });
    let mut text: Vec<u8> = kept.iter().flat_map(|entry| &entry.text).copied().collect();
    for old in backup.iter().filter(|entry| entry.is_managed(host)) {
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

/// One setting with its continuation lines, or a line that holds none.
struct Entry {
    text: Vec<u8>,
    key: String,
    /// Without its quotes; escapes are left as they are.
    value: String,
}

impl Entry {
    fn new(text: Vec<u8>) -> Self {
        let readable = String::from_utf8_lossy(&text);
        let lines = readable.trim_start_matches('\u{feff}').lines();
        let code = lines.map(|line| line.split('#').next().unwrap_or_default());
        let code: String = code.map(|line| line.strip_suffix('\\').unwrap_or(line)).collect();
        let (key, value) = code.trim().split_once(char::is_whitespace).unwrap_or((code.trim(), ""));
        let (key, value) =
            (key.trim_start_matches('+').into(), value.trim().trim_matches('"').into());
        Self { text, key, value }
    }

    fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    fn is_line(&self, line: &str) -> bool {
        self.text.trim_ascii() == line.as_bytes()
    }

    fn is_our_plugin(&self) -> bool {
        self.is("ClientTransportPlugin") && self.value.split_whitespace().next() == Some(TRANSPORT)
    }

    fn is_other_bridge(&self) -> bool {
        self.is("Bridge") && !is_our_bridge(&self.value)
    }

    /// Whether our block may hold a line of this kind.
    fn is_managed(&self, host: Host) -> bool {
        let chooses_bridges = self.is("Bridge") || self.is("UseBridges");
        self.is_our_plugin() || self.is(CONFLUX) || chooses_bridges && host == Host::Tor
    }
}

fn parse(text: &[u8]) -> Vec<Entry> {
    let (mut entries, mut open) = (Vec::new(), Vec::new());
    for line in physical_lines(text) {
        // As in tor, a comment carries an entry on once a backslash has.
        let continues = if line.contains(&b'#') {
            !open.is_empty()
        } else {
            line.ends_with(b"\\\n") || line.ends_with(b"\\\r\n")
        };
        open.extend(line);
        if !continues {
            entries.push(Entry::new(std::mem::take(&mut open)));
        }
    }
    entries.extend((!open.is_empty()).then(|| Entry::new(open)));
    entries
}

fn refuse_conflicts(entries: &[Entry]) -> Result<()> {
    const NO_TRANSPORTS: &str = "under which tor starts no transport";
    const NO_BRIDGES: &str = "which tor does not allow together with bridges";
    for (key, harmless, why) in [
        ("Sandbox", "0", NO_TRANSPORTS),
        ("NoExec", "0", NO_TRANSPORTS),
        ("ORPort", "0", "so this tor is a relay or a bridge, and cannot be a client of one"),
        ("EntryNodes", "", NO_BRIDGES),
        ("UseEntryGuards", "1", NO_BRIDGES),
    ] {
        let last = entries.iter().rfind(|entry| entry.is(key));
        if let Some(entry) = last.filter(|entry| ![harmless, ""].contains(&entry.value.as_str())) {
            bail!("it sets {key} {}, {why}", entry.value.escape_debug());
        }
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
        } else if !inside || !entry.is_managed(Host::Tor) || entry.is_other_bridge() {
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

fn physical_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

/// Quotes a value in which tor would see a comment or a continuation.
fn value(text: &str) -> String {
    if !text.contains('#') && !text.ends_with('\\') {
        return text.to_owned();
    }
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

const CONFLUX: &str = "ConfluxEnabled";
const BEGIN: &str = "# Added by atamaraw setup, whose --undo takes it back.";
const END: &str = "# End of what atamaraw setup added.";
const SET_ASIDE: &[u8] = b"# Set aside by atamaraw setup: ";
