//! The handshake, Noise NKpsk0, with one message of a fixed size each way.
//!
//! Only a client that has the bridge's cert gets any answer. The messages have had the same size
//! and the same first fields in every version, so a peer of another version can be told to upgrade.

use std::num::NonZero;
use std::sync::{Mutex, PoisonError};

use bytes::{Buf, BufMut};
use snow::{Builder, HandshakeState};
use zeroize::Zeroizing;

use super::cipher::Cipher;
use super::error::Error;
use super::keys::{BridgeKeys, Cert, KEY_LEN, LinkSecret, TOKEN_LEN, Token};
use super::refusal::{Refusal, Renewal};
use super::replay::{ReplayCache, Seen};
use crate::plan::Records;
use crate::shaper::{Limits, TAG_LEN, Terms};

/// The version of the wire, and the only one that this release speaks.
pub const VERSION: u16 = 3;
/// The bytes of either message of the handshake.
pub const HANDSHAKE_LEN: usize = 591;

type Message = [u8; HANDSHAKE_LEN];

/// What a client asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offer {
    /// How the plan's frames are gathered.
    pub records: Records,
    /// Whether the link is to have no defence, as the control of a measurement.
    pub unshaped: bool,
}

impl Offer {
    /// The offer for a link that runs a plan with these records.
    pub fn shaped(records: Records) -> Self {
        Self { records, unshaped: false }
    }
}

/// The client's half of a handshake, waiting for the reply.
pub struct Greeting {
    noise: HandshakeState,
    offer: Offer,
}

impl Greeting {
    /// Begins a handshake, and returns the message to send.
    pub fn new(cert: &Cert, offer: Offer, unix_time: u64) -> Result<(Self, Message), Error> {
        Self::begin(cert, offer, None, unix_time)
    }

    /// The same for a new connection of the link with this secret. It looks like any other.
    pub fn resuming(
        cert: &Cert,
        offer: Offer,
        secret: LinkSecret,
        unix_time: u64,
    ) -> Result<(Self, Message), Error> {
        Self::begin(cert, offer, Some(secret), unix_time)
    }

    fn begin(
        cert: &Cert,
        offer: Offer,
        secret: Option<LinkSecret>,
        unix_time: u64,
    ) -> Result<(Self, Message), Error> {
        let mut noise =
            builder(cert.shared_key())?.remote_public_key(cert.public_key())?.build_initiator()?;
        let payload = Payload {
            version: VERSION,
            unix_time,
            code: if offer.unshaped { UNSHAPED } else { 0 },
            pair: [offer.records.slot, offer.records.queue.into()],
            tail: cert.token().map_or([0; TOKEN_LEN], |token| token.0),
            secret,
        };
        let hello = write(&mut noise, payload)?;
        Ok((Self { noise, offer }, hello))
    }

    /// Reads the bridge's reply, and returns the link's keys and terms.
    pub fn finish(mut self, reply: &Message) -> Result<(Cipher, Terms), Error> {
        let Payload { version, code, pair, tail, secret, .. } = read(&mut self.noise, reply)?;
        if version != VERSION {
            return Err(Error::OtherVersion(version));
        }
        let terms =
            Terms { records: self.offer.records, limits: Limits { bytes_per_second: pair } };
        let mut tail = &tail[..];
        let renewal = Renewal::from_code(tail.get_u8(), tail.get_u64());
        if let Some(refusal) = Refusal::from_code(code, renewal) {
            return Err(Error::Refused(refusal));
        }
        Ok((Cipher::new(self.noise.into_stateless_transport_mode()?, secret), terms))
    }
}

/// The bridge's half of every handshake.
pub struct Acceptor {
    keys: BridgeKeys,
    named_key: Zeroizing<[u8; KEY_LEN]>,
    limits: Limits,
    replays: Mutex<ReplayCache>,
}

impl Acceptor {
    /// An acceptor with these keys. A client is told these limits, unless its [`Caller`] is given others.
    pub fn new(keys: BridgeKeys, limits: Limits) -> Self {
        let replays = Mutex::new(ReplayCache::new(REPLAY_CAPACITY));
        Self { named_key: keys.named_key(), keys, limits, replays }
    }

    /// Checks the message of a client with the original line. On an error the bridge must send
    /// nothing.
    pub fn verify(&self, hello: &Message, unix_time: u64) -> Result<Caller, Error> {
        self.verify_among(hello, unix_time, false, |_| Some(())).map(|(caller, ())| caller)
    }

