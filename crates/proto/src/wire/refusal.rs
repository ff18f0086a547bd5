//! Why a bridge turns away a client that has its cert.

use std::fmt;

use time::UtcDateTime;

/// A reason for turning a client away, as the handshake's reply gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// There is no room for another link.
    #[error("the bridge has as many connections as its operator allows; try again later")]
    Full,
    /// A limit on bytes is reached. A link that is already open is not told until when.
    #[error("the bridge has used up the bytes that its operator allows for {}", period(.0))]
    Spent(Option<Renewal>),
    /// The client asked for a link without a defence.
    #[error("the bridge's operator does not allow unshaped links (allow-unshaped=1)")]
    Unshaped,
    /// The client's records are out of range.
    #[error("the profile's slot or queue is outside what the bridge allows")]
    Records,
    /// The client is older than the bridge. It learns that from the version in the reply.
    #[error("the client speaks an older version of the protocol, and must be upgraded")]
    Version,
    /// The reply holds a code that this version does not know.
    #[error("the bridge refused the link, for a reason ({0}) that only a newer version can name")]
    Other(u8),
}

/// Which bytes are used up, and when there are more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Renewal {
    /// The limit that is reached.
    pub quota: Quota,
    /// When it starts again, in Unix time.
    pub at: u64,
}

/// One of a bridge's limits on bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quota {
    /// The whole bridge's month.
    Month = 1,
    /// The whole bridge's day.
    Day = 2,
    /// The month of the client's own line.
    Line = 3,
}

/// Prints a Unix time as a date and a minute.
pub struct Utc(pub u64);

impl Refusal {
    pub(super) fn code(self) -> u8 {
        match self {
            Self::Full => 1,
            Self::Spent(_) => 2,
            Self::Unshaped => 3,
            Self::Records => 4,
            Self::Version => 5,
            Self::Other(code) => code,
        }
    }

    pub(super) fn from_code(code: u8, renewal: Option<Renewal>) -> Option<Self> {
        match code {
            0 => None,
            1 => Some(Self::Full),
            2 => Some(Self::Spent(renewal)),
            3 => Some(Self::Unshaped),
            4 => Some(Self::Records),
            5 => Some(Self::Version),
            _ => Some(Self::Other(code)),
        }
    }
}

impl Renewal {
    pub(super) fn from_code(code: u8, at: u64) -> Option<Self> {
        let quotas = [Quota::Month, Quota::Day, Quota::Line];
        quotas.into_iter().find(|&quota| quota as u8 == code).map(|quota| Self { quota, at })
    }
}

impl fmt::Display for Utc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.try_into().map(UtcDateTime::from_unix_timestamp) {
            Ok(Ok(at)) => write!(f, "{} {:02}:{:02} UTC", at.date(), at.hour(), at.minute()),
            _ => f.write_str("an unknown date"),
        }
    }
}

fn period(renewal: &Option<Renewal>) -> String {
    let Some(Renewal { quota, at }) = *renewal else { return "this month or day".to_owned() };
    let period = match quota {
        Quota::Month => "this month",
        Quota::Day => "today",
        Quota::Line => "this month on this bridge line",
    };
    format!("{period}; there are more from {}", Utc(at))
}
