//! How a command asks a running transport.
//!
//! The transport answers on loopback, and only whoever can read its state folder. A file that followed
//! the links would show by its date when pages were loaded, so the file here is written once, at the
//! start, and only says how to ask.

use std::fs::{self, OpenOptions};
use std::io::{ErrorKind, Read, Write};
use std::marker::PhantomData;
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::{listen, state};
use crate::platform;

/// The question to one kind of end, whose answer is a `T`.
pub struct Inquiry<T> {
    file: &'static str,
    answer: PhantomData<T>,
}

#[derive(Serialize, Deserialize)]
struct Contact {
    version: u32,
    port: u16,
    /// The caller's secret and then the transport's, since another program may have the port by now.
    secrets: [u128; 2],
}

impl<T: Serialize + DeserializeOwned> Inquiry<T> {
    pub(super) const fn new(file: &'static str) -> Self {
        Self { file, answer: PhantomData }
    }

    /// The answer of the transport that runs with this state folder, or `None` if none does.
    pub fn ask(&self, folder: &Path) -> Result<Option<T>> {
        let path = folder.join(self.file);
        if fs::metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            return Ok(None);
        }
        let text = files::read_limited(&path, CONTACT_LEN as u64)?;
        let parse = || {
            let contact: Contact = serde_json::from_slice(&text)?;
            let version = contact.version;
            ensure!(version == FORMAT, "its format is {version}, and this atamaraw reads {FORMAT}");
            Ok(contact)
        };
        let contact = parse().with_context(|| format!("cannot use {}", path.display()))?;
        let Ok(answer) = contact.exchange() else { return Ok(None) };
        let (IgnoredAny, answer) = serde_json::from_slice(&answer)
            .context("the running transport is of another version; restart it")?;
        Ok(Some(answer))
    }

    /// Starts answering, and leaves in `folder` how to ask.
    pub(super) fn serve(
        &self,
        folder: &Path,
        answer: impl Fn() -> T + Send + Sync + 'static,
    ) -> Result<()> {
        let (secrets, answer) = (rand::random::<[u128; 2]>(), Arc::new(answer));
        let anywhere = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let address = listen::serve(anywhere, listen::Callers::Others, move |mut caller, _| {
            let answer = answer.clone();
            async move {
                if !matches!(timeout(PATIENCE, caller.read_u128()).await, Ok(Ok(secret)) if secret == secrets[0])
                {
                    return;
                }
                let text = serde_json::to_vec(&(secrets[1], answer())).unwrap_or_default();
                let _ = timeout(PATIENCE, caller.write_all(&text)).await;
            }
        })?;
        platform::create_private_folder(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let contact =
            serde_json::to_string(&Contact { version: FORMAT, port: address.port(), secrets })?;
        let text = format!("{contact:CONTACT_LEN$}");
        // A full disk takes no new file, but the last run's has room, and holds nothing of value.
        state::replace(folder, self.file, text.as_bytes()).or_else(|error| {
            let old = OpenOptions::new().write(true).open(folder.join(self.file));
            old.and_then(|mut old| old.write_all(text.as_bytes())).or(Err(error))
        })
    }
}

impl Contact {
    /// The whole answer, if it comes from the transport that wrote this contact.
    fn exchange(&self) -> Result<Vec<u8>> {
        let address = (Ipv4Addr::LOCALHOST, self.port).into();
        let mut transport = TcpStream::connect_timeout(&address, PATIENCE)?;
        transport.set_read_timeout(Some(PATIENCE))?;
        transport.write_all(&self.secrets[0].to_be_bytes())?;
        let mut answer = Vec::new();
        transport.take(MAX_ANSWER).read_to_end(&mut answer)?;
        let (secret, IgnoredAny): (u128, _) = serde_json::from_slice(&answer)?;
        ensure!(secret == self.secrets[1], "another program has the port");
        Ok(answer)
    }
}

const FORMAT: u32 = 1;
/// The file is filled up to this length, so that a new one covers an old one whole.
const CONTACT_LEN: usize = 256;
const MAX_ANSWER: u64 = 4 << 20;
/// A transport that takes longer has stalled, and its links with it.
const PATIENCE: Duration = Duration::from_secs(3);
