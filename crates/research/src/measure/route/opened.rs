//! A stream through Tor, and the circuit that carries it.

use std::net::SocketAddr;

use serde::Serialize;
use tokio::io::{AsyncRead, AsyncWrite};

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

pub struct Opened {
    pub stream: Box<dyn Stream>,
    /// From the bridge to the exit. Only arti tells.
    pub circuit: Option<Vec<Hop>>,
}

/// Says nothing of the bridge, which is a secret.
#[derive(Clone, Debug, Serialize)]
pub struct Hop {
    pub fingerprint: Option<String>,
    pub address: Option<SocketAddr>,
}
