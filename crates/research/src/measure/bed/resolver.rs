//! The exits' name server: one domain's hosts are at 127.0.0.1, and there are no others.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;
use tokio::net::UdpSocket;

use crate::measure::interrupt;
use crate::measure::tasks::Task;

pub struct Resolver {
    pub address: SocketAddr,
    _serving: Task,
}

impl Resolver {
    pub fn start(domain: &'static str) -> Result<Self> {
        let bind = async { Ok(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?) };
        let socket = interrupt::block_on(bind)?;
        let address = socket.local_addr()?;
        let _serving = Task::spawn(async move {
            let mut query = [0; 512];
            while let Ok((size, asker)) = socket.recv_from(&mut query).await {
                if let Some(answer) = answer(&query[..size], domain) {
                    let _ = socket.send_to(&answer, asker).await;
                }
            }
        })?;
        Ok(Self { address, _serving })
    }
}

/// RFC 1035, section 4.1.
fn answer(query: &[u8], domain: &str) -> Option<Vec<u8>> {
    let (mut name, mut at) = (String::new(), HEADER_LEN);
    while let length @ 1.. = usize::from(*query.get(at)?) {
        name = format!("{name}.{}", String::from_utf8_lossy(query.get(at + 1..=at + length)?));
        at += 1 + length;
    }
    let question = query.get(HEADER_LEN..at + 5)?;
    let exists = name.to_ascii_lowercase().ends_with(&format!(".{domain}"));
    let found = exists && question.ends_with(&[0, 1, 0, 1]);
    let code = if exists { 0 } else { NO_SUCH_NAME };
    let header = [query[0], query[1], 0x85, 0x80 | code, 0, 1, 0, found.into(), 0, 0, 0, 0];
    Some([&header[..], question, if found { &LOOPBACK_RECORD } else { &[] }].concat())
}

const HEADER_LEN: usize = 12;
const NO_SUCH_NAME: u8 = 3;
/// The question's name, type A, class IN, one hour, and four bytes of address.
const LOOPBACK_RECORD: [u8; 16] = [0xc0, 12, 0, 1, 0, 1, 0, 0, 14, 16, 0, 4, 127, 0, 0, 1];
