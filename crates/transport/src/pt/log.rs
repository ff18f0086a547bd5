//! Turns `tracing` events and panics into `LOG` lines, with addresses taken out.

use std::fmt::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::panic;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::output::{Output, OutputLine, Severity};

/// Sends all of the process's logging to `output`. With `unsafe_logging`, addresses stay in it.
pub fn install(output: Output, unsafe_logging: bool) {
    // Below INFO, lines may follow the user's activity.
    let level = if unsafe_logging { LevelFilter::TRACE } else { LevelFilter::INFO };
    let subscriber = tracing_subscriber::registry().with(level).with(TorLog(output));
    // This fails only in a program that embeds us and has chosen a subscriber of its own.
    let _ = tracing::subscriber::set_global_default(subscriber);
    // tor hides stderr by default.
    panic::set_hook(Box::new(|panic| tracing::error!("bug, please report it: {panic}")));
    KEEPS_ADDRESSES.store(unsafe_logging, Relaxed);
}

/// Takes the addresses out of `text`, since tor scrubs nothing on a transport's behalf.
pub fn for_tor(text: &str) -> String {
    if KEEPS_ADDRESSES.load(Relaxed) { text.to_owned() } else { scrub(text) }
}

struct TorLog(Output);

impl<S: Subscriber> Layer<S> for TorLog {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let severity = match *event.metadata().level() {
            Level::ERROR => Severity::Error,
            Level::WARN => Severity::Warning,
            Level::INFO => Severity::Notice,
            Level::DEBUG => Severity::Info,
            Level::TRACE => Severity::Debug,
        };
        let mut message = Message::default();
        event.record(&mut message);
        self.0.send(OutputLine::Log(severity, for_tor(&message.0)));
    }
}

#[derive(Default)]
struct Message(String);

impl Visit for Message {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let _ = match field.name() {
            "message" => write!(self.0, "{value:?}"),
            name => write!(self.0, " {name}={value:?}"),
        };
    }
}

/// Works on the finished text, so that it also covers addresses inside any library's errors.
fn scrub(text: &str) -> String {
    let mut scrubbed = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let starts_word = !scrubbed.ends_with(|last: char| last.is_ascii_alphanumeric());
        if starts_word && let Some(length) = leading_address(rest) {
            scrubbed.push_str("[scrubbed]");
            rest = &rest[length..];
        } else {
            scrubbed.push(first);
            rest = &rest[first.len_utf8()..];
        }
    }
    scrubbed
}

/// The length of the longest address, with or without a port, that starts `text` and ends a word.
fn leading_address(text: &str) -> Option<usize> {
    let candidates = text.bytes().take(LONGEST_ADDRESS);
    let longest = candidates.take_while(|b| b.is_ascii_hexdigit() || b".:[]%".contains(b)).count();
    (1..=longest).rev().find(|&length| {
        let (word, after) = text.split_at(length);
        !after.starts_with(|next: char| next.is_ascii_alphanumeric())
            && (word.parse::<SocketAddr>().is_ok() || word.parse::<IpAddr>().is_ok())
    })
}

/// IPv6 with an embedded IPv4 address, a scope and a port.
const LONGEST_ADDRESS: usize = 64;

static KEEPS_ADDRESSES: AtomicBool = AtomicBool::new(false);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_go_wherever_they_stand() {
        for (text, expected) in [
            ("to 192.0.2.1:443: refused", "to [scrubbed]: refused"),
            ("peer=192.0.2.1.", "peer=[scrubbed]."),
            ("from:[2001:db8::1]:80, (2001:db8::2)", "from:[scrubbed], ([scrubbed])"),
            ("é[fe80::1%2]:9 ::ffff:192.0.2.1", "é[scrubbed] [scrubbed]"),
        ] {
            assert_eq!(scrub(text), expected);
        }
    }

    #[test]
    fn other_text_stays() {
        let text = "std::io::Error at src/a.rs:10:5, tor 0.4.8, 12:30:01, tamaraw-2.5-1.5-100";
        assert_eq!(scrub(text), text);
    }
}
