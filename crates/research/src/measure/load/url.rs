//! The addresses of the pages to load.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use serde::{Serialize, Serializer};
use url::Position;

/// An http or https address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    pub secure: bool,
    /// Without the brackets of an IPv6 address.
    pub host: String,
    pub port: u16,
    /// The host, and any port but the usual one.
    pub authority: String,
    /// With any query.
    pub path: String,
    parsed: url::Url,
    /// As it was written, for reports.
    text: String,
}

impl Url {
    /// Where a redirect to `location` leads.
    pub fn join(&self, location: &str) -> Result<Self> {
        let mut target = self.parsed.join(location)?;
        target.set_fragment(None);
        target.as_str().parse()
    }

    fn parse(text: &str) -> Result<Self> {
        // The parser would pass over some, and the text is printed.
        ensure!(!text.contains(char::is_control), "it holds a control character");
        let has_scheme = text.split_once("://").is_some_and(|(head, _)| !head.contains(['/', '?']));
        let text = if has_scheme { text.to_owned() } else { format!("https://{text}") };
        let parsed = url::Url::parse(&text)?;
        let secure = match parsed.scheme() {
            "https" => true,
            "http" => false,
            _ => bail!("only http and https are supported"),
        };
        ensure!(!parsed.authority().contains('@'), "a user name or password is not supported");
        let host = parsed.host_str().context("it has no host")?.trim_matches(['[', ']']);
        // A URL's host may hold a comma, but no resolver's does: it is a list's next column.
        let in_host = |c: char| c.is_ascii_alphanumeric() || ".-_:".contains(c);
        ensure!(host.len() <= 255 && host.chars().all(in_host), "bad host name");
        Ok(Self {
            secure,
            host: host.into(),
            port: parsed.port_or_known_default().filter(|&port| port > 0).context("bad port")?,
            authority: parsed.authority().into(),
            path: parsed[Position::BeforePath..Position::AfterQuery].into(),
            parsed,
            text,
        })
    }
}

impl FromStr for Url {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let shown: String = text.chars().take(200).collect();
        // One message, since clap shows no chain of causes.
        Self::parse(text.trim()).or_else(|cause| bail!("{shown:?} is not a usable URL: {cause}"))
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Serialize for Url {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_taken_apart() {
        for (text, secure, host, port, path) in [
            ("a.test", true, "a.test", 443, "/"),
            ("a.test/?u=http://b", true, "a.test", 443, "/?u=http://b"),
            ("HTTP://a.test?q=1#part", false, "a.test", 80, "/?q=1"),
            ("Köln.test/ü", true, "xn--kln-sna.test", 443, "/%C3%BC"),
            ("https://[::1]:8443/a/b", true, "::1", 8443, "/a/b"),
        ] {
            let url: Url = text.parse().unwrap();
            assert_eq!((url.secure, &*url.host, url.port, &*url.path), (secure, host, port, path));
        }
        for bad in [
            "",
            "ftp://a.test",
            "http://u:p@a.test",
            "http://a.test:70000",
            "a b",
            "a.test:0",
            "a.test,1",
            "a.te\tst",
        ] {
            assert!(bad.parse::<Url>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_redirect_is_resolved_against_its_page() {
        let page: Url = "https://a.test:8443/x/y?q=/z".parse().unwrap();
        for (location, target) in [
            ("http://b.test/", "http://b.test/"),
            ("//b.test/c", "https://b.test/c"),
            ("/c?to=http://d", "https://a.test:8443/c?to=http://d"),
            ("?r", "https://a.test:8443/x/y?r"),
            ("../c/./d/..?e/../f", "https://a.test:8443/c/?e/../f"),
            ("/Köln am", "https://a.test:8443/K%C3%B6ln%20am"),
            ("#part", "https://a.test:8443/x/y?q=/z"),
            ("c/d", "https://a.test:8443/x/c/d"),
        ] {
            assert_eq!(page.join(location).unwrap().to_string(), target);
        }
    }
}
