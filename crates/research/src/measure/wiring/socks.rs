//! Just enough of a SOCKS5 server for the programs that we start.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::{Result, bail, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Returns the host and port that the client wants.
pub async fn read_request(client: &mut TcpStream) -> Result<(String, u16)> {
    ensure!(client.read_u8().await? == 5, "not SOCKS5");
    ensure!(read_counted(client).await?.contains(&0), "the client insists on logging in");
    client.write_all(&[5, 0]).await?;
    let host = match client.read_u32().await?.to_be_bytes() {
        [5, 1, 0, 1] => Ipv4Addr::from(client.read_u32().await?).to_string(),
        [5, 1, 0, 3] => String::from_utf8(read_counted(client).await?)?,
        [5, 1, 0, 4] => Ipv6Addr::from(client.read_u128().await?).to_string(),
        _ => bail!("not a request to connect"),
    };
    Ok((host, client.read_u16().await?))
}

/// Tells the client whether its connection was made.
pub async fn reply(client: &mut TcpStream, connected: bool) -> Result<()> {
    const HOST_UNREACHABLE: u8 = 4;
    let code = if connected { 0 } else { HOST_UNREACHABLE };
    Ok(client.write_all(&[5, code, 0, 1, 0, 0, 0, 0, 0, 0]).await?)
}

async fn read_counted(client: &mut TcpStream) -> Result<Vec<u8>> {
    let mut bytes = vec![0; client.read_u8().await?.into()];
    client.read_exact(&mut bytes).await?;
    Ok(bytes)
}
