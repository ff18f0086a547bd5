//! Parses tor's lists of `key=value`, in which a backslash escapes the next byte.
//!
//! A client gets a bridge line's arguments in this form, and a bridge gets its
//! `ServerTransportOptions`.

use anyhow::{Context, Result, ensure};

use crate::TRANSPORT;

/// Keys and their values, in order. No key comes twice.
#[derive(Debug, Default)]
pub struct Arguments(Vec<(String, String)>);

impl Arguments {
    /// Parses `k=v;k=v`, the arguments of a bridge line as they arrive by SOCKS.
    pub fn from_socks(text: &[u8]) -> Result<Self> {
        let mut arguments = Self::default();
        for pair in entries(&unescape(text)?) {
            arguments.add(pair)?;
        }
        Ok(arguments)
    }

    /// Picks our pairs out of `name:k=v;name:k=v`, the options of all of a bridge's transports.
    pub fn from_server_options(text: &str) -> Result<Self> {
        let mut arguments = Self::default();
        for entry in entries(&unescape(text.as_bytes())?) {
            let (name, pair) = split_once(entry, b':').context("an option names no transport")?;
            if string(name) == TRANSPORT {
                arguments.add(pair)?;
            }
        }
        Ok(arguments)
    }

    /// Removes a key, and gives its value.
    pub fn take(&mut self, key: &str) -> Option<String> {
        let index = self.0.iter().position(|(other, _)| other == key)?;
        Some(self.0.remove(index).1)
    }

    /// A key that nobody has taken.
    pub fn leftover(&self) -> Option<&str> {
        self.0.first().map(|(key, _)| key.as_str())
    }

    /// What nobody has taken.
    pub fn into_pairs(self) -> Vec<(String, String)> {
        self.0
    }

    fn add(&mut self, pair: &[Symbol]) -> Result<()> {
        // The text stays out of the error, since it may be a cert that lost its key.
        let (key, value) = split_once(pair, b'=')
            .filter(|(key, _)| !key.is_empty())
            .context("an argument is not of the form key=value")?;
        let key = string(key);
        ensure!(self.0.iter().all(|(other, _)| *other != key), "{key} is given twice");
        self.0.push((key, string(value)));
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Symbol {
    Plain(u8),
    Escaped(u8),
}

fn unescape(text: &[u8]) -> Result<Vec<Symbol>> {
    let mut bytes = text.iter().copied();
    let mut symbols = Vec::with_capacity(text.len());
    while let Some(byte) = bytes.next() {
        symbols.push(match byte {
            b'\\' => Symbol::Escaped(bytes.next().context("the last backslash escapes nothing")?),
            _ => Symbol::Plain(byte),
        });
    }
    Ok(symbols)
}

fn entries(symbols: &[Symbol]) -> impl Iterator<Item = &[Symbol]> {
    symbols.split(|&symbol| symbol == Symbol::Plain(b';')).filter(|entry| !entry.is_empty())
}

fn split_once(symbols: &[Symbol], separator: u8) -> Option<(&[Symbol], &[Symbol])> {
    let index = symbols.iter().position(|&symbol| symbol == Symbol::Plain(separator))?;
    Some((&symbols[..index], &symbols[index + 1..]))
}

fn string(symbols: &[Symbol]) -> String {
    let bytes: Vec<u8> = symbols.iter().map(|&(Symbol::Plain(b) | Symbol::Escaped(b))| b).collect();
    String::from_utf8_lossy(&bytes).into_owned()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_value_runs_from_the_first_equals_sign_to_an_unescaped_semicolon() {
        let mut arguments = Arguments::from_socks(br"a=x==;b\=c=1\;2\\;d=").unwrap();
        assert_eq!(arguments.take("a").unwrap(), "x==");
        assert_eq!(arguments.take("b=c").unwrap(), r"1;2\");
        assert_eq!(arguments.leftover(), Some("d"));
    }

    #[test]
    fn malformed_lists_are_refused() {
        for text in ["a", "=1", r"a=1\", "a=1;a=2", r"a\=1"] {
            assert!(Arguments::from_socks(text.as_bytes()).is_err(), "{text}");
        }
    }

    #[test]
    fn other_transports_options_are_left_alone() {
        let text = r"obfs4:url=a\:b\;atamaraw\:k=0;atamaraw2:k=1;atamaraw:k=2\:3;meek:odd";
        let mut arguments = Arguments::from_server_options(text).unwrap();
        assert_eq!(arguments.take("k").unwrap(), "2:3");
        assert_eq!(arguments.leftover(), None);
    }

    proptest! {
        #[test]
        fn any_value_survives_tors_escaping(value in r"[a=;:\\ é]{0,20}") {
            let text = format!("k={};z=1", value.replace('\\', r"\\").replace(';', r"\;"));
            let mut arguments = Arguments::from_socks(text.as_bytes()).unwrap();
            prop_assert_eq!(arguments.take("k"), Some(value));
        }
    }
}
