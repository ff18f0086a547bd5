//! The part of a torrc that `setup` writes. Our lines stand between two marks, and those that they
//! displace become comments, so that an edit can be taken back.

use super::entry::{Entry, parse, physical_lines};

/// One kind of block.
pub struct Block {
    /// The command that writes it.
    pub command: &'static str,
    /// Whether it may hold a line of this kind. Any other that somebody has put inside it is kept.
    pub holds: fn(&Entry) -> bool,
}

impl Block {
    /// Returns `text` with a block of `lines` at its end, and each line that they displace set aside.
    pub fn write(
        &self,
        text: &[u8],
        lines: &str,
        is_displaced: impl Fn(&Entry) -> bool,
    ) -> Vec<u8> {
        let ([begin, end, set_aside], mut written) = (self.marks(), Vec::new());
        for entry in self.outside(text) {
            let prefix = if is_displaced(&entry) { set_aside.as_bytes() } else { b"" };
            written.extend(physical_lines(&entry.text).flat_map(|line| [prefix, line].concat()));
        }
        // The empty line ends any entry that the file leaves open with a backslash.
        append(&mut written, &format!("\n{begin}\n{lines}{end}\n"));
        written
    }

    /// Returns `text` as it was before, or `None` if it has no such block.
    pub fn revert(&self, text: &[u8]) -> Option<Vec<u8>> {
        let [begin, _, set_aside] = self.marks();
        parse(text).iter().any(|entry| entry.is_line(&begin)).then(|| {
            let entries = self.outside(text);
            let lines = entries.iter().flat_map(|entry| physical_lines(&entry.text));
            lines
                .flat_map(|line| line.strip_prefix(set_aside.as_bytes()).unwrap_or(line))
                .copied()
                .collect()
        })
    }

    /// The entries of `text` that are not the block's.
    pub fn outside(&self, text: &[u8]) -> Vec<Entry> {
        let ([begin, end, _], mut kept, mut is_inside) = (self.marks(), Vec::<Entry>::new(), false);
        for entry in parse(text) {
            if entry.is_line(&begin) {
                is_inside = true;
                kept.pop_if(|last| last.is_line(""));
            } else if entry.is_line(&end) {
                is_inside = false;
            } else if !is_inside || !(self.holds)(&entry) {
                kept.push(entry);
            }
        }
        kept
    }

    /// Its first line, its last, and the start of a line that it has displaced.
    fn marks(&self) -> [String; 3] {
        let command = self.command;
        [
            format!("# Added by {command}, whose --undo takes it back."),
            format!("# End of what {command} added."),
            format!("# Set aside by {command}: "),
        ]
    }
}

/// Starts on a line of its own, and ends lines as the file does.
pub fn append(text: &mut Vec<u8>, lines: &str) {
    let ending = if text.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" };
    if text.last().is_some_and(|&last| last != b'\n') {
        text.extend(ending.bytes());
    }
    text.extend(lines.replace('\n', ending).bytes());
}
