//! A SOCKS5 client (RFC 1928 and 1929).

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use tokio::io::AsyncWriteExt;

use crate::pt::Stream;
use crate::pt::socks::{
    self, CONNECT, NO_AUTHENTICATION, PASSWORD, PASSWORD_VERSION, VERSION, read_array,
};

/// A user name and password, as the message that carries them.
#[cfg_attr(test, derive(Debug, PartialEq))]
pub struct Login(Vec<u8>);

impl Login {
    pub fn parse(credentials: &str) -> Result<Self> {
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let mut message = vec![PASSWORD_VERSION];
        for field in [user, password] {
            let length = u8::try_from(field.len()).ok().filter(|&length| length > 0);
            message.push(length.context("a SOCKS5 user and password each need 1 to 255 bytes")?);
            message.extend(field.bytes());
        }
        Ok(Self(message))
    }
}

pub async fn tunnel(
    proxy: &mut impl Stream,
    target: SocketAddr,
    login: Option<&Login>,
) -> Result<()> {
    let greeting: &[u8] = match login {
        Some(_) => &[VERSION, 2, NO_AUTHENTICATION, PASSWORD],
        None => &[VERSION, 1, NO_AUTHENTICATION],
    };
    proxy.write_all(greeting).await?;
    match (read_array(proxy).await?, login) {
        ([VERSION, NO_AUTHENTICATION], _) => {}
        ([VERSION, PASSWORD], Some(login)) => {
            proxy.write_all(&login.0).await?;
            let [_version, status] = read_array(proxy).await?;
            ensure!(status == 0, "it refused the user name and password");
        }
        ([VERSION, _], None) => bail!("it requires authentication"),
        ([VERSION, _], Some(_)) => bail!("it does not take a user name and password"),
        _ => bail!(NOT_SOCKS5),
    }

    proxy.write_all(&socks::message(CONNECT, target)).await?;
    let [version, code, _reserved] = read_array(proxy).await?;
    ensure!(version == VERSION, NOT_SOCKS5);
    ensure!(code == 0, "it did not connect: {} (code {code})", reason(code));
    socks::read_address(proxy).await?;
    Ok(())
}

fn reason(code: u8) -> &'static str {
    match code {
        2 => "its rules forbid it",
        3 => "network unreachable",
        4 => "host unreachable",
        5 => "connection refused",
        6 => "timed out",
        7 => "command not supported",
        8 => "address type not supported",
        _ => "general failure",
    }
}

const NOT_SOCKS5: &str = "its answer is not SOCKS5";
