//! One headless Firefox with a profile of its own.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::marionette::{Marionette, Refusal};
use crate::measure::interrupt;
use crate::measure::load::method::Method;
use crate::measure::load::url::Url;
use crate::measure::system::private_folder;

pub struct Firefox {
    marionette: Marionette,
    timeout: Duration,
    _process: Process,
}

/// The page's own account of its load. Times are in milliseconds.
#[derive(Deserialize)]
pub struct Navigation {
    pub status: u16,
    pub first_byte: f64,
    pub loaded: f64,
    pub resources: u64,
}

struct Process {
    child: Child,
    home: TempDir,
}

impl Firefox {
    pub fn start(program: &Path, proxy_port: u16, method: &Method) -> Result<Self> {
        let mut process = Process::start(program, proxy_port)?;
        let mut marionette = Marionette::connect(process.port()?, method.timeout + PATIENCE)?;
        let script = method.timeout + PATIENCE / 2;
        let timeouts =
            json!({ "pageLoad": method.timeout.as_millis(), "script": script.as_millis() });
        let capabilities = json!({ "timeouts": timeouts, "unhandledPromptBehavior": "dismiss" });
        marionette.call("WebDriver:NewSession", capabilities)?;
        let mut firefox = Self { marionette, timeout: method.timeout, _process: process };
        firefox.run_privileged(HIDE_TOOLBARS, json!([]))?;
        for root in &method.trust.extra {
            firefox.run_privileged(TRUST, json!([STANDARD.encode(root)]))?;
        }
        Ok(firefox)
    }

    /// Returns after the load event, or after the last answer to a recorded page on the test bed.
    pub fn navigate(&mut self, url: &Url) -> Result<Navigation> {
        if let Err(error) = self.marionette.call("WebDriver:Navigate", json!({ "url": url })) {
            let Refusal { kind, message } = error.downcast()?;
            // An error page's address holds the cause, and then the URL.
            let cause = message.split_once("?e=").and_then(|(_, rest)| rest.split('&').next());
            match (kind.as_str(), cause) {
                ("timeout", _) => bail!("timed out after {:?}", self.timeout),
                (_, Some(cause)) => bail!("the browser showed its error page {cause}"),
                _ => bail!("the browser failed: {kind} {message}"),
            }
        }
        let script = json!({ "script": NAVIGATION, "args": [self.timeout.as_millis()] });
        let navigation = self.marionette.call("WebDriver:ExecuteScript", script)?;
        ensure!(navigation != "late", "timed out after {:?}", self.timeout);
        serde_json::from_value(navigation).context("the browser showed no page")
    }

    /// Leaves the page, and drops every cache, cookie and connection.
    pub fn forget(&mut self) -> Result<()> {
        self.marionette.call("WebDriver:Navigate", json!({ "url": "about:blank" }))?;
        self.run_privileged(FORGET, json!([]))
    }

    fn run_privileged(&mut self, script: &str, arguments: Value) -> Result<()> {
        self.marionette.call("Marionette:SetContext", json!({ "value": "chrome" }))?;
        let script = json!({ "script": script, "args": arguments });
        self.marionette.call("WebDriver:ExecuteScript", script)?;
        self.marionette.call("Marionette:SetContext", json!({ "value": "content" })).map(drop)
    }
}

impl Process {
    fn start(program: &Path, proxy_port: u16) -> Result<Self> {
        let home = private_folder("firefox")?;
        let port = format!("user_pref(\"network.proxy.socks_port\", {proxy_port});\n");
        fs::write(home.path().join("user.js"), port + include_str!("preferences.js"))?;
        let log = File::create(home.path().join("log"))?;
        let mut command = Command::new(program);
        command.args(["--headless", "--marionette", "--no-remote", "--profile"]).arg(home.path());
        command.env("HOME", home.path()).env("TMPDIR", home.path()).envs(ENVIRONMENT);
        command.stdin(Stdio::null()).stderr(log.try_clone()?).stdout(log);
        Ok(Self { child: command.spawn()?, home })
    }

    fn port(&mut self) -> Result<u16> {
        let read = |file| fs::read_to_string(self.home.path().join(file)).unwrap_or_default();
        let port = interrupt::poll(PATIENCE, || {
            if let Some(status) = self.child.try_wait()? {
                bail!("it ended with {status}: {}", read("log").trim());
            }
            Ok(read("MarionetteActivePort").trim().parse().ok())
        });
        port?.context("it did not open its remote control")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

const PATIENCE: Duration = Duration::from_secs(180);
const ENVIRONMENT: [(&str, &str); 3] = [
    ("MOZ_CRASHREPORTER_DISABLE", "1"),
    ("MOZ_REMOTE_ALLOW_SYSTEM_ACCESS", "1"),
    // Without it, a release ignores the preference that turns its remote settings off.
    ("MOZ_REMOTE_SETTINGS_DEVTOOLS", "1"),
];
/// Even headless, Firefox draws their animations throughout a load.
const HIDE_TOOLBARS: &str =
    "document.getElementById('navigator-toolbox')?.style.setProperty('display', 'none');";
const TRUST: &str = "Cc['@mozilla.org/security/x509certdb;1'].getService(Ci.nsIX509CertDB)
    .addCertFromBase64(arguments[0], 'C,,');";
const FORGET: &str = "Services.obs.notifyObservers(null, 'net:cancel-all-connections');
    return new Promise(done => Services.clearData.deleteData(Ci.nsIClearDataService.CLEAR_ALL, done));";
const NAVIGATION: &str = "const [page] = performance.getEntriesByType('navigation');
    if (!page || !location.protocol.startsWith('http')) return null;
    const account = loaded => ({
        status: page.responseStatus,
        first_byte: page.responseStart,
        loaded,
        resources: performance.getEntriesByType('resource').length,
    });
    const recorded = location.hostname.endsWith('.test') && window.atamarawLoaded;
    if (!recorded) return account(page.loadEventStart || performance.now());
    return new Promise((done, fail) => {
        recorded.then(loaded => done(account(loaded)), fail);
        setTimeout(() => done('late'), arguments[0] - performance.now());
    });";
