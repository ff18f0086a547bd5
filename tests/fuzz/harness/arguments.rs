//! A bridge line's arguments, a bridge's options, and the files in which it keeps count.

use std::collections::HashSet;
use std::fs;

use atamaraw_proto::wire::{BridgeKeys, Cert};
use atamaraw_transport::pt::accounting::Accounting;
use atamaraw_transport::pt::args::Arguments;
use atamaraw_transport::pt::limits::Settings;

use super::input::{Input, tagged};

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    let (kind, text) = (input.byte() % 5, String::from_utf8_lossy(input.0));
    match kind {
        0 => Arguments::from_socks(input.0).map(assert_round_trips).is_ok(),
        1 => Arguments::from_server_options(&text).map(assert_round_trips).is_ok(),
        2 => Settings::parse(&text).map(assert_in_range).is_ok(),
        3 => usage(input.0),
        _ => journal(input.0),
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

fn assert_in_range(Settings { limits, capacity, monthly_bytes, .. }: Settings) {
    assert!((100..=1_000_000).contains(&limits.min_interval));
    assert!([capacity.handshakes, capacity.connections].iter().all(|n| (1..=100_000).contains(n)));
    assert_ne!(monthly_bytes, Some(0));
}

/// A count is either refused and left alone, or the same after a restart.
fn usage(bytes: &[u8]) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("atamaraw_usage.json");
    fs::write(&path, bytes).unwrap();
    let settings = Settings { monthly_bytes: Some(1), ..Settings::default() };
    let count = || {
        let (_accounting, policy) = Accounting::open(folder.path(), &settings).ok()?;
        Some(policy.allowance.unwrap().usage(0).bytes)
    };
    let first = count();
    match first {
        Some(_) => assert_eq!(count(), first),
        None => assert_eq!(fs::read(&path).unwrap(), bytes),
    }
    first.is_some()
}

/// No journal stops a bridge, and each whole record is kept.
fn journal(bytes: &[u8]) -> bool {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("atamaraw_handshakes"), bytes).unwrap();
    let (_accounting, policy) = Accounting::open(folder.path(), &Settings::default()).unwrap();
    let records = bytes.strip_prefix(JOURNAL).unwrap_or_default().chunks_exact(20);
    let marks = policy.earlier_handshakes.iter().map(|seen| &seen.mark[..]);
    assert!(marks.eq(records.map(|record| &record[4..])));
    !policy.earlier_handshakes.is_empty()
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

const JOURNAL: &[u8] = b"atamaraw handshakes 1\n";
