//! Parses and prints a bridge line, which is all that a client needs to know of a bridge.
//!
//! People paste lines from elsewhere, so a [`BridgeLine`] is checked before any of it reaches a
//! host's configuration.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_proto::wire::Cert;

use crate::TRANSPORT;

/// A checked bridge line. It prints without the word `Bridge`, and holds nothing that torrc or TOML
/// would act on.
#[derive(Clone, Debug, PartialEq)]
pub struct BridgeLine {
    pub address: SocketAddr,
    pub fingerprint: Option<Fingerprint>,
    pub cert: Cert,
    /// Arguments that this version has no use for.
    pub others: Vec<String>,
}

impl FromStr for BridgeLine {
    type Err = anyhow::Error;

    fn from_str(pasted: &str) -> Result<Self> {
        ensure!(pasted.len() <= MAX_PASTED, "it is longer than {MAX_PASTED} bytes");
        let words = words(pasted);
        let words = match &words[..] {
            [first, rest @ ..] if first.eq_ignore_ascii_case("bridge") => rest,
            all => all,
        };
        let (transport, words) = words.split_first().context("it is empty")?;
        if !transport.eq_ignore_ascii_case(TRANSPORT) {
            bail!("it starts with {}, not {TRANSPORT}; expected {FORM}", shown(transport));
        }
        ensure!(!words.iter().any(|word| word == TRANSPORT), "it is more than one bridge line");
        ensure!(
            !words.iter().any(|word| word.starts_with('<')),
            "it still has placeholders; on the bridge, `atamaraw bridge-line` fills them in"
        );
        let (address, words) = words.split_first().context("it has no address")?;
        let address = parse_address(address)?;

        // Mail and terminals break a long line anywhere, so pieces are joined again.
        let mut words = &join_cert_key(words)[..];
        let fingerprint = take_while(&mut words, |_, word| !word.contains('='));
        let (mut cert, mut others) = (None, Vec::new());
        while let Some((word, rest)) = words.split_first() {
            words = rest;
            if let Some(start) = word.strip_prefix(CERT_KEY) {
                ensure!(cert.is_none(), "it has more than one {CERT_KEY}");
                let end = take_while(&mut words, |taken, word| {
                    let is_whole = |more| format!("{start}{taken}{more}").parse::<Cert>().is_ok();
                    // A named line's cert may begin with what passes for a shorter one.
                    !word.contains('=') && (!is_whole("") || is_whole(word))
                });
                cert = Some(format!("{start}{end}").parse()?);
            } else {
                ensure!(is_argument(word), "{} is not of the form key=value", shown(word));
                others.push(word.clone());
            }
        }
        Ok(Self {
            address,
            cert: cert.context("it has no cert=; copy the whole line again")?,
            fingerprint: (!fingerprint.is_empty()).then(|| fingerprint.parse()).transpose()?,
            others,
        })
    }
}

impl fmt::Display for BridgeLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{TRANSPORT} {}", self.address)?;
        if let Some(Fingerprint(digits)) = &self.fingerprint {
            write!(f, " {digits}")?;
        }
        write!(f, " {CERT_KEY}{}", self.cert)?;
        self.others.iter().try_for_each(|argument| write!(f, " {argument}"))
    }
}

/// The 40 hexadecimal digits that name a tor's identity key.
#[derive(Clone, Debug, PartialEq)]
pub struct Fingerprint(String);

impl FromStr for Fingerprint {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let digits = text.strip_prefix('$').unwrap_or(text);
        ensure!(
            digits.bytes().all(|digit| digit.is_ascii_hexdigit()),
            "the fingerprint {} is not hexadecimal",
            shown(digits)
        );
        ensure!(digits.len() == 40, "the fingerprint has {} digits, not 40", digits.len());
        Ok(Self(digits.to_ascii_uppercase()))
    }
}

pub fn is_our_bridge(line: &str) -> bool {
    line.split_whitespace().take(2).any(|word| word == TRANSPORT)
}

/// The type and the address of any bridge line, without the secrets that follow.
pub fn bridge_name(line: &str) -> String {
    let words = line.split_whitespace().filter(|word| !word.eq_ignore_ascii_case("bridge"));
    words.take(2).collect::<Vec<_>>().join(" ").escape_debug().to_string()
}

/// Leaves out comments, and the quoting of mail, chat, shells and lists.
fn words(pasted: &str) -> Vec<String> {
    let visible = pasted.replace(['\u{feff}', '\u{200b}', '\u{200e}', '\u{200f}', '\u{ad}'], "");
    let lines = visible.lines().map(|line| line.split('#').next().unwrap_or_default());
    let unquoted = lines.map(|line| line.trim_start().trim_start_matches(['>', ' ']));
    let separates = |c: char| c.is_whitespace() || "\"'`“”„‘’«»\\".contains(c);
    let words = unquoted.flat_map(|line| line.split(separates));
    let words = words.map(|word| word.trim_end_matches(',')).filter(|word| !word.is_empty());
    words.map(str::to_owned).collect()
}

fn parse_address(word: &str) -> Result<SocketAddr> {
    let address = word.parse::<SocketAddr>().ok().with_context(|| {
        format!("{} is not an IP address and a port, such as {ADDRESSES}", shown(word))
    })?;
    ensure!(
        !address.ip().is_unspecified() && address.port() != 0,
        "{address} is no address to connect to; the line needs the bridge's public one"
    );
    Ok(address)
}

/// Mends a break within `cert=` itself.
fn join_cert_key(words: &[String]) -> Vec<String> {
    let mut joined: Vec<String> = Vec::new();
    for word in words {
        match joined.last_mut() {
            Some(last)
                if last.len() < CERT_KEY.len() && format!("{last}{word}").starts_with(CERT_KEY) =>
            {
                last.push_str(word);
            }
            _ => joined.push(word.clone()),
        }
    }
    joined
}

