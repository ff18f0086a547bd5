//! Why a bridge turns away a client that has its cert.

/// As the handshake's reply gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the bridge has as many connections as its operator allows; try again later")]
    Full,
    #[error("the bridge has used up the bytes that its operator allows for this month")]
    Spent,
    #[error("the bridge's operator does not allow unshaped links (allow-unshaped=1)")]
    Unshaped,
    #[error("the profile's slot or queue is outside what the bridge allows")]
    Records,
    #[error("the bridge refused the link, for a reason ({0}) that only a newer version can name")]
    Other(u8),
}

impl Refusal {
    pub(super) fn code(self) -> u8 {
        match self {
            Self::Full => 1,
            Self::Spent => 2,
            Self::Unshaped => 3,
            Self::Records => 4,
            Self::Other(code) => code,
        }
    }

    pub(super) fn from_code(code: u8) -> Option<Self> {
        match code {
            0 => None,
            1 => Some(Self::Full),
            2 => Some(Self::Spent),
            3 => Some(Self::Unshaped),
            4 => Some(Self::Records),
            _ => Some(Self::Other(code)),
        }
    }
}
