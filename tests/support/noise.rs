//! The handshake in plain Noise, for standing in for a peer of another version.
//!
//! Both messages have had the same size and the same first fields in every version.

// Each test binary uses its own part of this file.
#![allow(dead_code, clippy::unwrap_used)]

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::*;
use snow::{Builder, HandshakeState};

/// A client's half of a handshake.
pub struct Caller(HandshakeState);

impl Caller {
    /// Sends the hello of a client of `version`, whose profile has single frames.
    pub fn greet(bridge: &mut TcpStream, cert: &str, version: u16, ephemeral: &[u8; 32]) -> Self {
        let cert = BASE64_URL_SAFE_NO_PAD.decode(cert).unwrap();
        let (public_key, shared_key) = cert.split_at(32);
        let noise = builder(shared_key).remote_public_key(public_key).unwrap();
        let mut noise =
            noise.fixed_ephemeral_key_for_testing_only(ephemeral).build_initiator().unwrap();
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        write(&mut noise, bridge, version, now);
        Self(noise)
    }

    /// The version and the code of refusal in the bridge's reply.
    pub fn read_reply(mut self, bridge: &mut TcpStream) -> (u16, u8) {
        read(&mut self.0, bridge)
    }
}

/// Welcomes a client as a bridge of `version` would, whose keys are made from `secret`. Returns the
/// version that the client offered.
pub fn welcome(client: &mut TcpStream, secret: &[u8; 64], version: u16) -> u16 {
    let (private_key, shared_key) = secret.split_at(32);
    let noise = builder(shared_key).local_private_key(private_key).unwrap();
    let mut noise = noise.build_responder().unwrap();
    let (offered, _) = read(&mut noise, client);
    // Versions 1 and 2 give their shortest interval here, in µs.
    write(&mut noise, client, version, 1000);
    offered
}

fn builder(shared_key: &[u8]) -> Builder<'_> {
    let noise = Builder::new("Noise_NKpsk0_25519_ChaChaPoly_BLAKE2s".parse().unwrap());
    noise.prologue(b"atamaraw").unwrap().psk(0, shared_key.try_into().unwrap()).unwrap()
}

fn write(noise: &mut HandshakeState, peer: &mut TcpStream, version: u16, number: u64) {
    let (mut payload, mut message) = ([0; PAYLOAD_LEN], [0; MESSAGE_LEN]);
    payload[..2].copy_from_slice(&version.to_be_bytes());
    payload[2..10].copy_from_slice(&number.to_be_bytes());
    assert_eq!(noise.write_message(&payload, &mut message).unwrap(), MESSAGE_LEN);
    peer.write_all(&message).unwrap();
}

fn read(noise: &mut HandshakeState, peer: &mut TcpStream) -> (u16, u8) {
    let (mut payload, mut message) = ([0; PAYLOAD_LEN], [0; MESSAGE_LEN]);
    peer.read_exact(&mut message).unwrap();
    noise.read_message(&message, &mut payload).unwrap();
    (u16::from_be_bytes([payload[0], payload[1]]), payload[10])
}

const MESSAGE_LEN: usize = 591;
const PAYLOAD_LEN: usize = 543;
