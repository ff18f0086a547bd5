//! The SOCKS server and the three proxy clients, each against a plain reading of its protocol.

use std::net::{IpAddr, SocketAddr};

use atamaraw_transport::pt::proxy::Proxy;
use atamaraw_transport::pt::socks::read_request;

use super::input::{Input, tagged};
use super::stream::converse;

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    match input.byte() % 5 {
        0 => serve(input.0),
        1 => tunnel("socks5://user:password@127.0.0.1:1", input.0, after_socks5),
        2 => tunnel("socks4a://user@127.0.0.1:1", input.0, after_socks4),
        3 => tunnel_by_http(input.0),
        _ => parse_uri(&String::from_utf8_lossy(input.0)),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let ipv6 = [&b"\x05\x01\x00\x05\x01\x00\x04"[..], &[0; 15], b"\x01\x01\xbb"].concat();
    vec![
        tagged(0, b"\x05\x02\x00\x02\x01\x06cert=a\x01\x00\x05\x01\x00\x01\x7f\0\0\x01\x01\xbbtor"),
        tagged(0, b"\x05\x01\x02\x01\x03cer\x03t=a\x05\x01\x00\x01\x7f\0\0\x01\x01\xbb"),
        tagged(0, ipv6),
        tagged(1, b"\x05\x02\x01\x00\x05\x00\x00\x03\x04name\x00\x50bridge"),
        tagged(1, b"\x05\x00\x05\x00\x00\x01\0\0\0\0\0\0"),
        tagged(2, b"\x00\x5a\0\0\0\0\0\0bridge"),
        tagged(3, b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.0 200 OK\r\nVia: proxy\r\n\r\nbridge"),
        tagged(4, "socks5://user:password@[::1]:1080/"),
        tagged(4, "http://127.0.0.1:8080"),
    ]
}

fn serve(bytes: &[u8]) -> bool {
    let exchange = converse(bytes, async |tor| {
        read_request(tor).await.map(|request| (request.target, request.arguments))
    });
    let mut rest = bytes;
    assert_eq!(exchange.outcome.as_ref().ok(), request(&mut rest).as_ref());
    assert!(exchange.outcome.is_err() || exchange.unread == rest, "it took some of tor's bytes");
    exchange.outcome.is_ok()
}

fn request(bytes: &mut &[u8]) -> Option<(SocketAddr, Vec<u8>)> {
    expect(bytes, &[5])?;
    let methods = field(bytes)?;
    let mut arguments = Vec::new();
    if methods.contains(&2) {
        expect(bytes, &[1])?;
        arguments.extend(field(bytes)?);
        arguments.extend(Some(field(bytes)?).filter(|password| *password != [0]).unwrap_or(&[]));
    } else if !methods.contains(&0) {
        return None;
    }
    let &[5, 1, _] = bytes.split_off(..3)? else { return None };
    Some((address(bytes)??, arguments))
}

/// `after` gives what follows a reply that grants the tunnel.
fn tunnel(uri: &str, bytes: &[u8], after: impl Fn(&[u8]) -> Option<&[u8]>) -> bool {
    let left = left_by_tunnel(uri, bytes);
    assert_eq!(left.as_deref(), after(bytes));
    left.is_some()
}

fn after_socks5(mut bytes: &[u8]) -> Option<&[u8]> {
    let ([5, 0, rest @ ..] | [5, 2, 1, 0, rest @ ..]) = bytes else { return None };
    bytes = rest.strip_prefix(&[5, 0, 0])?;
    if let Some(mut name) = bytes.strip_prefix(&[3]) {
        str::from_utf8(field(&mut name)?).ok()?;
    }
    address(&mut bytes).map(|_| bytes)
}

fn after_socks4(bytes: &[u8]) -> Option<&[u8]> {
    bytes.strip_prefix(&[0, 90])?.get(6..)
}

fn tunnel_by_http(bytes: &[u8]) -> bool {
    let Some(left) = left_by_tunnel("http://user:password@127.0.0.1:1", bytes) else {
        return false;
    };
    let read =
        String::from_utf8_lossy(bytes.strip_suffix(&left[..]).unwrap()).replace("\r\n", "\n");
    let heads = read.strip_suffix("\n\n").expect("it stopped inside a head");
    let last = heads.trim_end_matches('\n').rsplit("\n\n").next().unwrap().trim_start_matches('\n');
    assert!(last.starts_with("HTTP/1.0 2") || last.starts_with("HTTP/1.1 2"), "{last:?}");
    true
}

fn left_by_tunnel(uri: &str, bytes: &[u8]) -> Option<Vec<u8>> {
    let (proxy, bridge) = (Proxy::parse(uri).unwrap(), "[::1]:443".parse().unwrap());
    let exchange = converse(bytes, async |socket| proxy.tunnel(socket, bridge).await);
    exchange.outcome.ok().map(|()| exchange.unread)
}

fn parse_uri(uri: &str) -> bool {
    let Ok(proxy) = Proxy::parse(uri) else { return false };
    let address = uri.trim_end_matches('/').rsplit(['@', '/']).next().unwrap();
    assert_eq!(address.parse(), Ok(proxy.address()));
    true
}

/// The inner `None` is a host name.
fn address(bytes: &mut &[u8]) -> Option<Option<SocketAddr>> {
    let ip = match bytes.split_off_first()? {
        1 => Some(IpAddr::from(array::<4>(bytes)?)),
        3 => field(bytes).map(|_| None)?,
        4 => Some(IpAddr::from(array::<16>(bytes)?)),
        _ => return None,
    };
    let port = u16::from_be_bytes(array(bytes)?);
    Some(ip.map(|ip| SocketAddr::new(ip, port)))
}

fn field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::from(*bytes.split_off_first()?);
    bytes.split_off(..length)
}

fn array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn expect(bytes: &mut &[u8], start: &[u8]) -> Option<()> {
    bytes.strip_prefix(start).map(|rest| *bytes = rest)
}
