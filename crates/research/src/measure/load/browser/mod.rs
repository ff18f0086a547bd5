//! Loads whole pages in Firefox, each as if it were the first.

mod firefox;
mod gate;
mod marionette;

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};

use self::firefox::Firefox;
use self::gate::Gate;
use super::method::Method;
use super::outcome::{Load, check_status};
use super::url::Url;
use crate::measure::route::Route;
use crate::measure::{interrupt, system, tasks};

/// A Firefox that is started afresh when it must be.
pub struct Browser {
    /// `None` after a failed load, which may have left it in any state.
    firefox: Option<Firefox>,
    program: PathBuf,
    method: Method,
    proxy: TcpListener,
}

impl Browser {
    /// Looks on `PATH`.
    pub fn find() -> Result<PathBuf> {
        system::find_on_path(&["firefox-esr", "firefox"])
            .context("Firefox is not on PATH; install firefox-esr, or name it with --firefox")
    }

    /// Starts nothing yet.
    pub fn new(program: &Path, method: &Method) -> Result<Self> {
        let (program, method) = (program.to_owned(), method.clone());
        Ok(Self { firefox: None, program, method, proxy: tasks::listen()? })
    }

    /// Call it before each visit.
    pub fn prepare(&mut self) -> Result<()> {
        if self.firefox.as_mut().is_none_or(|firefox| firefox.forget().is_err()) {
            self.firefox = None;
            interrupt::check()?;
            let firefox =
                Firefox::start(&self.program, self.proxy.local_addr()?.port(), &self.method);
            let context = || format!("cannot start the browser {}", self.program.display());
            self.firefox = Some(firefox.with_context(context)?);
        }
        Ok(())
    }

    /// Loads one page through `route`.
    pub fn visit(&mut self, route: Route, url: &Url) -> Result<Load> {
        let mut firefox = self.firefox.take().context("the browser was not prepared")?;
        let gate = Gate::open(&self.proxy, route)?;
        let (mut load, started) = (Load::new(url), Instant::now());
        let navigation = firefox.navigate(url);
        load.seconds = started.elapsed().as_secs_f64();
        interrupt::sleep(if navigation.is_ok() { self.method.linger } else { Duration::ZERO })?;
        let tally = gate.tally();
        drop(gate);

        let outcome = match (navigation, tally.connect_seconds, tally.failures.first()) {
            (Ok(page), ..) => {
                self.firefox = Some(firefox);
                load.status = Some(page.status);
                load.first_byte_seconds = Some(page.first_byte / 1e3);
                load.seconds = page.loaded / 1e3;
                load.resources = Some(page.resources);
                check_status(page.status)
            }
            // The browser knows only that its proxy declined.
            (Err(_), None, Some(cause)) => Err(anyhow!("{cause}")),
            (Err(error), ..) => Err(error),
        };
        if let Err(error) = outcome {
            load.fail(&error);
        }
        Ok(Load {
            bytes: tally.received,
            connect_seconds: tally.connect_seconds,
            failed_streams: Some(tally.failures.len() as u64),
            circuit: tally.circuit,
            ..load
        })
    }
}
