//! What an Extended ORPort says, against a plain reading of its specification.

use atamaraw_transport::pt::orport::negotiate;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::input::flip;
use super::stream::converse;

/// Where tor's hash belongs, the input holds its difference from the right one.
pub fn check(bytes: &[u8]) -> bool {
    let mut said = bytes.to_vec();
    let (methods, rest) = said.split_at_mut(bytes.iter().take_while(|&&byte| byte != 0).count());
    let mut proof = None;
    if let Some((hash, nonce)) = rest.get_mut(1..65).map(|reply| reply.split_at_mut(32)) {
        let is_genuine = hash == [0; 32] && methods.contains(&1);
        proof = is_genuine.then(|| keyed("client-to-server", nonce));
        flip(hash, &keyed("server-to-client", nonce));
    }
    let verdict = proof.as_ref().and_then(|_| rest[65..].strip_prefix(&[1]));
    let expected = verdict.and_then(after_okay).map(<[u8]>::to_vec);

    let client = "[::1]:9".parse().unwrap();
    let exchange = converse(&said, async |tor| negotiate(tor, &COOKIE, NONCE, client).await);
    // A port that does not know the cookie gets neither our hash nor the client's address.
    assert_eq!(exchange.written.get(33..65), proof.as_deref());
    assert!(proof.is_some() || exchange.written.len() <= 33);
    assert_eq!(exchange.outcome.ok().map(|()| exchange.unread), expected);
    expected.is_some()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let opening = |methods: &[u8]| [methods, &[0; 33], &[3; 32], &[1]].concat();
    vec![
        [&opening(&[1])[..], b"\x10\0\0\0"].concat(),
        [&opening(&[7, 1])[..], b"\x77\x77\0\x04\x10\x01\0\0\x10\0\0\x02okthe relay's bytes"]
            .concat(),
    ]
}

fn after_okay(mut replies: &[u8]) -> Option<&[u8]> {
    loop {
        let (&[high, low, long, short], rest) = replies.split_first_chunk()?;
        replies = rest.get(u16::from_be_bytes([long, short]).into()..)?;
        match [high, low] {
            [0x10, 0] => return Some(replies),
            [0x10, 1] => return None,
            _ => {}
        }
    }
}

fn keyed(direction: &str, tor_nonce: &[u8]) -> Vec<u8> {
    let label = format!("ExtORPort authentication {direction} hash");
    let mac = Hmac::<Sha256>::new_from_slice(&COOKIE).unwrap().chain_update(label);
    mac.chain_update(NONCE).chain_update(tor_nonce).finalize().into_bytes().to_vec()
}

const COOKIE: [u8; 32] = [1; 32];
const NONCE: [u8; 32] = [2; 32];