    /// The same for whichever line `find` knows. The work is the same for every line, and for any
    /// number of named lines above none.
    pub fn verify_among<Line>(
        &self,
        hello: &Message,
        unix_time: u64,
        has_named_lines: bool,
        find: impl FnOnce(Option<Token>) -> Option<Line>,
    ) -> Result<(Caller, Line), Error> {
        let original = self.open(hello, self.keys.shared_key());
        let named = has_named_lines.then(|| self.open(hello, &self.named_key));
        let (token, (noise, payload)) = match named {
            Some(Ok(named)) => (Some(Token(named.1.tail)), named),
            _ => (None, original?),
        };
        let line = find(token).ok_or(Error::UnknownLine)?;
        let Payload { version, unix_time: sent_at, code, pair: [slot, queue], secret, .. } =
            payload;
        if sent_at.abs_diff(unix_time) > CLOCK_TOLERANCE {
            return Err(Error::WrongTime);
        }
        let seen = Seen { mark: hello.as_chunks().0[0], expires: sent_at + CLOCK_TOLERANCE };
        if !self.remember(seen, unix_time) {
            return Err(Error::Replay);
        }
        let wants_unshaped = code & UNSHAPED != 0;
        let queue = queue.try_into().unwrap_or(u32::MAX);
        let terms = Terms { records: Records { slot, queue }, limits: self.limits };
        let noise = Box::new(noise);
        Ok((Caller { noise, version, terms, seen, wants_unshaped, resumes: secret }, line))
    }

    fn open(
        &self,
        hello: &Message,
        key: &[u8; KEY_LEN],
    ) -> Result<(HandshakeState, Payload), Error> {
        let mut noise =
            builder(key)?.local_private_key(self.keys.private_key())?.build_responder()?;
        read(&mut noise, hello).map(|payload| (noise, payload))
    }

    /// Verifies and welcomes in one step, to a link that cannot be resumed.
    pub fn accept(&self, hello: &Message, unix_time: u64) -> Result<(Cipher, Message), Error> {
        self.verify(hello, unix_time)?.welcome(None)
    }

    /// Refuses this handshake from now on, and says whether it was new.
    pub fn remember(&self, seen: Seen, unix_time: u64) -> bool {
        self.replays.lock().unwrap_or_else(PoisonError::into_inner).admit(seen, unix_time)
    }
}

/// A client that has the bridge's cert, and waits for the reply.
pub struct Caller {
    noise: Box<HandshakeState>,
    /// The newest version that it speaks.
    version: u16,
    /// What a welcome would agree to.
    pub terms: Terms,
    /// What the bridge remembers of this handshake, so as to refuse a recording of it.
    pub seen: Seen,
    /// Whether it asks for a link without a defence.
    pub wants_unshaped: bool,
    /// The link that it wants to resume. If the bridge has no such link, it must send nothing.
    pub resumes: Option<LinkSecret>,
}

impl Caller {
    /// Why no bridge could accept this client's offer.
    pub fn fault(&self) -> Option<Refusal> {
        if self.version < VERSION {
            return Some(Refusal::Version);
        }
        self.terms.records.validate().err().map(|_| Refusal::Records)
    }

    /// Accepts the client, and tells it any secret of its new link. Returns the link's keys, and the
    /// reply to send.
    pub fn welcome(mut self, secret: Option<LinkSecret>) -> Result<(Cipher, Message), Error> {
        self.fault().map_or(Ok(()), |refusal| Err(Error::Refused(refusal)))?;
        let reply = self.reply(None, secret)?;
        Ok((Cipher::new(self.noise.into_stateless_transport_mode()?, secret), reply))
    }

    /// Turns the client away, and returns the reply to send.
    pub fn refuse(mut self, refusal: Refusal) -> Result<Message, Error> {
        self.reply(Some(refusal), None)
    }

    fn reply(
        &mut self,
        refusal: Option<Refusal>,
        secret: Option<LinkSecret>,
    ) -> Result<Message, Error> {
        let (code, mut tail) = (refusal.map_or(0, Refusal::code), [0; TOKEN_LEN]);
        if let Some(Refusal::Spent(Some(renewal))) = refusal {
            let mut rest = &mut tail[..];
            rest.put_u8(renewal.quota as u8);
            rest.put_u64(renewal.at);
        }
        let pair = self.terms.limits.bytes_per_second;
        write(&mut self.noise, Payload { version: VERSION, unix_time: 0, code, pair, tail, secret })
    }
}

fn builder(shared_key: &[u8; KEY_LEN]) -> Result<Builder<'_>, Error> {
    Ok(Builder::new(PATTERN.parse()?).prologue(PROLOGUE)?.psk(0, shared_key)?)
}

