//! Times one GET, with its redirects.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use http_body_util::{BodyExt, Empty};
use hyper::body::{Bytes, Incoming};
use hyper::client::conn::http1;
use hyper::{Request, Response, header};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::outcome::{Load, check_status};
use super::trust::Trust;
use super::url::Url;
use crate::measure::route::{Route, Stream};
use crate::measure::tasks::Task;

pub struct Fetcher {
    tls: TlsConnector,
    timeout: Duration,
}

impl Fetcher {
    pub fn new(trust: &Trust, timeout: Duration) -> Result<Self> {
        Ok(Self { tls: trust.client()?.into(), timeout })
    }

    pub async fn fetch(&self, route: &Route, url: &Url) -> Load {
        let (mut load, started) = (Load::new(url), Instant::now());
        let result = timeout(self.timeout, self.follow(route, &mut load, started)).await;
        load.seconds = started.elapsed().as_secs_f64();
        let stage = match (load.connect_seconds, load.first_byte_seconds) {
            (None, _) => "connecting",
            (_, None) => "waiting for the answer",
            _ => "receiving the body",
        };
        let timed_out = |_| Err(anyhow!("timed out after {:?} while {stage}", self.timeout));
        if let Err(error) = result.unwrap_or_else(timed_out) {
            load.fail(&error);
        }
        load
    }

    async fn follow(&self, route: &Route, load: &mut Load, started: Instant) -> Result<()> {
        let mut url = load.url.clone();
        for _ in 0..=MOST_REDIRECTS {
            let opened = route.open(&url.host, url.port).await?;
            load.connect_seconds.get_or_insert(started.elapsed().as_secs_f64());
            load.circuit = opened.circuit;
            let (_connection, mut response) = self.request(opened.stream, &url).await?;
            let status = response.status();
            load.status = Some(status.as_u16());
            let location = response.headers().get(header::LOCATION);
            if let Some(location) = location.filter(|_| status.is_redirection()) {
                let location = String::from_utf8_lossy(location.as_bytes());
                url = url.join(&location).context("cannot follow the redirect")?;
                continue;
            }
            load.first_byte_seconds = Some(started.elapsed().as_secs_f64());
            while let Some(frame) = response.body_mut().frame().await {
                let frame = frame.context("the body was cut short")?;
                load.bytes += frame.data_ref().map_or(0, |data| data.len() as u64);
            }
            return check_status(status.as_u16());
        }
        bail!("more than {MOST_REDIRECTS} redirects")
    }

    async fn request(
        &self,
        mut stream: Box<dyn Stream>,
        url: &Url,
    ) -> Result<(Task, Response<Incoming>)> {
        if url.secure {
            let name = ServerName::try_from(url.host.clone())?;
            stream = Box::new(self.tls.connect(name, stream).await.context("TLS failed")?);
        }
        let mut client = http1::Builder::new();
        let (mut sender, connection) =
            client.title_case_headers(true).handshake(TokioIo::new(stream)).await?;
        let connection = Task::spawn(connection)?;
        let request = Request::get(&url.path)
            .header(header::HOST, &url.authority)
            .header(header::USER_AGENT, USER_AGENT)
            .header(header::ACCEPT, "*/*")
            .header(header::CONNECTION, "close")
            .body(Empty::<Bytes>::new())?;
        Ok((connection, sender.send_request(request).await.context("no HTTP answer")?))
    }
}

const MOST_REDIRECTS: usize = 10;
/// It names no program: an exit could otherwise tell who has come through an atamaraw bridge.
const USER_AGENT: &str = "Mozilla/5.0";
