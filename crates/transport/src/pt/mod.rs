//! Runs the program as a pluggable transport: a client or a bridge that tor has started.
//!
//! tor configures a transport through environment variables (`env`), and reads its answers from
//! stdout (`output`, `log`). [`run`] holds that conversation, starts the end that tor asked for,
//! and waits until tor ends the process. [`standalone`] runs a bridge without tor as its parent.
//!
//! - A client (`client`) takes tor's connections by [`socks`], and reaches bridges through a
//!   [`Dialer`], directly or by a [`proxy`].
//! - A bridge (`bridge`) accepts links, and hands what they carry to tor's [`orport`]. Its state
//!   folder holds its keys (`state`), its [`lines`], its [`limits`] and its [`handshakes`].
//! - Both keep their [`counts`] of traffic so that no page shows in them, and answer a command's
//!   [`inquiry`] with a [`report`].
//!
//! The defence itself is in [`crate::link`]. Nothing here decides when a frame is sent.

pub mod args;
mod bridge;
mod client;
pub mod counts;
mod dial;
mod env;
pub mod handshakes;
mod health;
pub mod inquiry;
mod json_file;
pub mod limits;
pub mod lines;
mod listen;
mod log;
pub mod orport;
mod output;
pub mod proxy;
pub mod report;
mod revocations;
pub mod running;
pub mod socks;
pub mod standalone;
mod state;
mod stream;
mod throttle;

use std::net::{IpAddr, SocketAddr};
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;
use std::{future, io, thread};

use anyhow::{Context, Result, anyhow};
use tokio::runtime::Runtime;
use tokio::sync::oneshot;

pub use self::bridge::{BridgeConfig, STOP_SECONDS};
pub use self::client::ClientOptions;
use self::counts::keeper::Keeper;
use self::counts::metrics;
pub use self::dial::{Dialer, within};
use self::env::ManagedRole;
use self::output::{Output, OutputLine};
use self::proxy::Proxy;
pub(crate) use self::state::KEY_FILE;
pub use self::stream::Stream;
use crate::link;
use crate::platform::{self, Stop};

/// What the command line tells a managed transport.
pub struct ManagedOptions {
    pub client: ClientOptions,
    /// Leaves addresses in the log, and adds debugging lines.
    pub unsafe_logging: bool,
    pub bridge: BridgeOptions,
    /// Why the command line did not parse. tor shows it only if it arrives by the protocol.
    pub usage_error: Option<String>,
}

/// The options that only a bridge takes.
#[derive(Default)]
pub struct BridgeOptions {
    pub metrics: Option<metrics::Address>,
    /// The addresses to listen on beside the one that tor names.
    pub addresses: Vec<SocketAddr>,
    /// tor has a proxy for its own connections, and does not tell a bridge so.
    pub tor_has_proxy: bool,
    /// Where clients reach the bridge, which `bridge-line` then need not be told.
    pub public_ip: Option<IpAddr>,
}

/// Whether tor or arti started this process as a transport.
pub fn is_managed() -> bool {
    env::offered_versions().is_some()
}

/// Runs as a managed client or bridge until tor ends the process.
pub fn run(options: ManagedOptions) -> ExitCode {
    let Some(output) = Output::start() else {
        return ExitCode::FAILURE;
    };
    log::install(output.clone(), options.unsafe_logging);
    let code = converse(options, &output);
    output.flush();
    code
}

fn converse(options: ManagedOptions, output: &Output) -> ExitCode {
    if !env::offered_versions().is_some_and(|offer| offer.split(',').any(|v| v.trim() == "1")) {
        output.send(OutputLine::VersionError);
        return ExitCode::FAILURE;
    }
    output.send(OutputLine::Version);
    output.send(OutputLine::Status);

    // Some versions of tor abort if their transport dies before its last line.
    let launched = panic::catch_unwind(AssertUnwindSafe(|| launch(options, output)))
        .unwrap_or_else(|_| Err(anyhow!("a bug stopped the start-up").into()));
    match launched {
        Ok(transport) => transport.wait(),
        Err(refusal) => {
            refusal.report(output);
            ExitCode::FAILURE
        }
    }
}

