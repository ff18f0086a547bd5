//! Noise NKpsk0: one message each way, each the size of a frame.

use std::sync::{Mutex, PoisonError};

use snow::{Builder, HandshakeState};

use super::error::Error;
use super::frame::{Cipher, FRAME_LEN, TAG_LEN};
use super::keys::{BridgeKeys, Cert, KEY_LEN};
use super::refusal::Refusal;
use super::replay::{ReplayCache, Seen};

pub type Message = [u8; FRAME_LEN];

/// What a bridge will do for a client, as its reply states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The shortest interval between frames, in microseconds.
    pub min_interval: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { min_interval: 1_000 }
    }
}

/// The client's half of a handshake, waiting for the reply.
pub struct Greeting(HandshakeState);

impl Greeting {
    pub fn new(cert: &Cert, unix_time: u64) -> Result<(Self, Message), Error> {
        Self::with(cert, Payload { version: VERSION, number: unix_time, code: 0 })
    }

    /// Asks for the control of a measurement: a link with no defence.
    pub fn unshaped(cert: &Cert, unix_time: u64) -> Result<(Self, Message), Error> {
        Self::with(cert, Payload { version: VERSION, number: unix_time, code: UNSHAPED })
    }

    pub fn finish(mut self, reply: &Message) -> Result<(Cipher, Limits), Error> {
        let Payload { version, number: min_interval, code } = read(&mut self.0, reply)?;
        if version != VERSION {
            return Err(Error::OtherVersion(version));
        }
        if let Some(refusal) = Refusal::from_code(code) {
            return Err(Error::Refused(refusal));
        }
        Ok((Cipher::new(self.0.into_stateless_transport_mode()?), Limits { min_interval }))
    }

    fn with(cert: &Cert, payload: Payload) -> Result<(Self, Message), Error> {
        let mut noise =
            builder(cert.shared_key())?.remote_public_key(cert.public_key())?.build_initiator()?;
        let hello = write(&mut noise, payload)?;
        Ok((Self(noise), hello))
    }
}

/// The bridge's half of every handshake.
pub struct Acceptor {
    keys: BridgeKeys,
    limits: Limits,
    replays: Mutex<ReplayCache>,
}

impl Acceptor {
    pub fn new(keys: BridgeKeys, limits: Limits) -> Self {
        Self { keys, limits, replays: Mutex::new(ReplayCache::new(REPLAY_CAPACITY)) }
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Checks a client's message. On an error the bridge must send nothing.
    pub fn verify(&self, hello: &Message, unix_time: u64) -> Result<Caller, Error> {
        let mut noise = builder(self.keys.shared_key())?
            .local_private_key(self.keys.private_key())?
            .build_responder()?;
        let Payload { number: sent_at, code, .. } = read(&mut noise, hello)?;
        if sent_at.abs_diff(unix_time) > CLOCK_TOLERANCE {
            return Err(Error::WrongTime);
        }
        let seen = Seen { mark: hello.as_chunks().0[0], expires: sent_at + CLOCK_TOLERANCE };
        if !self.remember(seen, unix_time) {
            return Err(Error::Replay);
        }
        let wants_unshaped = code & UNSHAPED != 0;
        Ok(Caller { noise: Box::new(noise), limits: self.limits, seen, wants_unshaped })
    }

    /// Verifies and welcomes in one step.
    pub fn accept(&self, hello: &Message, unix_time: u64) -> Result<(Cipher, Message), Error> {
        self.verify(hello, unix_time)?.welcome()
    }

    /// Refuses this handshake from now on, and says whether it was new.
    pub fn remember(&self, seen: Seen, unix_time: u64) -> bool {
        self.replays.lock().unwrap_or_else(PoisonError::into_inner).admit(seen, unix_time)
    }
}

/// A client that has the bridge's cert, and waits for the reply.
pub struct Caller {
    noise: Box<HandshakeState>,
    limits: Limits,
    pub seen: Seen,
    pub wants_unshaped: bool,
}

impl Caller {
    pub fn welcome(mut self) -> Result<(Cipher, Message), Error> {
        let reply = self.reply(0)?;
        Ok((Cipher::new(self.noise.into_stateless_transport_mode()?), reply))
    }

    pub fn refuse(mut self, refusal: Refusal) -> Result<Message, Error> {
        self.reply(refusal.code())
    }

    /// A client offers the newest version that it speaks, and the reply names ours. So a newer
    /// client can fall back, or tell its user what is wrong.
    fn reply(&mut self, code: u8) -> Result<Message, Error> {
        write(&mut self.noise, Payload { version: VERSION, number: self.limits.min_interval, code })
    }
}

fn builder(shared_key: &[u8; KEY_LEN]) -> Result<Builder<'_>, Error> {
    Ok(Builder::new(PATTERN.parse()?).prologue(PROLOGUE)?.psk(0, shared_key)?)
}

/// The start of either message's payload. The rest is zeros that later versions may use.
struct Payload {
    version: u16,
    number: u64,
    code: u8,
}

