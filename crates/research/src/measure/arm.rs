//! One of the ways into Tor that a survey compares.

use std::env;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use atamaraw_proto::plan::Plan;

use super::access::{Access, BeforeLoad, Subject};
use super::baseline::Baseline;
use super::jobs::each_at_once;
use super::route::Route;
use super::tor::{Tor, exec};
use super::wiring::{Line, Watch};

/// A Tor client under one profile, ready to carry loads.
pub struct Arm {
    /// `None` for a tor that was running already.
    pub profile: Option<String>,
    pub route: Route,
    pub bootstrap_seconds: Option<f64>,
    pub watch: Option<Watch>,
    /// That of the watched link, unless it is the control's.
    pub plan: Option<Arc<Plan>>,
    pub before_load: Option<BeforeLoad>,
    _tor: Option<Tor>,
}

/// Which Tor client an arm starts. Either launches this program as its transport.
#[derive(Clone, Copy)]
pub enum Host {
    Tor,
    #[cfg(feature = "arti")]
    Arti,
}

impl Arm {
    /// Uses a tor that someone else started, through its SOCKS port.
    pub fn running(proxy: SocketAddr) -> Self {
        let route = Route::socks(proxy);
        Self {
            profile: None,
            route,
            bootstrap_seconds: None,
            watch: None,
            plan: None,
            before_load: None,
            _tor: None,
        }
    }

    /// Starts a client for each subject, and returns when all have bootstrapped.
    pub fn start_all(access: &Access, subjects: &[Subject], host: Host) -> Result<Vec<Self>> {
        let start = |subject: &Subject| {
            let context = || format!("cannot start a Tor client for {}", subject.name);
            Self::start(access, subject, host).with_context(context)
        };
        each_at_once(subjects, start).into_iter().collect()
    }

    /// Starts the baseline's tor, and returns when it has bootstrapped.
    pub fn of_baseline(access: &Access, baseline: &Baseline) -> Result<Self> {
        let (started, name) = (Instant::now(), &baseline.name);
        let (tor, route) = access
            .start_baseline(baseline)
            .with_context(|| format!("cannot start the baseline, {name}"))?;
        Ok(Self {
            profile: Some(name.clone()),
            route,
            bootstrap_seconds: Some(started.elapsed().as_secs_f64()),
            watch: None,
            plan: None,
            before_load: None,
            _tor: Some(tor),
        })
    }

    fn start(access: &Access, subject: &Subject, host: Host) -> Result<Self> {
        let watch = Watch::start(access.bridge.address, Line::default(), subject.pace)?;
        let (program, started) = (env::current_exe()?, Instant::now());
        let (_tor, route) = match host {
            Host::Tor => {
                let transport = exec(&program, &subject.arguments)?;
                let (tor, route) = access.start_tor(watch.address(), &transport)?;
                (Some(tor), route)
            }
            #[cfg(feature = "arti")]
            Host::Arti => {
                let line = access.line(watch.address());
                let arti = super::route::Arti::start(
                    &access.directory,
                    &line,
                    &program,
                    &subject.arguments,
                    super::access::BOOTSTRAP_TIMEOUT,
                );
                (None, Route::Arti(arti?))
            }
        };
        Ok(Self {
            profile: Some(subject.name.clone()),
            route,
            bootstrap_seconds: Some(started.elapsed().as_secs_f64()),
            watch: Some(watch),
            plan: subject.plan.clone(),
            before_load: access.before_load.clone(),
            _tor,
        })
    }
}