/// Takes the protocol from just after `VERSION` to its `DONE` line.
fn launch(options: ManagedOptions, output: &Output) -> Result<Launched, Refusal> {
    if let Some(error) = options.usage_error {
        return Err(anyhow!("bad command line: {error}").into());
    }
    let (role, wanted) = env::role()?;
    let rounds = Arc::new(link::Rounds::default());
    let runtime = rounds.runtime().context("cannot start the runtime")?;
    let entered = runtime.enter();

    let (mut keepers, mut serving) = (Vec::new(), None);
    let BridgeOptions { metrics, addresses, tor_has_proxy, public_ip } = options.bridge;
    let listening = match role {
        ManagedRole::Client if metrics.is_some() => {
            return Err(anyhow!("--metrics is for a bridge; a client has --keep-totals").into());
        }
        ManagedRole::Client if !addresses.is_empty() || tor_has_proxy || public_ip.is_some() => {
            return Err(
                anyhow!("--public-ip, --listen and --tor-has-proxy are for a bridge").into()
            );
        }
        ManagedRole::Bridge if options.client.monthly_bytes.is_some() => {
            let instead = "a bridge has monthly-bytes in ServerTransportOptions";
            return Err(anyhow!("--monthly-bytes is for a client; {instead}").into());
        }
        ManagedRole::Bridge if options.client.keep_totals => {
            return Err(anyhow!("--keep-totals is for a client; a bridge has --metrics").into());
        }
        ManagedRole::Client => {
            let proxy = Proxy::from_env().map_err(Refusal::Proxy)?;
            let uses_proxy = proxy.is_some();
            let mut client = None;
            if wanted {
                let profile = options.client.profile.as_deref().unwrap_or("none");
                tracing::info!("{NAME} is starting with the profile {profile}");
                let (made, counts) = client::ManagedClient::new(proxy, options.client)?;
                (client, keepers) = (Some(made), counts);
            }
            if uses_proxy {
                output.send(OutputLine::ProxyDone);
            }
            client.map(client::ManagedClient::listen)
        }
        ManagedRole::Bridge => {
            if wanted {
                tracing::info!("{NAME} is starting as a bridge, whose clients choose the profile");
            }
            let bridge = wanted.then(|| {
                bridge::PreparedBridge::new(
                    BridgeConfig::from_env(&addresses, metrics, public_ip)?,
                    rounds,
                )
            });
            let bridge = bridge.transpose()?;
            // tor ends a transport that does not say this, though a bridge connects only to tor.
            if tor_has_proxy || env::text("TOR_PT_PROXY")?.is_some() {
                output.send(OutputLine::ProxyDone);
            }
            bridge.map(|bridge| {
                let bridge = serving.insert(bridge.listen(true)?);
                Ok(OutputLine::BridgeMethod(bridge.addresses[0], bridge.cert.clone()))
            })
        }
    };
    let shutdown = Shutdown::watch().context("cannot watch for the end of tor")?;
    let code = match listening {
        None => ExitCode::SUCCESS,
        Some(Ok(method)) => {
            output.send(method);
            ExitCode::SUCCESS
        }
        Some(Err(error)) => {
            tracing::error!("{error:#}");
            output.send(OutputLine::MethodError(role, log::for_tor(&format!("{error:#}"))));
            ExitCode::FAILURE
        }
    };
    output.send(OutputLine::MethodsDone(role));
    drop(entered);
    Ok(Launched { runtime, shutdown, code, bridge: serving, _keepers: keepers })
}

struct Launched {
    runtime: Runtime,
    shutdown: Shutdown,
    code: ExitCode,
    bridge: Option<bridge::Listening>,
    _keepers: Vec<Keeper>,
}

impl Launched {
    /// Waits even with nothing to serve: tor would relaunch an exited transport without pause.
    fn wait(mut self) -> ExitCode {
        self.runtime.block_on(async {
            if let (Stop::Gently, Some(bridge)) = (self.shutdown.requested().await, &self.bridge) {
                tokio::select! {
                    () = bridge.let_paths_end(Duration::from_secs(STOP_SECONDS)) => {}
                    _ = self.shutdown.requested() => {}
                }
            }
        });
        self.runtime.shutdown_background();
        self.code
    }
}

/// A reason not to run. After either line tor gives up on the transport, and does not relaunch it.
enum Refusal {
    Environment(anyhow::Error),
    Proxy(anyhow::Error),
}

impl Refusal {
    fn report(self, output: &Output) {
        let (error, line): (_, fn(String) -> OutputLine) = match self {
            Self::Environment(error) => (error, OutputLine::EnvError),
            Self::Proxy(error) => (error, OutputLine::ProxyError),
        };
        // tor discards the text of an ENV-ERROR that follows VERSION.
        tracing::error!("{error:#}");
        output.send(line(log::for_tor(&format!("{error:#}"))));
        thread::sleep(TIME_TO_READ_REFUSAL);
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self::Environment(error)
    }
}

struct Shutdown {
    signals: platform::Signals,
    stdin_closed: Option<oneshot::Receiver<()>>,
}

impl Shutdown {
    fn watch() -> io::Result<Self> {
        let signals = platform::Signals::watch()?;
        if !env::exits_on_stdin_close() {
            return Ok(Self { signals, stdin_closed: None });
        }
        let (closed, stdin_closed) = oneshot::channel();
        // A plain thread, since a read of tokio's stdin cannot be cancelled.
        thread::Builder::new().name("stdin".into()).spawn(move || {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            let _ = closed.send(());
        })?;
        Ok(Self { signals, stdin_closed: Some(stdin_closed) })
    }

    async fn requested(&mut self) -> Stop {
        let stdin_closed = async {
            match &mut self.stdin_closed {
                Some(closed) => drop(closed.await),
                None => future::pending().await,
            }
        };
        tokio::select! {
            stop = self.signals.received() => stop,
            () = stdin_closed => Stop::Now,
        }
    }
}

const NAME: &str = concat!("atamaraw ", env!("CARGO_PKG_VERSION"));

/// If tor saw the exit before the lines, it would lose them and launch the transport again.
const TIME_TO_READ_REFUSAL: Duration = Duration::from_millis(300);
