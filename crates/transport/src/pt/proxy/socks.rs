//! SOCKS5 and SOCKS4a proxies, through tokio-socks.

use std::net::SocketAddr;

use anyhow::{Result, anyhow, ensure};
use tokio_socks::tcp::{Socks4Stream, Socks5Stream};
use tokio_socks::{Error, TargetAddr};

use crate::pt::stream::Stream;

/// A SOCKS5 user name and password.
#[cfg_attr(test, derive(Debug, PartialEq))]
pub struct Login {
    user: String,
    password: String,
}

impl Login {
    /// The library refuses these lengths too, but only at a connection, too late for a `PROXY-ERROR`.
    pub fn parse(credentials: &str) -> Result<Self> {
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        ensure!(
            [user, password].iter().all(|field| (1..=LONGEST_FIELD).contains(&field.len())),
            "a SOCKS5 user and password each need 1 to {LONGEST_FIELD} bytes"
        );
        Ok(Self { user: user.to_owned(), password: password.to_owned() })
    }
}

pub async fn tunnel_v5(
    proxy: &mut impl Stream,
    target: SocketAddr,
    login: Option<&Login>,
) -> Result<()> {
    let tunnel = match login {
        Some(Login { user, password }) => {
            Socks5Stream::connect_with_password_and_socket(proxy, target, user, password).await
        }
        None => Socks5Stream::connect_with_socket(proxy, target).await,
    };
    tunnel.map(drop).map_err(|error| match error {
        Error::NoAcceptableAuthMethods if login.is_some() => {
            anyhow!("it does not take a user name and password")
        }
        Error::NoAcceptableAuthMethods | Error::AuthorizationRequired => {
            anyhow!("it requires authentication")
        }
        Error::PasswordAuthFailure(_) => anyhow!("it refused the user name and password"),
        Error::ConnectionNotAllowedByRuleset => anyhow!("it did not connect: its rules forbid it"),
        other => explain(other, "SOCKS5"),
    })
}

pub async fn tunnel_v4a(proxy: &mut impl Stream, target: SocketAddr, user: &str) -> Result<()> {
    // IPv4 goes in the plain SOCKS4 form, which every such proxy knows. IPv6 fits only as a name.
    let target = match target {
        SocketAddr::V4(_) => TargetAddr::Ip(target),
        SocketAddr::V6(target) => TargetAddr::Domain(target.ip().to_string().into(), target.port()),
    };
    let tunnel = match user {
        "" => Socks4Stream::connect_with_socket(proxy, target).await,
        user => Socks4Stream::connect_with_userid_and_socket(proxy, target, user).await,
    };
    tunnel.map(drop).map_err(|error| match error {
        Error::GeneralSocksServerFailure => anyhow!("it did not connect (code 91)"),
        other => explain(other, "SOCKS4"),
    })
}

fn explain(error: Error, protocol: &str) -> anyhow::Error {
    match error {
        // Its kind picks the reply to tor.
        Error::Io(error) => error.into(),
        Error::InvalidResponseVersion => anyhow!("its answer is not {protocol}"),
        other => anyhow!("it did not connect: {other}"),
    }
}

pub const LONGEST_FIELD: usize = 255;