/// The start of either message's payload. The rest is zeros that later versions may use.
#[derive(Default)]
struct Payload {
    version: u16,
    /// The client's time. A bridge sends zero.
    unix_time: u64,
    /// The client's flags, or the bridge's refusal.
    code: u8,
    /// The client's slot and queue, or the bridge's limits in bytes a second.
    pair: [u64; 2],
    /// A named line's token, or when a bridge has more bytes.
    tail: [u8; TOKEN_LEN],
    /// The link that the client resumes, or the new one that the bridge gives it.
    secret: Option<LinkSecret>,
}

fn write(noise: &mut HandshakeState, fields: Payload) -> Result<Message, Error> {
    let mut payload = [0; PAYLOAD_LEN];
    let mut rest = &mut payload[..];
    rest.put_u16(fields.version);
    rest.put_u64(fields.unix_time);
    rest.put_u8(fields.code);
    fields.pair.into_iter().for_each(|value| rest.put_u64(value));
    rest.put_slice(&fields.tail);
    rest.put_u128(fields.secret.map_or(0, |secret| secret.0.get()));
    let mut message = [0; HANDSHAKE_LEN];
    noise.write_message(&payload, &mut message)?;
    Ok(message)
}

fn read(noise: &mut HandshakeState, message: &Message) -> Result<Payload, Error> {
    let mut payload = [0; PAYLOAD_LEN];
    noise.read_message(message, &mut payload).map_err(|_| Error::WrongKey)?;
    let mut rest = &payload[..];
    let (version, unix_time, code) = (rest.get_u16(), rest.get_u64(), rest.get_u8());
    let (pair, tail) = ([rest.get_u64(), rest.get_u64()], rest.get_u128().to_be_bytes());
    let secret = NonZero::new(rest.get_u128()).map(LinkSecret);
    Ok(Payload { version, unix_time, code, pair, tail, secret })
}

