//! What became of one load.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::url::Url;
use crate::measure::route::Hop;

/// Times count from the load's start. A load that failed has those that it got to.
#[derive(Clone, Debug, Serialize)]
pub struct Load {
    pub url: Url,
    pub ok: bool,
    pub error: Option<String>,
    pub status: Option<u16>,
    /// Of a fetch's body, or all that the browser's streams received.
    pub bytes: u64,
    pub connect_seconds: Option<f64>,
    pub first_byte_seconds: Option<f64>,
    /// To the last byte, the browser's load event, or the failure.
    pub seconds: f64,
    /// What the browser fetched besides the page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<u64>,
    /// Connections that the browser wanted and did not get.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_streams: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub circuit: Option<Vec<Hop>>,
}

impl Load {
    /// A load that has only begun.
    pub fn new(url: &Url) -> Self {
        Self {
            url: url.clone(),
            ok: true,
            error: None,
            status: None,
            bytes: 0,
            connect_seconds: None,
            first_byte_seconds: None,
            seconds: 0.0,
            resources: None,
            failed_streams: None,
            circuit: None,
        }
    }

    /// The first cause stands. Servers have a say in its text, so it is kept short and on one line.
    pub fn fail(&mut self, error: &anyhow::Error) {
        let cause = format!("{error:#}").replace(char::is_control, " ");
        self.error.get_or_insert(cause.chars().take(400).collect());
        self.ok = false;
    }
}

pub fn check_status(status: u16) -> Result<()> {
    ensure!((200..300).contains(&status), "the server answered with status {status}");
    Ok(())
}
