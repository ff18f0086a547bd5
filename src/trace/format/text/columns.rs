//! Which column of Wang-style text holds what: by the header's names, or else by position.

use anyhow::{Result, bail};

pub struct Columns {
    pub count: usize,
    pub time: usize,
    /// Moves the time's decimal point to give picoseconds.
    pub time_shift: i64,
    pub direction: usize,
    pub mark: Option<Mark>,
}

/// A column of 0 and 1 that tells data from padding.
pub struct Mark {
    pub column: usize,
    pub real_value: i128,
}

const SECONDS: i64 = 12;

impl Columns {
    pub fn new(header: Option<&[u8]>, count: usize) -> Result<Self> {
        let names = header.map(names).unwrap_or_default();
        let find = |wanted: &[&str]| {
            let matches = |name: &Vec<String>| name.iter().any(|word| wanted.contains(&&**word));
            names.iter().position(matches).filter(|_| names.len() == count)
        };
        let named_time = find(&["time", "times", "timestamp", "ts", "t", "seconds", "secs"]);
        let size = find(&["size", "length", "len", "bytes"]);
        let named_direction = find(&["direction", "directions", "dir", "sign"]).or(size);
        let (time, direction) = match (named_time, named_direction, count) {
            (Some(time), Some(direction), _) if time != direction => (time, direction),
            (_, _, 2 | 3) => (0, 1),
            _ => bail!(
                "found {count} columns; expected a time and a direction, \
                 or a header that names them"
            ),
        };
        let real = |column| Mark { column, real_value: 1 };
        let unexplained_third = count == 3 && time + direction == 1 && size != Some(2);
        let mark = (find(&["real"]).map(real))
            .or(find(&["dummy", "padding"]).map(|column| Mark { column, real_value: 0 }))
            .or(unexplained_third.then(|| real(2)));
        let time_shift = names.get(time).map_or(SECONDS, |name| shift_of_unit(name));
        Ok(Self { count, time, time_shift, direction, mark })
    }
}

/// The lower-case words of each column's name.
fn names(header: &[u8]) -> Vec<Vec<String>> {
    let header = String::from_utf8_lossy(header).to_lowercase();
    let delimiter = ['\t', ';', ',', '|'].into_iter().find(|mark| header.contains(*mark));
    let names: Vec<&str> = match delimiter {
        Some(mark) => header.trim_end_matches([mark, ' ']).split(mark).collect(),
        None => header.split_whitespace().collect(),
    };
    let words = |name: &str| name.split(|c: char| !c.is_alphanumeric()).map(String::from).collect();
    names.into_iter().map(words).collect()
}

fn shift_of_unit(name: &[String]) -> i64 {
    let shift = |word: &String| match word.as_str() {
        "ms" | "msec" | "millis" | "milliseconds" => Some(SECONDS - 3),
        "us" | "\u{b5}s" | "\u{3bc}s" | "usec" | "micros" | "microseconds" => Some(SECONDS - 6),
        "ns" | "nsec" | "nanos" | "nanoseconds" => Some(SECONDS - 9),
        _ => None,
    };
    name.iter().find_map(shift).unwrap_or(SECONDS)
}
