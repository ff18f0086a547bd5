//! Makes names and lines from files safe to print.
//!
//! A profile or a data set may come from anyone, and a terminal acts on the control characters that
//! it is sent. Text from such a source passes through here on its way into a message.

use std::path::Path;

use anyhow::{Error, anyhow};

/// Escapes whatever a terminal would act on.
pub fn shown(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\\' | '\'' | '"' => safe.push(character),
            _ => safe.extend(character.escape_debug()),
        }
    }
    safe
}

/// A whole message, which may have lines and tabs but no other control character.
pub fn without_escapes(message: &str) -> String {
    let escaped = |character: char| match character.is_control() && !"\n\t".contains(character) {
        true => character.escape_debug().to_string(),
        false => character.to_string(),
    };
    message.chars().map(escaped).collect()
}

/// A path, as `shown` gives it.
pub fn shown_path(path: &Path) -> String {
    shown(&path.to_string_lossy())
}

/// The start of a line or a field, in quotes.
pub fn quoted(bytes: &[u8]) -> String {
    const LONGEST: usize = 60;
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST)]);
    let rest = if bytes.len() > LONGEST { "..." } else { "" };
    format!("\"{}{rest}\"", shown(&start))
}

/// Escapes an error's whole message, since the libraries' errors quote names from the files.
pub(crate) fn printable(error: Error) -> Error {
    anyhow!(shown(&format!("{error:#}")))
}
