//! Which column of Wang-style text holds what: by the header's names, or else by position.

use anyhow::{Result, ensure};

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

const TIME: &[&str] = &["time", "times", "timestamp", "ts", "t", "seconds", "secs"];
const DIRECTION: &[&str] = &["direction", "directions", "dir", "sign"];
const SIZE: &[&str] = &["size", "length", "len", "bytes"];
const REAL: &[&str] = &["real", "data", "mark"];
const PADDING: &[&str] = &["dummy", "padding"];

impl Columns {
    pub fn new(header: Option<&[u8]>, count: usize) -> Result<Self> {
        let names = header.map(names).filter(|names| names.len() <= count).unwrap_or_default();
        let find = |wanted: &[&str], taken: &[usize]| {
            let is_wanted = |word: &String| wanted.contains(&word.as_str());
            (0..names.len()).find(|at| !taken.contains(at) && names[*at].iter().any(is_wanted))
        };
        let time = find(TIME, &[]).or(names.iter().position(|name| shift_of_unit(name).is_some()));
        let time_shift = time.and_then(|time| shift_of_unit(&names[time])).unwrap_or(SECONDS);
        let real = |column| Mark { column, real_value: 1 };
        if let Some(time) = time.filter(|_| names.len() == count)
            && let Some(direction) = find(DIRECTION, &[time]).or(find(SIZE, &[time]))
        {
            let padding = |column| Mark { column, real_value: 0 };
            let taken = [time, direction];
            let mark = find(REAL, &taken).map(real).or(find(PADDING, &taken).map(padding));
            return Ok(Self { count, time, time_shift, direction, mark });
        }
        ensure!(
            matches!(count, 2 | 3),
            "found {count} columns; expected a time and a direction, or a header that names them"
        );
        Ok(Self { count, time: 0, time_shift, direction: 1, mark: (count == 3).then(|| real(2)) })
    }
}

/// The lower-case words of each column's name.
fn names(header: &[u8]) -> Vec<Vec<String>> {
    let header = String::from_utf8_lossy(header).to_lowercase();
    let header = header.trim_start_matches(['#', ' ']).replace(" (", "(").replace(" [", "[");
    let delimiter = ['\t', ';', ',', '|'].into_iter().find(|mark| header.contains(*mark));
    let names: Vec<&str> = match delimiter {
        Some(mark) => header.trim_end_matches([mark, ' ']).split(mark).collect(),
        None => header.split_whitespace().collect(),
    };
    let words = |name: &str| name.split(|c: char| !c.is_alphanumeric()).map(String::from).collect();
    names.into_iter().map(words).collect()
}

fn shift_of_unit(name: &[String]) -> Option<i64> {
    let shift = |word: &String| match word.as_str() {
        "ms" | "msec" | "millis" | "milliseconds" => Some(SECONDS - 3),
        "us" | "\u{b5}s" | "\u{3bc}s" | "usec" | "micros" | "microseconds" => Some(SECONDS - 6),
        "ns" | "nsec" | "nanos" | "nanoseconds" => Some(SECONDS - 9),
        _ => None,
    };
    name.iter().find_map(shift)
}