/// Joins the leading words that `wanted` accepts, given what it has accepted so far.
fn take_while(words: &mut &[String], wanted: impl Fn(&str, &str) -> bool) -> String {
    let mut taken = String::new();
    while let Some((word, rest)) = words.split_first().filter(|(word, _)| wanted(&taken, word)) {
        taken.push_str(word);
        *words = rest;
    }
    taken
}

fn is_argument(word: &str) -> bool {
    word.find('=').is_some_and(|at| at > 0) && word.bytes().all(|byte| byte.is_ascii_graphic())
}

/// Only the start, since the word may be a cert that lost its key.
fn shown(word: &str) -> String {
    let start: String = word.chars().take(24).collect();
    format!("{start:?}{}", if start.len() < word.len() { "..." } else { "" })
}

/// The most bytes that are read as one bridge line.
pub const MAX_PASTED: usize = 4096;
const CERT_KEY: &str = "cert=";
const FORM: &str = "\"atamaraw ADDRESS:PORT FINGERPRINT cert=...\"";
const ADDRESSES: &str = "192.0.2.1:8443 or [2001:db8::1]:8443";

#[cfg(test)]
mod tests {
    use atamaraw_proto::wire::BridgeKeys;
    use proptest::prelude::*;

    use super::*;

    const FINGERPRINT: &str = "0123456789ABCDEF0123456789ABCDEF0123ABCE";

    fn line() -> String {
        let cert = BridgeKeys::from_bytes(&[7; 64]).cert();
        format!("atamaraw 192.0.2.1:8443 {FINGERPRINT} cert={cert}")
    }

    fn tidied(pasted: &str) -> String {
        pasted.parse::<BridgeLine>().unwrap_or_else(|e| panic!("{pasted:?}: {e}")).to_string()
    }

    #[test]
    fn what_pasting_adds_is_taken_off() {
        let line = line();
        for pasted in [
            format!("Bridge {line}"),
            format!("  bridge\t{}  \r\n", line.replace(' ', "  ")),
            format!("\"Bridge {line}\","),
            format!("Bridge '{line}'"),
            format!("\u{feff}“{}”", line.replace(' ', "\u{a0}")),
            format!("```\n{line}\n```"),
            format!("> Bridge {}", line.replace(" cert", "\n> cert")),
            format!("# Mine\n\nBridge {} # fast", line.replace(" cert", " \\\n cert")),
            line.replace("cert=", "cert = "),
            line.replace(FINGERPRINT, &format!("${}", FINGERPRINT.to_lowercase())),
            line.replace("ABCDEF", " ABCD EF"),
        ] {
            assert_eq!(tidied(&pasted), line);
        }
    }

    #[test]
    fn a_break_anywhere_is_mended_or_refused_and_never_misread() {
        let keys = BridgeKeys::from_bytes(&[7; 64]);
        let named =
            |salt| line().replace(&keys.cert().to_string(), &keys.named_cert(&[salt]).to_string());
        let lines: Vec<_> = (0..40).map(named).chain([line()]).collect();
        for (line, at) in lines.iter().flat_map(|line| (0..line.len()).map(move |at| (line, at))) {
            let pasted = format!("{}\n{}", &line[..at], &line[at..]);
            if at >= line.find(FINGERPRINT).unwrap() - 1 || pasted.parse::<BridgeLine>().is_ok() {
                assert_eq!(&tidied(&pasted), line);
            }
        }
    }

    #[test]
    fn ipv6_a_missing_fingerprint_and_later_arguments_are_kept() {
        let line = line().replace("192.0.2.1", "[2001:db8::1]") + " mode=1,2";
        assert_eq!(tidied(&line), line);
        let line = line.replace(&format!(" {FINGERPRINT}"), "");
        assert_eq!(tidied(&line), line);
    }

    #[test]
    fn each_fault_is_named() {
        let line = line();
        for (pasted, cause) in [
            ("Bridge ".to_owned(), "empty"),
            (line.replace("atamaraw", "obfs4"), "starts with \"obfs4\""),
            (line.replace("192.0.2.1:8443", "<IP ADDRESS>:<PORT>"), "placeholders"),
            (line.replace("192.0.2.1", "bridge.example"), "not an IP address"),
            (line.replace(":8443", ""), "not an IP address and a port"),
            (line.replace("192.0.2.1", "0.0.0.0"), "public one"),
            (line.replace("0123A", "A"), "36 digits"),
            (line.replace("0123A", "O123A"), "not hexadecimal"),
            (line.replace("cert=", ""), "no cert="),
            (line[..line.len() - 6].to_owned(), "80 characters"),
            (format!("{line}\n{line}"), "more than one bridge line"),
            (format!("{line}\nSocksPort 0"), "\"SocksPort\" is not of the form"),
            (line.repeat(100), "longer than"),
        ] {
            let error = pasted.parse::<BridgeLine>().unwrap_err().to_string();
            assert!(error.contains(cause), "{pasted}: {error}");
        }
    }

    proptest! {
        #[test]
        fn whatever_is_accepted_prints_as_one_plain_line(extra in r"[a=\\\x22#\n\r é\x00]{0,12}") {
            if let Ok(parsed) = format!("{} {extra}", line()).parse::<BridgeLine>() {
                let printed = parsed.to_string();
                prop_assert!(!printed.contains(|c: char| c.is_control() || "\\\"#".contains(c)));
                prop_assert_eq!(printed.parse::<BridgeLine>().unwrap(), parsed);
            }
        }
    }
}
