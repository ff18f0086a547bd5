//! The transport's command-line options, as they stand in a host's configuration.
//!
//! `setup` reads them back, so that it can change one and keep the others.

use std::collections::BTreeSet;

/// Each flag with its values, in the order of the command line.
#[derive(Clone, Default)]
pub struct Flags(Vec<(String, Vec<String>)>);

impl Flags {
    /// Groups words into flags. It keeps unknown ones, which a later version may have written.
    pub fn parse(words: &[String]) -> Self {
        let mut flags = Self::default();
        for word in words {
            match (flags.0.last_mut(), word.split_once('=')) {
                (Some((_, values)), _) if !word.starts_with("--") => values.push(word.clone()),
                (_, Some((flag, value))) => flags.0.push((flag.into(), vec![value.into()])),
                (_, None) => flags.0.push((word.clone(), Vec::new())),
            }
        }
        flags
    }

    /// The flag's values, if it is there.
    pub fn get(&self, flag: &str) -> Option<&[String]> {
        self.0.iter().find(|(name, _)| name == flag).map(|(_, values)| &values[..])
    }

    /// Gives a flag its values, or with `None` takes it away.
    pub fn set(&mut self, flag: &str, values: Option<&[String]>) {
        let at = self.0.iter().position(|(name, _)| name == flag).unwrap_or(self.0.len());
        self.0.retain(|(name, _)| name != flag);
        self.0.splice(at..at, values.map(|values| (flag.to_owned(), values.to_owned())));
    }

    /// The command line after the program's path.
    pub fn words(&self) -> Vec<String> {
        self.0.iter().flat_map(|(flag, values)| [flag].into_iter().chain(values)).cloned().collect()
    }

    /// One line for each flag that differs.
    pub(super) fn changes_from(&self, old: &Self) -> Vec<String> {
        let names: BTreeSet<_> = self.0.iter().chain(&old.0).map(|(flag, _)| flag).collect();
        let change = |flag: &String| {
            let shown =
                |values: &[String]| format!("{flag} {}", values.join(" ")).trim_end().to_owned();
            match (old.get(flag), self.get(flag)) {
                (None, Some(new)) => Some(format!("Added {}", shown(new))),
                (Some(old), None) => Some(format!("Removed {}", shown(old))),
                (Some(old), Some(new)) if old != new => {
                    Some(format!("Changed {} to {}", shown(old), new.join(" ")))
                }
                _ => None,
            }
        };
        names.into_iter().filter_map(change).collect()
    }
}