const PATTERN: &str = "Noise_NKpsk0_25519_ChaChaPoly_BLAKE2s";
const PROLOGUE: &[u8] = b"atamaraw";
const UNSHAPED: u8 = 1;
const PAYLOAD_LEN: usize = HANDSHAKE_LEN - KEY_LEN - TAG_LEN;
/// How far the two ends' clocks may differ, in seconds.
const CLOCK_TOLERANCE: u64 = 2 * 60 * 60;
/// How many handshakes a bridge remembers: eighteen a second, for the longest time that one stays
/// acceptable.
pub const REPLAY_CAPACITY: usize = 1 << 18;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Quota;

    const BODY_LEN: usize = 100;
    const OFFER: Offer = Offer { records: Records::OF_ONE_FRAME, unshaped: false };

    const NOW: u64 = 1_800_000_000;
    const LIMITS: Limits = Limits { bytes_per_second: [7000, 9000] };

    fn bridge() -> (Acceptor, Cert) {
        let keys = BridgeKeys::generate().unwrap();
        (Acceptor::new(keys.clone(), LIMITS), keys.cert())
    }

    fn link() -> (Cipher, Cipher) {
        let (acceptor, cert) = bridge();
        let (greeting, hello) = Greeting::new(&cert, OFFER, NOW).unwrap();
        let (bridge, reply) = acceptor.accept(&hello, NOW).unwrap();
        let (client, terms) = greeting.finish(&reply).unwrap();
        assert_eq!(terms.limits, LIMITS);
        (client, bridge)
    }

    #[test]
    fn only_the_next_unaltered_frame_opens() {
        let (mut client, mut bridge) = link();
        let frames = [1, 2, 3].map(|byte| {
            let mut frame = [0; BODY_LEN + TAG_LEN];
            client.sealer.seal(&[byte; BODY_LEN], &mut frame).unwrap();
            frame
        });
        let mut body = [0; BODY_LEN];
        bridge.opener.open(&frames[0], &mut body).unwrap();
        assert_eq!(body, [1; BODY_LEN]);

        let mut flipped = frames[1];
        flipped[100] ^= 1;
        for bad in [frames[0], frames[2], flipped] {
            assert!(matches!(bridge.opener.open(&bad, &mut body), Err(Error::BadRecord)));
        }
        assert!(client.opener.open(&frames[0], &mut body).is_err(), "a reflected frame opened");
    }

    #[test]
    fn a_wrong_key_a_wrong_clock_and_a_replay_are_refused() {
        let (acceptor, cert) = bridge();
        let hello = |cert: &Cert, time| Greeting::new(cert, OFFER, time).unwrap().1;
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
    fn no_line_can_be_made_from_the_parts_of_another() {
        let keys = BridgeKeys::generate().unwrap();
        let acceptor = Acceptor::new(keys.clone(), LIMITS);
        let valid = [None, Some(keys.token(b"anna"))];
        let line_of = |shared_key: &[u8; KEY_LEN], tail| {
            let cert = keys.cert();
            let noise = builder(shared_key).unwrap().remote_public_key(cert.public_key());
            let payload = Payload { version: VERSION, unix_time: NOW, tail, ..Payload::default() };
            let hello = write(&mut noise.unwrap().build_initiator().unwrap(), payload).unwrap();
            let find = |token| valid.iter().position(|&line| line == token);
            acceptor.verify_among(&hello, NOW, true, find).ok().map(|(_, line)| line)
        };
        let (named, anna) = (keys.named_key(), keys.token(b"anna").0);
        assert_eq!(line_of(&named, anna), Some(1));
        assert_eq!(line_of(keys.shared_key(), anna), Some(0));
        assert_eq!(line_of(&named, [0; 16]), None);
        assert_eq!(line_of(&named, keys.token(b"revoked").0), None);
    }

    #[test]
    fn an_older_client_is_told_to_upgrade_and_a_newer_one_is_offered_our_version() {
        let (acceptor, cert) = bridge();
        for (version, code) in [(1, 5), (2, 5), (3, 0), (9, 0)] {
            let noise = builder(cert.shared_key()).unwrap().remote_public_key(cert.public_key());
            let mut noise = noise.unwrap().build_initiator().unwrap();
            let pair = [10_000, 256];
            let payload = Payload { version, unix_time: NOW, pair, ..Payload::default() };
            let caller = acceptor.verify(&write(&mut noise, payload).unwrap(), NOW).unwrap();
            let reply = match caller.fault() {
                Some(refusal) => caller.refuse(refusal).unwrap(),
                None => caller.welcome(None).unwrap().1,
            };
            let reply = read(&mut noise, &reply).unwrap();
            assert_eq!((reply.version, reply.code), (3, code));
        }
    }

    #[test]
    fn a_client_says_that_an_older_bridge_must_be_upgraded() {
        let (acceptor, cert) = bridge();
        for (version, code) in [(1, 0), (2, 0), (2, 4)] {
            let (greeting, hello) = Greeting::new(&cert, OFFER, NOW).unwrap();
            let mut caller = acceptor.verify(&hello, NOW).unwrap();
            let payload = Payload { version, unix_time: 1000, code, ..Payload::default() };
            let error = greeting.finish(&write(&mut caller.noise, payload).unwrap()).err().unwrap();
            assert!(matches!(error, Error::OtherVersion(named) if named == version));
            assert!(error.to_string().ends_with("upgrade the older end"));
        }
    }

    #[test]
    fn a_links_secret_reaches_the_client_and_comes_back_when_it_resumes() {
        let ((acceptor, cert), secret) = (bridge(), LinkSecret::generate().unwrap());
        let (greeting, hello) = Greeting::new(&cert, OFFER, NOW).unwrap();
        let caller = acceptor.verify(&hello, NOW).unwrap();
        assert!(caller.resumes.is_none());
        let (cipher, _) = greeting.finish(&caller.welcome(Some(secret)).unwrap().1).unwrap();
        assert!(cipher.secret == Some(secret) && secret != LinkSecret::generate().unwrap());

        let (_, hello) = Greeting::resuming(&cert, OFFER, secret, NOW).unwrap();
        assert!(acceptor.verify(&hello, NOW).unwrap().resumes == Some(secret));
        assert!(matches!(acceptor.verify(&hello, NOW), Err(Error::Replay)));
    }

    #[test]
    fn records_beyond_the_limits_are_refused() {
        let (acceptor, cert) = bridge();
        for (slot, queue) in [(999, 256), (u64::MAX, 256), (10_000, 0), (10_000, 1025)] {
            let offer = Offer::shaped(Records { slot, queue });
            let answer = acceptor.accept(&Greeting::new(&cert, offer, NOW).unwrap().1, NOW);
            assert!(matches!(answer, Err(Error::Refused(Refusal::Records))));
        }
    }

    #[test]
    fn a_refused_client_learns_why() {
        let (acceptor, cert) = bridge();
        let dated = Refusal::Spent(Some(Renewal { quota: Quota::Day, at: NOW }));
        assert!(dated.to_string().ends_with("today; there are more from 2027-01-15 08:00 UTC"));
        for refusal in [Refusal::Full, Refusal::Spent(None), dated, Refusal::Other(200)] {
            let (greeting, hello) = Greeting::new(&cert, OFFER, NOW).unwrap();
            let reply = acceptor.verify(&hello, NOW).unwrap().refuse(refusal).unwrap();
            assert!(matches!(greeting.finish(&reply), Err(Error::Refused(why)) if why == refusal));
        }
    }
}