fn write(noise: &mut HandshakeState, fields: Payload) -> Result<Message, Error> {
    let mut payload = [0; PAYLOAD_LEN];
    payload[..2].copy_from_slice(&fields.version.to_be_bytes());
    payload[2..10].copy_from_slice(&fields.number.to_be_bytes());
    payload[10] = fields.code;
    let mut message = [0; FRAME_LEN];
    noise.write_message(&payload, &mut message)?;
    Ok(message)
}

fn read(noise: &mut HandshakeState, message: &Message) -> Result<Payload, Error> {
    let mut payload = [0; PAYLOAD_LEN];
    noise.read_message(message, &mut payload).map_err(|_| Error::WrongKey)?;
    let [high, low, rest @ ..] = payload;
    Ok(Payload {
        version: u16::from_be_bytes([high, low]),
        number: u64::from_be_bytes(rest.as_chunks().0[0]),
        code: payload[10],
    })
}

const PATTERN: &str = "Noise_NKpsk0_25519_ChaChaPoly_BLAKE2s";
const PROLOGUE: &[u8] = b"atamaraw";
const VERSION: u16 = 1;
const UNSHAPED: u8 = 1;
const PAYLOAD_LEN: usize = FRAME_LEN - KEY_LEN - TAG_LEN;
/// In seconds.
const CLOCK_TOLERANCE: u64 = 2 * 60 * 60;
/// Eighteen handshakes a second for the longest time that one stays acceptable.
pub const REPLAY_CAPACITY: usize = 1 << 18;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::BODY_LEN;

    const NOW: u64 = 1_800_000_000;

    fn bridge() -> (Acceptor, Cert) {
        let keys = BridgeKeys::generate().unwrap();
        (Acceptor::new(keys.clone(), Limits { min_interval: 2500 }), keys.cert())
    }

    fn link() -> (Cipher, Cipher) {
        let (acceptor, cert) = bridge();
        let (greeting, hello) = Greeting::new(&cert, NOW).unwrap();
        let (bridge, reply) = acceptor.accept(&hello, NOW).unwrap();
        let (client, limits) = greeting.finish(&reply).unwrap();
        assert_eq!(limits.min_interval, 2500);
        (client, bridge)
    }

    #[test]
    fn only_the_next_unaltered_frame_opens() {
        let (mut client, mut bridge) = link();
        let frames = [1, 2, 3].map(|byte| {
            let mut frame = [0; FRAME_LEN];
            client.sealer.seal(&[byte; BODY_LEN], &mut frame).unwrap();
            frame
        });
        let mut body = [0; BODY_LEN];
        bridge.opener.open(&frames[0], &mut body).unwrap();
        assert_eq!(body, [1; BODY_LEN]);

        let mut flipped = frames[1];
        flipped[100] ^= 1;
        for bad in [frames[0], frames[2], flipped] {
            assert!(matches!(bridge.opener.open(&bad, &mut body), Err(Error::BadFrame)));
        }
        assert!(client.opener.open(&frames[0], &mut body).is_err(), "a reflected frame opened");
    }

    #[test]
    fn a_wrong_key_a_wrong_clock_and_a_replay_are_refused() {
        let (acceptor, cert) = bridge();
        let hello = |cert: &Cert, time| Greeting::new(cert, time).unwrap().1;
        assert!(matches!(acceptor.accept(&hello(&bridge().1, NOW), NOW), Err(Error::WrongKey)));
        for time in [NOW - 7201, NOW + 7201, u64::MAX] {
            assert!(matches!(acceptor.accept(&hello(&cert, time), NOW), Err(Error::WrongTime)));
        }
        let early = hello(&cert, NOW + 7200);
        assert!(acceptor.accept(&early, NOW).is_ok());
        assert!(acceptor.accept(&hello(&cert, NOW + 14_400), NOW + 14_400).is_ok());
        assert!(matches!(acceptor.accept(&early, NOW + 14_400), Err(Error::Replay)));
    }

    #[test]
    fn a_newer_client_is_told_the_bridges_version() {
        let (acceptor, cert) = bridge();
        let (mut greeting, hello) =
            Greeting::with(&cert, Payload { version: 9, number: NOW, code: 0 }).unwrap();
        let (_, reply) = acceptor.accept(&hello, NOW).unwrap();
        assert_eq!(read(&mut greeting.0, &reply).unwrap().version, VERSION);
    }

    #[test]
    fn a_refused_client_learns_why() {
        let (acceptor, cert) = bridge();
        for refusal in [Refusal::Full, Refusal::Spent, Refusal::Unshaped, Refusal::Other(200)] {
            let (greeting, hello) = Greeting::new(&cert, NOW).unwrap();
            let reply = acceptor.verify(&hello, NOW).unwrap().refuse(refusal).unwrap();
            assert!(matches!(greeting.finish(&reply), Err(Error::Refused(why)) if why == refusal));
        }
    }
}
