//! The syntax of a torrc. It is handled as bytes, since tor takes comments and paths in any encoding.

use crate::TRANSPORT;
use crate::setup::bridge_line::is_our_bridge;

/// One setting with its continuation lines, or a line that holds none.
#[derive(Clone)]
pub struct Entry {
    pub text: Vec<u8>,
    /// Without a leading `+`.
    pub key: String,
    /// Without its quotes and escapes.
    pub value: String,
    appends: bool,
}

impl Entry {
    pub fn new(text: Vec<u8>) -> Self {
        let readable = String::from_utf8_lossy(&text);
        let readable = readable.trim_start_matches('\u{feff}');
        let code = readable.lines().map(|line| line.split('#').next().unwrap_or_default());
        let code: String = code.map(|line| line.strip_suffix('\\').unwrap_or(line)).collect();
        let (key, value) = code.trim().split_once(char::is_whitespace).unwrap_or((code.trim(), ""));
        let value = match readable.split_once('"') {
            Some((_, quoted)) if value.trim().starts_with('"') => unquote(quoted),
            _ => value.trim().into(),
        };
        Self::of(key, value, text)
    }

    /// A setting that stands in no file. `key` may begin with `+` or `/`.
    pub fn given(key: &str, value: String) -> Self {
        Self::of(key, value, Vec::new())
    }

    fn of(key: &str, value: String, text: Vec<u8>) -> Self {
        let name = in_full(key.trim_start_matches(['+', '/']));
        let full = if key.starts_with('/') { format!("/{name}") } else { name.to_owned() };
        Self { text, key: full, value, appends: key.starts_with('+') }
    }

    pub fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    pub fn is_line(&self, line: &str) -> bool {
        self.text.trim_ascii() == line.as_bytes()
    }

    /// Whether it adds to the values of the defaults file, and does not replace them.
    pub fn appends(&self) -> bool {
        self.appends
    }

    /// The transports of a `ClientTransportPlugin` line, and none for any other.
    pub fn transports(&self) -> impl Iterator<Item = &str> {
        let list = self.value.split_whitespace().next().filter(|_| self.is(PLUGIN));
        list.into_iter().flat_map(|list| list.split(','))
    }

    /// The words after `exec`.
    pub fn command(&self) -> Vec<String> {
        let words = self.value.split_whitespace().skip_while(|&word| word != "exec");
        words.skip(1).map(str::to_owned).collect()
    }

    pub fn is_our_plugin(&self) -> bool {
        self.transports().eq([TRANSPORT])
    }

    /// Whether it sets `key` for our transport, as a bridge's `ServerTransport` lines do.
    pub fn is_ours(&self, key: &str) -> bool {
        let names = self.value.split_whitespace().next().unwrap_or_default();
        self.is(key) && names.split(',').any(|name| name == TRANSPORT)
    }

    pub fn is_other_bridge(&self) -> bool {
        self.is("Bridge") && !self.value.is_empty() && !is_our_bridge(&self.value)
    }
}

/// tor takes the start of a key's name for the first key in its table that begins so.
fn in_full(key: &str) -> &str {
    let abbreviates = |&(full, shortest): &(&str, usize)| {
        key.len() >= shortest
            && full.get(..key.len()).is_some_and(|it| it.eq_ignore_ascii_case(key))
    };
    ABBREVIATED.into_iter().find(abbreviates).map_or(key, |(full, _)| full)
}

pub fn parse(text: &[u8]) -> Vec<Entry> {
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

pub fn physical_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

/// Quotes a value in which tor would see a comment or a continuation.
pub fn quote(text: &str) -> String {
    if !text.contains('#') && !text.ends_with('\\') {
        return text.to_owned();
    }
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

/// Reads from after an opening quote. tor itself writes each byte outside ASCII in octal.
pub fn unquote(text: &str) -> String {
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    let number =
        |digits: &[u8], radix| u8::from_str_radix(str::from_utf8(digits).ok()?, radix).ok();
    loop {
        let (byte, length) = match rest {
            [] | [b'"', ..] => return String::from_utf8_lossy(&bytes).into_owned(),
            [b'\\', b'n', ..] => (Some(b'\n'), 2),
            [b'\\', b'r', ..] => (Some(b'\r'), 2),
            [b'\\', b't', ..] => (Some(b'\t'), 2),
            [b'\\', b'x' | b'X', _, _, ..] => (number(&rest[2..4], 16), 4),
            [b'\\', digits @ ..] if digits.first().is_some_and(u8::is_ascii_digit) => {
                let count =
                    digits.iter().take(3).take_while(|digit| digit.is_ascii_digit()).count();
                (number(&digits[..count], 8), 1 + count)
            }
            [b'\\', byte, ..] => (Some(*byte), 2),
            [byte, ..] => (Some(*byte), 1),
        };
        bytes.extend(byte);
        rest = &rest[length..];
    }
}

pub const PLUGIN: &str = "ClientTransportPlugin";
pub const SERVER_PLUGIN: &str = "ServerTransportPlugin";
pub const CONFLUX: &str = "ConfluxEnabled";
/// The keys that decide where traffic goes, each with the fewest letters that tor takes for it.
const ABBREVIATED: [(&str, usize); 21] = [
    ("Bridge", 2),
    ("BridgeRelay", 9),
    (PLUGIN, 7),
    ("ClientUseIPv4", 7),
    (CONFLUX, 8),
    ("ControlPort", 8),
    ("ControlSocket", 8),
    ("DataDirectory", 1),
    ("EntryNodes", 3),
    ("ExcludeNodes", 8),
    ("FascistFirewall", 3),
    ("FirewallPorts", 2),
    ("NoExec", 3),
    ("NumEntryGuards", 4),
    ("ORPort", 3),
    ("ReachableAddresses", 1),
    ("ReachableORAddresses", 10),
    ("Sandbox", 3),
    (SERVER_PLUGIN, 16),
    ("UseBridges", 2),
    ("UseEntryGuards", 4),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_tor_writes_them() {
        for (line, value) in [
            (r#"Key "C:\\Users\\Jos\303\251 \"L\x75is\" #1" # why"#, r#"C:\Users\José "Luis" #1"#),
            (r"Key TorBrowser\Tor\new.exe # a \x22", r"TorBrowser\Tor\new.exe"),
            (r#"Key unix:"/a b" x"#, r#"unix:"/a b" x"#),
            ("Key \"open\\", "open\\"),
        ] {
            assert_eq!(Entry::new(line.into()).value, value);
        }
    }
}
