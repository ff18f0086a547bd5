//! A bridge's long-term keys, and the part of them that goes in a bridge line.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use snow::params::DHChoice;
use snow::resolvers::{CryptoResolver, DefaultResolver};
use zeroize::Zeroizing;

use super::error::Error;

/// An X25519 private key, then the key that the bridge shares with its clients.
#[derive(Clone)]
pub struct BridgeKeys(Zeroizing<[u8; 2 * KEY_LEN]>);

/// An X25519 public key, then the shared key. Whoever holds it can use the bridge.
#[derive(Clone, PartialEq, Eq)]
pub struct Cert(Zeroizing<[u8; 2 * KEY_LEN]>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertError {
    #[error("cert has {0} characters, not 86; copy the whole bridge line again")]
    Length(usize),
    #[error("cert is not URL-safe base64; copy the bridge line again")]
    Encoding,
}

impl BridgeKeys {
    pub fn generate() -> Result<Self, Error> {
        let mut bytes = Zeroizing::new([0; 2 * KEY_LEN]);
        getrandom::fill(&mut *bytes).map_err(|error| Error::Crypto(error.to_string()))?;
        Ok(Self(bytes))
    }

    pub fn from_bytes(bytes: &[u8; 2 * KEY_LEN]) -> Self {
        Self(Zeroizing::new(*bytes))
    }

    pub fn to_bytes(&self) -> Zeroizing<[u8; 2 * KEY_LEN]> {
        self.0.clone()
    }

    pub fn cert(&self) -> Cert {
        let mut curve =
            DefaultResolver.resolve_dh(&DHChoice::Curve25519).expect("snow is built with X25519");
        curve.set(self.private_key());
        let mut bytes = self.0.clone();
        bytes[..KEY_LEN].copy_from_slice(curve.pubkey());
        Cert(bytes)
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
        &self.0.as_chunks().0[0]
    }

    pub(super) fn shared_key(&self) -> &[u8; KEY_LEN] {
        &self.0.as_chunks().0[1]
    }
}

impl FromStr for Cert {
    type Err = CertError;

    fn from_str(text: &str) -> Result<Self, CertError> {
        let characters = text.chars().count();
        if characters != CERT_CHARACTERS {
            return Err(CertError::Length(characters));
        }
        let bytes = Zeroizing::new(URL_SAFE_NO_PAD.decode(text).map_err(|_| CertError::Encoding)?);
        let bytes = bytes.as_slice().try_into().map_err(|_| CertError::Encoding)?;
        Ok(Self(Zeroizing::new(bytes)))
    }
}

impl fmt::Display for Cert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&URL_SAFE_NO_PAD.encode(self.0.as_slice()))
    }
}

impl fmt::Debug for Cert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Cert(..)")
    }
}

pub(super) const KEY_LEN: usize = 32;
const CERT_CHARACTERS: usize = 86;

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

    #[test]
    fn a_damaged_cert_names_the_damage() {
        assert_eq!("abc".parse::<Cert>(), Err(CertError::Length(3)));
        assert_eq!("+".repeat(86).parse::<Cert>(), Err(CertError::Encoding));
    }
}
