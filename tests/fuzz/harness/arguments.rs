//! A bridge line's arguments, a bridge's options, and the files in which it keeps count.

use std::collections::HashSet;
use std::fs;

use atamaraw_proto::wire::{BridgeKeys, Cert};
use atamaraw_transport::link::Rules;
use atamaraw_transport::pt::args::Arguments;
use atamaraw_transport::pt::counts::{Statement, usage};
use atamaraw_transport::pt::handshakes::Journal;
use atamaraw_transport::pt::limits::{Options, Settings};
use atamaraw_transport::pt::lines::LineList;

use super::input::{Input, tagged};

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    let (kind, text) = (input.byte() % 7, String::from_utf8_lossy(input.0));
    match kind {
        0 => Arguments::from_socks(input.0).map(assert_round_trips).is_ok(),
        1 => Arguments::from_server_options(&text).map(assert_round_trips).is_ok(),
        2 => Options::parse(&text)
            .map(|options| assert_in_range(options.settings().unwrap()))
            .is_ok(),
        3 => usage(input.0),
        4 => journal(input.0),
        5 => lines(input.0),
        _ => line_usage(input.0),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    vec![
        tagged(0, format!("cert={}", BridgeKeys::from_bytes(&[7; 64]).cert())),
        tagged(0, r"a=x==;b\=c=1\;2\\;é="),
        tagged(1, r"obfs4:url=a\:b\;atamaraw\:k=0;atamaraw:min-interval-ms=2.5"),
        tagged(2, "atamaraw:min-interval-ms=2.5;atamaraw:monthly-bytes=1.5TB"),
        tagged(2, "atamaraw:max-handshakes=7;atamaraw:max-connections=900"),
        tagged(3, r#"{"version": 1, "bytes": 5910, "resets_at": 9000000000}"#),
        tagged(4, [JOURNAL, &[1; 45]].concat()),
        tagged(2, "atamaraw:billing-day=31;atamaraw:daily-bytes=9G;atamaraw:max-total-rate=2MB"),
        tagged(5, LINES),
        tagged(6, include_str!("../../managed/fixtures/line-usage-v1.json")),
    ]
}

fn assert_round_trips(arguments: Arguments) {
    let pairs = pairs_of(arguments);
    let keys: HashSet<_> = pairs.iter().map(|(key, _)| key.as_str()).collect();
    assert!(keys.len() == pairs.len() && !keys.contains(""), "{pairs:?}");
    for (_, value) in &pairs {
        assert!(value.parse::<Cert>().ok().is_none_or(|cert| cert.to_string() == *value));
    }

    // Whatever the pairs hold, they come back from either form, and never as another transport's.
    let list = |prefix: &str| -> String {
        pairs
            .iter()
            .map(|(key, value)| format!("{prefix}{}={};", escape(key), escape(value)))
            .collect()
    };
    assert_eq!(pairs_of(Arguments::from_socks(list("").as_bytes()).unwrap()), pairs);
    let options = list("obfs4:") + &list("atamaraw:");
    assert_eq!(pairs_of(Arguments::from_server_options(&options).unwrap()), pairs);
}

fn assert_in_range(Settings { rules, monthly_bytes, .. }: Settings) {
    let Rules { limits, capacity, total_rate, .. } = rules;
    let first = rules.limits_beside(0).unwrap().bytes_per_second;
    assert!(first.iter().all(|&rate| rate <= total_rate.unwrap_or(rate)));
    assert!(limits.bytes_per_second.iter().all(|&rate| rate > 0));
    assert!([capacity.handshakes, capacity.connections].iter().all(|n| (1..=100_000).contains(n)));
    assert_ne!(monthly_bytes, Some(0));
}

/// A count is either refused, or the same once it has been saved again.
fn usage(bytes: &[u8]) -> bool {
    let folder = folder_with("atamaraw_usage.json", bytes);
    let Ok((month, day)) = usage::read(folder.path()) else { return false };
    Statement::read(folder.path()).unwrap();
    if usage::write(folder.path(), month.clone(), Some(day.clone())).is_ok() {
        assert_eq!(usage::read(folder.path()).unwrap(), (month, day));
    }
    true
}

/// No journal stops a bridge, and each whole record is kept.
fn journal(bytes: &[u8]) -> bool {
    let (_, earlier) = Journal::open(folder_with("atamaraw_handshakes", bytes).path(), 0);
    let records = bytes.strip_prefix(JOURNAL).unwrap_or_default().chunks_exact(20);
    assert!(earlier.iter().map(|seen| &seen.mark[..]).eq(records.map(|record| &record[4..])));
    !earlier.is_empty()
}

/// Whatever list is accepted has the original line, and no name that could leave a metric's label.
fn lines(bytes: &[u8]) -> bool {
    let folder = folder_with("atamaraw_lines.json", bytes);
    let Ok(list) = LineList::read(folder.path()) else { return false };
    assert_eq!(list.entries()[0].name, "original");
    assert!(!list.entries().iter().any(|line| line.name.contains(['"', '\\', '\n', ' '])));
    true
}

fn line_usage(bytes: &[u8]) -> bool {
    let folder = folder_with("atamaraw_line_usage.json", bytes);
    fs::write(folder.path().join("atamaraw_lines.json"), LINES).unwrap();
    let statement = Statement::read(folder.path());
    statement.inspect(|statement| assert_eq!(statement.lines.len(), 2)).is_ok()
}

fn folder_with(name: &str, bytes: &[u8]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), bytes).unwrap();
    folder
}

fn pairs_of(mut arguments: Arguments) -> Vec<(String, String)> {
    let next = || {
        let key = arguments.leftover()?.to_owned();
        let value = arguments.take(&key).unwrap();
        Some((key, value))
    };
    std::iter::from_fn(next).collect()
}

fn escape(text: &str) -> String {
    ["\\", ";", "=", ":"].iter().fold(text.to_owned(), |text, c| text.replace(c, &format!("\\{c}")))
}

const LINES: &str = include_str!("../../managed/fixtures/lines-v1.json");
const JOURNAL: &[u8] = b"atamaraw handshakes 1\n";
