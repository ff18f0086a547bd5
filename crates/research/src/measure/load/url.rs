//! The addresses of the pages to load.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use atamaraw_profile::files::read_limited;
use hyper::Uri;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::{Serialize, Serializer};

/// An http or https address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    pub secure: bool,
    /// Without the brackets of an IPv6 address.
    pub host: String,
    pub port: u16,
    /// The host and any port, as they were written.
    pub authority: String,
    /// With any query.
    pub path: String,
    text: String,
}

impl Url {
    /// Reads one URL or host name from each line, with or without a rank before it.
    pub fn read_list(path: &Path) -> Result<Vec<Self>> {
        let name = path.display();
        let text = String::from_utf8(read_limited(path, LARGEST_LIST)?).ok();
        let text = text.with_context(|| format!("{name} is not UTF-8 text; save it as that"))?;
        let mut urls = Vec::new();
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        for (index, line) in text.split(['\n', '\r']).map(str::trim).enumerate() {
            // A spreadsheet saves its empty cells as separators.
            let line = line.trim_end_matches([',', ';']);
            if !line.is_empty() && !line.starts_with('#') {
                let url = Self::listed(line);
                urls.push(url.with_context(|| format!("{name}: line {}", index + 1))?);
            }
        }
        ensure!(!urls.is_empty(), "{name} lists no URL");
        Ok(urls)
    }

    fn listed(line: &str) -> Result<Self> {
        let ranked = line.split_once([',', ';', '\t', ' ']);
        let ranked = ranked.filter(|(rank, _)| rank.trim_matches('"').parse::<u64>().is_ok());
        let entry = ranked.map_or(line, |(_, rest)| rest).trim().trim_matches('"');
        let url: Self = entry.parse()?;
        // A column's title would otherwise pass for a host, and shift every label.
        ensure!(
            entry.contains("://") || url.authority.contains(['.', ':']),
            "{entry:?} is no site; put # before a title, or https:// before a host of that name"
        );
        Ok(url)
    }

    /// Where a redirect to `location` leads.
    pub fn join(&self, location: &str) -> Result<Self> {
        let scheme = if self.secure { "https" } else { "http" };
        let path = self.path.split('?').next().unwrap_or_default();
        let base = match location.find([':', '/', '?', '#']).map(|at| (at, &location[at..])) {
            Some((_, rest)) if rest.starts_with(':') => String::new(),
            Some((0, rest)) if rest.starts_with("//") => format!("{scheme}:"),
            Some((0, rest)) if rest.starts_with('/') => format!("{scheme}://{}", self.authority),
            Some((0, _)) => format!("{scheme}://{}{path}", self.authority),
            _ => {
                let folder = path.rsplit_once('/').map_or("", |(folder, _)| folder);
                format!("{scheme}://{}{folder}/", self.authority)
            }
        };
        // Browsers put up with raw spaces and UTF-8 here.
        let location = utf8_percent_encode(location, ESCAPED).to_string();
        let target: Self = (base + &location).parse()?;
        let scheme = if target.secure { "https" } else { "http" };
        format!("{scheme}://{}{}", target.authority, without_dots(&target.path)).parse()
    }

    fn parse(text: &str) -> Result<Self> {
        ensure!(text.is_ascii(), "write its host in punycode, and percent-encode the rest");
        let has_scheme = text.split_once("://").is_some_and(|(head, _)| !head.contains(['/', '?']));
        let text = if has_scheme { text.to_owned() } else { format!("https://{text}") };
        let uri: Uri = text.parse()?;
        let secure = match uri.scheme_str() {
            Some("https") => true,
            Some("http") => false,
            _ => bail!("only http and https are supported"),
        };
        let authority = uri.authority().context("it has no host")?;
        ensure!(!authority.as_str().contains('@'), "a user name or password is not supported");
        let host = authority.host().trim_matches(['[', ']']);
        let in_host = |c: char| c.is_ascii_alphanumeric() || ".-_:".contains(c);
        ensure!((1..=255).contains(&host.len()) && host.chars().all(in_host), "bad host name");
        let port = match authority.as_str()[authority.host().len()..].strip_prefix(':') {
            None => [80, 443][usize::from(secure)],
            Some(port) => port.parse().ok().filter(|&port| port > 0).context("bad port")?,
        };
        let path = uri.path().to_owned() + &uri.query().map_or(String::new(), |q| format!("?{q}"));
        Ok(Self { secure, host: host.into(), port, authority: authority.to_string(), path, text })
    }
}

/// Resolves `.` and `..` in a path, and leaves its query alone.
fn without_dots(target: &str) -> String {
    let (path, query) = target.split_at(target.find('?').unwrap_or(target.len()));
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    kept.extend((path.ends_with("/.") || path.ends_with("/..")).then_some(""));
    format!("/{}{query}", kept.join("/"))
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

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ');
const LARGEST_LIST: u64 = 64_000_000;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_taken_apart() {
        for (text, secure, host, port, path) in [
            ("a.test", true, "a.test", 443, "/"),
            ("a.test/?u=http://b", true, "a.test", 443, "/?u=http://b"),
            ("HTTP://a.test?q=1#part", false, "a.test", 80, "/?q=1"),
            ("https://[::1]:8443/a/b", true, "::1", 8443, "/a/b"),
        ] {
            let url: Url = text.parse().unwrap();
            assert_eq!((url.secure, &*url.host, url.port, &*url.path), (secure, host, port, path));
        }
        for bad in ["", "ftp://a.test", "http://u:p@a.test", "http://a.test:70000", "a b", "ü.test"]
        {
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
            ("c/d", "https://a.test:8443/x/c/d"),
        ] {
            assert_eq!(page.join(location).unwrap().to_string(), target);
        }
    }

    #[test]
    fn a_list_may_have_ranks_and_comments_but_no_title() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |text: &str| {
            std::fs::write(file.path(), text).unwrap();
            Url::read_list(file.path())
        };
        let urls = read("\u{feff}# top\r\n1,a.test,\r\n;\r\n\"2\";\"b.test\"\rhttp://c.test/1,2\n");
        let urls: Vec<_> = urls.unwrap().iter().map(Url::to_string).collect();
        assert_eq!(urls, ["https://a.test", "https://b.test", "http://c.test/1,2"]);
        for titled in ["\ndomain\na.test", "\nrank,domain\n1,a.test"] {
            assert!(format!("{:#}", read(titled).unwrap_err()).contains("line 2"));
        }
    }
}
