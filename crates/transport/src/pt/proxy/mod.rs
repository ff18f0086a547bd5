//! The upstream proxy that tor names in `TOR_PT_PROXY`.
//!
//! No client here reads past the proxy's reply: what follows belongs to the bridge.

mod http;
mod socks;

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};

use super::env;
use super::stream::Stream;

/// A SOCKS or HTTP proxy, with any credentials.
#[cfg_attr(test, derive(Debug, PartialEq))]
pub struct Proxy {
    address: SocketAddr,
    protocol: Protocol,
}

impl Proxy {
    /// `None` unless tor names one.
    pub fn from_env() -> Result<Option<Self>> {
        let uri = env::text("TOR_PT_PROXY")?;
        uri.map(|uri| Self::parse(&uri).context("cannot use TOR_PT_PROXY")).transpose()
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its kind, for messages.
    pub fn name(&self) -> &'static str {
        match self.protocol {
            Protocol::Socks5(_) => "SOCKS5 proxy",
            Protocol::Socks4a { .. } => "SOCKS4 proxy",
            Protocol::Http { .. } => "HTTP proxy",
        }
    }

    /// Turns a connection to the proxy into one to `target`.
    pub async fn tunnel(&self, stream: &mut impl Stream, target: SocketAddr) -> Result<()> {
        match &self.protocol {
            Protocol::Socks5(login) => socks::tunnel_v5(stream, target, login.as_ref()).await,
            Protocol::Socks4a { user } => socks::tunnel_v4a(stream, target, user).await,
            Protocol::Http { credentials } => {
                http::tunnel(stream, target, credentials.as_deref()).await
            }
        }
    }

    /// Reads `TOR_PT_PROXY`'s form. A URL library cannot, as the test below shows: tor pastes
    /// credentials in as they are, with any `@`, `/` or `%`.
    ///
    /// Errors quote no part of the text, since any part may be a password.
    pub fn parse(uri: &str) -> Result<Self> {
        let (scheme, rest) = uri.split_once("://").context(SCHEMES)?;
        let (credentials, address) = match rest.rsplit_once('@') {
            Some((credentials, address)) => (Some(credentials), address),
            None => (None, rest),
        };
        let protocol = match scheme.to_ascii_lowercase().as_str() {
            "socks5" => Protocol::Socks5(credentials.map(socks::Login::parse).transpose()?),
            "socks4a" => {
                let user = credentials.unwrap_or_default();
                ensure!(!user.contains(':'), "a SOCKS4 proxy takes no password");
                ensure!(user.len() <= socks::LONGEST_FIELD, "a SOCKS4 user has at most 255 bytes");
                Protocol::Socks4a { user: user.to_owned() }
            }
            "http" => Protocol::Http { credentials: credentials.map(str::to_owned) },
            _ => bail!(SCHEMES),
        };
        let address = address.strip_suffix('/').unwrap_or(address).parse().ok();
        Ok(Self { address: address.context("it must end in an IP address and a port")?, protocol })
    }
}

#[cfg_attr(test, derive(Debug, PartialEq))]
enum Protocol {
    Socks5(Option<socks::Login>),
    Socks4a { user: String },
    Http { credentials: Option<String> },
}

const SCHEMES: &str = "it must start with socks5://, socks4a:// or http://";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_run_to_the_last_at_sign_and_are_not_decoded() {
        let protocol = Protocol::Http { credentials: Some("a@b:c://d%40@".into()) };
        let expected = Proxy { address: "[::1]:8080".parse().unwrap(), protocol };
        assert_eq!(Proxy::parse("http://a@b:c://d%40@@[::1]:8080/").unwrap(), expected);

        // A slash in the password makes a URL's host of the user's name.
        let text = "http://me:1/2@127.0.0.1:8080";
        assert_eq!(text.parse::<hyper::Uri>().unwrap().host(), Some("me"));
        assert_eq!(Proxy::parse(text).unwrap().address, "127.0.0.1:8080".parse().unwrap());
    }

    #[test]
    fn errors_never_quote_the_uri() {
        let long = format!("socks5://secret:{}@127.0.0.1:1", "x".repeat(256));
        for uri in [
            "secret",
            "secret://127.0.0.1:1",
            "http://secret:secret",
            "http://secret@127.0.0.1",
            "socks4a://secret:secret@127.0.0.1:1",
            "socks5://secret@127.0.0.1:1",
            "socks5://secret:@127.0.0.1:1",
            &long,
            &long.replace("socks5://secret:", "socks4a://secret"),
        ] {
            assert!(!format!("{:#}", Proxy::parse(uri).unwrap_err()).contains("secret"), "{uri}");
        }
    }
}
