//! A SOCKS4a client.

use std::net::SocketAddr;

use anyhow::{Result, bail};
use tokio::io::AsyncWriteExt;

use crate::pt::Stream;
use crate::pt::socks::{CONNECT, read_array};

pub async fn tunnel(proxy: &mut impl Stream, target: SocketAddr, user: &str) -> Result<()> {
    // IPv4 goes in the plain SOCKS4 form, which every such proxy knows. IPv6 fits only as a name.
    let (ip, name) = match target {
        SocketAddr::V4(target) => (target.ip().octets(), String::new()),
        SocketAddr::V6(target) => (NAME_FOLLOWS, format!("{}\0", target.ip())),
    };
    let port = target.port().to_be_bytes();
    let request = [&[VERSION, CONNECT][..], &port, &ip, user.as_bytes(), &[0], name.as_bytes()];
    proxy.write_all(&request.concat()).await?;
    match read_array::<8>(proxy).await? {
        [0, GRANTED, ..] => Ok(()),
        [0, code, ..] => bail!("it did not connect (code {code})"),
        _ => bail!("its answer is not SOCKS4"),
    }
}

const VERSION: u8 = 4;
const NAME_FOLLOWS: [u8; 4] = [0, 0, 0, 1];
const GRANTED: u8 = 90;
