//! Tells an operator whether the bridge serves, who has got in, and how the month is going.
//!
//! It has no time, address or exact count of any client, since a quiet bridge's would be one person's.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use crate::pt::counts::Statement;
use crate::pt::report::BRIDGE;
use crate::pt::running::{Run, is_running};
use crate::setup::config_file::has_running_tor;
use crate::setup::listeners::doubt_about;
use crate::setup::own_line::own_line;
use crate::setup::totals::find_bridges;

/// Whether a bridge takes clients, or else why not. The number is the exit status of `status`.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Service {
    Serving = 0,
    TransportNotRunning = 5,
    /// The transport cannot hand its clients to tor.
    TorUnreachable = 6,
    LimitReached = 7,
    Unknown = 9,
}

/// All that `status` found of a bridge.
#[derive(Serialize)]
pub struct BridgeStatus {
    pub serving: bool,
    pub verdict: Service,
    /// A sentence, with what to do.
    pub reason: String,
    pub listening: Vec<SocketAddr>,
    /// The address in its lines, if that is known.
    pub address: Option<SocketAddr>,
    /// Whether a client or a `check` has come from another machine since the transport started.
    pub was_reached: bool,
    /// `None` if it has never run.
    pub counts: Option<Statement>,
    pub notes: Vec<String>,
}

impl BridgeStatus {
    /// `data` is the folder of the bridge's tor, or the transport's own.
    pub(super) fn of(data: &Path) -> Result<Self> {
        let state = find_bridges(data).pop();
        let has_run = state.is_some();
        let state = state.unwrap_or_else(|| data.join("pt_state"));
        let answer = BRIDGE.ask(&state);
        let said = answer.as_ref().ok().and_then(Option::as_ref);
        let counts = has_run.then(|| Statement::of(&state, said)).transpose()?;
        let is_spent = |it: &Statement| it.month.is_spent() || it.day.is_spent();
        let tor_has_stopped = data.join("lock").exists() && !has_running_tor(data);
        let (verdict, reason) = match &answer {
            Err(error) => (Service::Unknown, format!("{error:#}. For the system's tor, use sudo.")),
            Ok(None) if is_running(&state) => (
                Service::Unknown,
                "the transport runs, but does not answer. Its log may say why.".into(),
            ),
            Ok(None) if has_running_tor(data) => {
                (Service::TransportNotRunning, NO_TRANSPORT.into())
            }
            Ok(None) => (
                Service::TransportNotRunning,
                format!("tor is not running with the data folder {}. Start it.", data.display()),
            ),
            Ok(Some(_)) if tor_has_stopped => (
                Service::TorUnreachable,
                "the transport runs, but its tor does not. Start it.".into(),
            ),
            Ok(Some(answer)) => match &answer.tor_failure {
                Some(failure) => (
                    Service::TorUnreachable,
                    format!("the latest client could not be handed to tor: {failure}."),
                ),
                None if counts.as_ref().is_some_and(is_spent) => {
                    (Service::LimitReached, SPENT.into())
                }
                None => (Service::Serving, "the bridge takes clients.".into()),
            },
        };
        let address = own_line(data, &state, None).ok().map(|line| line.address);
        let doubt =
            address.filter(|_| said.is_some()).and_then(|address| doubt_about(address, &state));
        let mut notes = Vec::from_iter(doubt.map(|doubt| format!("warning: {doubt}.")));
        let unsaved = said.and_then(|answer| answer.books.save_failure.as_ref());
        notes.extend(unsaved.map(|cause| {
            format!("warning: {cause}, so a restart would forget part of the counts.")
        }));
        let run = Run::latest(&state).ok().flatten().filter(|_| said.is_some());
        Ok(Self {
            serving: verdict == Service::Serving,
            verdict,
            reason,
            listening: run.map(|run| run.listening).unwrap_or_default(),
            address,
            was_reached: said.is_some_and(|answer| answer.was_reached),
            counts,
            notes,
        })
    }
}

const NO_TRANSPORT: &str = "tor runs without the transport. After `atamaraw setup bridge`, restart it. If \
                            you have, its log says why, after \"Managed proxy\".";
const SPENT: &str = "a limit on its bytes is reached, so clients are refused. `atamaraw bridge-limits` raises it at once.";
