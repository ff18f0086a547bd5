//! An HTTP `CONNECT` client (RFC 9110), with Basic authentication.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::pt::stream::Stream;

pub async fn tunnel(
    proxy: &mut impl Stream,
    target: SocketAddr,
    credentials: Option<&str>,
) -> Result<()> {
    let authorization = credentials.map_or(String::new(), |credentials| {
        format!("Proxy-Authorization: Basic {}\r\n", BASE64_STANDARD.encode(credentials))
    });
    let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{authorization}\r\n");
    proxy.write_all(request.as_bytes()).await?;
    loop {
        match read_status(proxy).await? {
            100..200 => {}
            200..300 => return Ok(()),
            407 if credentials.is_some() => bail!("it refused the credentials (status 407)"),
            407 => bail!("it requires authentication (status 407)"),
            status => bail!("it did not connect (status {status})"),
        }
    }
}

/// Reads one response's head, a byte at a time so as to stop exactly at its end.
async fn read_status(proxy: &mut impl Stream) -> Result<u16> {
    let mut head = Vec::new();
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") {
        ensure!(head.len() < MAX_HEAD, "its answer is longer than {MAX_HEAD} bytes");
        head.push(proxy.read_u8().await.context("its answer broke off")?);
    }
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut response = httparse::Response::new(&mut headers);
    response.parse(&head).context(NOT_HTTP)?;
    response.code.context(NOT_HTTP)
}

const NOT_HTTP: &str = "its answer is not HTTP";
const MAX_HEAD: usize = 16 * 1024;
const MAX_HEADERS: usize = 128;
