//! Serves the sites over HTTP/1.1, and over TLS with HTTP/2 too.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, CustomExtension, DnType, IsCa, KeyPair,
};
use rustls::ServerConfig;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use tokio_rustls::TlsAcceptor;

use super::recorded;
use super::site::{DOMAIN, Site};
use crate::measure::route::Stream;
use crate::measure::system::tls_provider;
use crate::measure::tasks::{Task, listen};
use crate::pages::{Page, SERVER_HELLO_BYTES};

pub enum Web {
    Generated(Vec<Site>),
    /// With the pages of each visit.
    Recorded(Arc<[Page]>, usize),
}

pub struct Server {
    pub plain: SocketAddr,
    pub secure: SocketAddr,
    /// Made for this run. Its key is gone once it has signed the server's certificate.
    pub authority: CertificateDer<'static>,
    _serving: [Task; 2],
}

impl Server {
    pub fn start(sites: Web) -> Result<Self> {
        let (authority, tls) = certify(matches!(sites, Web::Recorded(..)))?;
        let listeners = (listen()?, listen()?);
        let (plain, secure) = (listeners.0.local_addr()?, listeners.1.local_addr()?);
        let sites = Arc::new(sites);
        let same_sites = sites.clone();
        let _serving = [
            Task::serve(listeners.0, move |stream| converse(stream, false, same_sites.clone()))?,
            Task::serve(listeners.1, move |stream| {
                let (handshake, sites) = (tls.accept(stream), sites.clone());
                async move {
                    let stream = handshake.await?;
                    let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
                    converse(stream, is_http2, sites).await
                }
            })?,
        ];
        Ok(Self { plain, secure, authority, _serving })
    }
}

async fn converse(stream: impl Stream + 'static, http2: bool, sites: Arc<Web>) -> Result<()> {
    let stream = TokioIo::new(Box::new(stream) as Box<dyn Stream>);
    let service = service_fn(move |request| respond(sites.clone(), request));
    if http2 {
        http2::Builder::new(TokioExecutor::new()).serve_connection(stream, service).await?;
    } else {
        http1::Builder::new().serve_connection(stream, service).await?;
    }
    Ok(())
}

async fn respond(sites: Arc<Web>, mut request: Request<Incoming>) -> Result<Response<Full<Bytes>>> {
    while request.body_mut().frame().await.transpose()?.is_some() {}
    let answer = locate(&request).and_then(|(site, index)| match &*sites {
        Web::Generated(sites) => {
            let (media_type, content) = sites.get(site)?.content(index)?;
            Some((media_type, content, Duration::ZERO))
        }
        Web::Recorded(pages, run) => recorded::answer(pages.get(site)?, site, index, *run),
    });
    let mut response = Response::default();
    match answer {
        Some((media_type, content, think)) => {
            tokio::time::sleep(think).await;
            *response.body_mut() = content.into();
            let headers = response.headers_mut();
            headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("max-age=86400"));
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        }
        None => {
            *response.body_mut() = "No such page\n".into();
            *response.status_mut() = StatusCode::NOT_FOUND;
        }
    }
    Ok(response)
}

/// The numbers of the site and of its resource.
fn locate(request: &Request<Incoming>) -> Option<(usize, usize)> {
    let (site, index) = match request.uri().path() {
        "/" => {
            let header = || request.headers().get(header::HOST)?.to_str().ok();
            let host = request.uri().host().or_else(header)?;
            (host.strip_prefix("site")?.split_once('.')?.0, "0")
        }
        path => path.strip_prefix('/')?.split_once('/')?,
    };
    site.parse().ok().zip(index.parse().ok())
}

/// `weighty` makes the handshake as large as on the web, where the chain is long.
fn certify(weighty: bool) -> Result<(CertificateDer<'static>, TlsAcceptor)> {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.distinguished_name.push(DnType::CommonName, "atamaraw test bed");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
    let key = KeyPair::generate()?;
    let mut certificate = CertificateParams::new([format!("*.{DOMAIN}")])?;
    if weighty {
        let filler = vec![0; SERVER_HELLO_BYTES as usize - OWN_HANDSHAKE_BYTES];
        certificate.custom_extensions.push(CustomExtension::from_oid_content(&EXAMPLE_OID, filler));
    }
    let certificate = certificate.signed_by(&key, &authority)?;

    let chain = vec![certificate.der().clone(), authority.der().clone()];
    let mut config = ServerConfig::builder_with_provider(tls_provider().into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok((authority.der().clone(), Arc::new(config).into()))
}

const OWN_HANDSHAKE_BYTES: usize = 1100;
/// The arc that ITU-T X.660 sets aside for examples.
const EXAMPLE_OID: [u64; 3] = [2, 999, 1];
