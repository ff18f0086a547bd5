//! A bridge's long-term keys, and the part of them that goes in a bridge line.

use std::fmt;
use std::num::NonZero;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use snow::params::DHChoice;
use snow::resolvers::{CryptoResolver, DefaultResolver};
use zeroize::Zeroizing;

use super::error::Error;

/// An X25519 private key, then the key that the bridge shares with its clients.
#[derive(Clone)]
pub struct BridgeKeys(Zeroizing<[u8; 2 * KEY_LEN]>);

/// What a bridge line holds. Whoever has it can use the bridge.
#[derive(Clone, PartialEq, Eq)]
pub struct Cert {
    /// An X25519 public key, then a shared key.
    keys: Zeroizing<[u8; 2 * KEY_LEN]>,
    token: Option<Token>,
}

/// The secret that tells one named line from the others. The original line has none.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Token(pub(super) [u8; TOKEN_LEN]);

/// What a client must show to resume a link. The bridge draws one for each, and only the two ends
/// ever know it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct LinkSecret(pub(super) NonZero<u128>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertError {
    #[error("cert has {0} characters, not 86 or 107; copy the whole bridge line again")]
    Length(usize),
    #[error("cert is not URL-safe base64; copy the bridge line again")]
    Encoding,
}

impl BridgeKeys {
    /// Makes new keys from the system's randomness.
    pub fn generate() -> Result<Self, Error> {
        let mut bytes = Zeroizing::new([0; 2 * KEY_LEN]);
        getrandom::fill(&mut *bytes).map_err(|error| Error::Crypto(error.to_string()))?;
        Ok(Self(bytes))
    }

    /// Reads the private key and then the shared key, as a bridge stores them.
    pub fn from_bytes(bytes: &[u8; 2 * KEY_LEN]) -> Self {
        Self(Zeroizing::new(*bytes))
    }

    /// The private key and then the shared key, for storing.
    pub fn to_bytes(&self) -> Zeroizing<[u8; 2 * KEY_LEN]> {
        self.0.clone()
    }

    /// That of the original line.
    pub fn cert(&self) -> Cert {
        let mut curve =
            DefaultResolver.resolve_dh(&DHChoice::Curve25519).expect("snow is built with X25519");
        curve.set(self.private_key());
        let mut bytes = self.0.clone();
        bytes[..KEY_LEN].copy_from_slice(curve.pubkey());
        Cert { keys: bytes, token: None }
    }

    /// That of the named line with this salt. It reveals no other line's, and a salt is no secret.
    pub fn named_cert(&self, salt: &[u8]) -> Cert {
        let mut keys = self.cert().keys;
        keys[KEY_LEN..].copy_from_slice(&*self.named_key());
        Cert { keys, token: Some(self.token(salt)) }
    }

    /// The token in that cert.
    pub fn token(&self, salt: &[u8]) -> Token {
        Token(self.derive(b"atamaraw token", salt).as_chunks().0[0])
    }

    /// The shared key of all named lines.
    pub(super) fn named_key(&self) -> Zeroizing<[u8; KEY_LEN]> {
        self.derive(b"atamaraw named lines", &[])
    }

    fn derive(&self, label: &[u8], salt: &[u8]) -> Zeroizing<[u8; KEY_LEN]> {
        let hmac = Hmac::<Sha256>::new_from_slice(&*self.0).expect("HMAC takes any key");
        Zeroizing::new(hmac.chain_update(label).chain_update(salt).finalize().into_bytes().into())
    }

    pub(super) fn private_key(&self) -> &[u8; KEY_LEN] {
        &self.0.as_chunks().0[0]
    }

    pub(super) fn shared_key(&self) -> &[u8; KEY_LEN] {
        &self.0.as_chunks().0[1]
    }
}

impl fmt::Debug for BridgeKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("BridgeKeys(..)")
    }
}

impl Cert {
    pub(super) fn public_key(&self) -> &[u8; KEY_LEN] {
        &self.keys.as_chunks().0[0]
    }

    pub(super) fn shared_key(&self) -> &[u8; KEY_LEN] {
        &self.keys.as_chunks().0[1]
    }

    pub(super) fn token(&self) -> Option<Token> {
        self.token
    }
}

impl LinkSecret {
    /// Draws a secret from the system's randomness.
    pub fn generate() -> Result<Self, Error> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|error| Error::Crypto(error.to_string()))?;
        // On the wire, zeros stand for no secret.
        Ok(Self(NonZero::new(u128::from_be_bytes(bytes)).unwrap_or(NonZero::<u128>::MAX)))
    }
}

impl FromStr for Cert {
    type Err = CertError;

    fn from_str(text: &str) -> Result<Self, CertError> {
        let characters = text.chars().count();
        if !CERT_CHARACTERS.contains(&characters) {
            return Err(CertError::Length(characters));
        }
        let bytes = Zeroizing::new(URL_SAFE_NO_PAD.decode(text).map_err(|_| CertError::Encoding)?);
        let (keys, token) = bytes.split_first_chunk().ok_or(CertError::Encoding)?;
        Ok(Self { keys: Zeroizing::new(*keys), token: token.try_into().ok().map(Token) })
    }
}

impl fmt::Display for Cert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let token = self.token.as_ref().map_or(&[][..], |token| &token.0);
        f.write_str(&URL_SAFE_NO_PAD.encode(Zeroizing::new([&self.keys[..], token].concat())))
    }
}

impl fmt::Debug for Cert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Cert(..)")
    }
}

pub(super) const KEY_LEN: usize = 32;
pub(super) const TOKEN_LEN: usize = 16;
/// Of the original line, and of a named one.
const CERT_CHARACTERS: [usize; 2] = [86, 107];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cert_round_trips_and_holds_no_private_key() {
        let keys = BridgeKeys::generate().unwrap();
        let cert: Cert = keys.cert().to_string().parse().unwrap();
        assert_eq!(cert, keys.cert());
        assert_ne!(cert.public_key(), keys.private_key());
    }

    /// The value is from Python's `hmac`. If it changed, every named line would stop working.
    #[test]
    fn a_named_cert_follows_from_the_keys_and_its_salt_for_good() {
        let keys = BridgeKeys::from_bytes(&[7; 64]);
        let cert = keys.named_cert(&[1; 16]);
        assert_eq!(cert.to_string().parse(), Ok(cert.clone()));
        let secrets = [&cert.shared_key()[..], &cert.token.unwrap().0].concat();
        assert_eq!(
            URL_SAFE_NO_PAD.encode(secrets),
            "FOVj-7at-MvWMJ0qNu05s4sB2LNZUqSe5g2tGjsz7M-gGoJzzp_X68GIb8fR56-j"
        );
    }

    #[test]
    fn a_damaged_cert_names_the_damage() {
        assert_eq!("abc".parse::<Cert>(), Err(CertError::Length(3)));
        assert_eq!("+".repeat(86).parse::<Cert>(), Err(CertError::Encoding));
    }
}
