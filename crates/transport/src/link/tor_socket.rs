//! A link's connection to its own tor, which may be slow to come and quick to go.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::{Context as _, Result};
use socket2::SockRef;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connection::Connection;
use super::inbound::Inbound;
use super::sockets;
use crate::platform;

/// The socket to tor, in each stage of its life.
pub enum TorSocket {
    Connecting,
    Open { socket: TcpStream, told_of_end: bool, unread_limit: u32 },
    Gone,
}

impl TorSocket {
    /// Takes the outcome of connecting.
    pub fn open(&mut self, connected: Result<TcpStream>, connection: &Connection) -> Result<()> {
        let prepared = connected.and_then(|socket| {
            sockets::prepare(&socket).context("cannot set up tor's connection").map(|()| socket)
        });
        let socket = prepared.inspect_err(|_| self.lose(connection))?;
        *self = Self::Open { socket, told_of_end: false, unread_limit: 0 };
        Ok(())
    }

    /// Sizes the kernel's buffer for a link that now sends so many bytes a second.
    pub fn keep_up_with(&mut self, rate: u64) {
        let wanted = sockets::unread_limit(rate);
        if let Self::Open { socket, unread_limit, .. } = self
            && std::mem::replace(unread_limit, wanted) != wanted
        {
            platform::limit_unread(&SockRef::from(&*socket), wanted);
        }
    }

    /// Reads once into the link's queue, and says whether that wants more.
    pub fn read(&mut self, context: &mut Context, connection: &Arc<Connection>) -> Poll<bool> {
        let Self::Open { socket, unread_limit, .. } = self else { return Poll::Ready(false) };
        let Ok(bytes) = ready!(read_all_ready(socket, *unread_limit as usize, context)) else {
            self.lose(connection);
            return Poll::Ready(false);
        };
        Poll::Ready(connection.update(|state, now| {
            let shaper = state.role.shaper();
            if bytes.is_empty() {
                shaper.end_mut().stream.finish();
            }
            state.outbound.enqueue(shaper, bytes, now);
            state.outbound.wants_data(shaper)
        }))
    }

    /// Hands on what has arrived, as far as tor takes it, and then any end of the stream.
    pub fn deliver(
        &mut self,
        context: &mut Context,
        inbound: &mut Inbound,
        connection: &Connection,
        has_ended: bool,
    ) {
        while let data @ [_, ..] = inbound.data() {
            let taken = match self {
                Self::Connecting => return,
                Self::Open { socket, .. } => Pin::new(socket).poll_write(context, data),
                Self::Gone => Poll::Ready(Ok(data.len())),
            };
            match taken {
                Poll::Pending => return,
                Poll::Ready(Ok(length @ 1..)) => {
                    inbound.consume(length);
                    connection.lock().role.shaper().end_mut().stream.consume(length);
                }
                Poll::Ready(_) => self.lose(connection),
            }
        }
        if let Self::Open { socket, told_of_end: told @ false, .. } = self
            && has_ended
        {
            *told = true;
            // It is never pending. If tor has gone, the next read says so.
            let _ = Pin::new(socket).poll_shutdown(context);
        }
    }

    /// Hands on what is left after the link has ended.
    pub async fn deliver_the_rest(self, mut inbound: Inbound) {
        let Self::Open { mut socket, .. } = self else { return };
        while let data @ [_, ..] = inbound.data()
            && let Ok(Ok(length @ 1..)) = timeout(PATIENCE, socket.write(data)).await
        {
            inbound.consume(length);
        }
    }

    /// tor closing abruptly is ordinary, and nothing on the link hurries because of it.
    fn lose(&mut self, connection: &Connection) {
        *self = Self::Gone;
        connection.lock().role.shaper().end_mut().stream.abandon();
    }
}

/// Empty only at the end of the stream. The socket's buffer is small and refills as it is read, so
/// a short read does not mean that tor has no more.
fn read_all_ready(
    tor: &TcpStream,
    buffered: usize,
    context: &mut Context,
) -> Poll<io::Result<Vec<u8>>> {
    loop {
        ready!(tor.poll_read_ready(context))?;
        let mut bytes = Vec::with_capacity(buffered.max(LEAST_READ));
        let outcome = loop {
            match tor.try_read_buf(&mut bytes) {
                Ok(1..) if bytes.len() < bytes.capacity() / 2 => {}
                outcome => break outcome,
            }
        };
        match outcome {
            Err(error) if bytes.is_empty() && error.kind() == ErrorKind::WouldBlock => {}
            Err(error) if bytes.is_empty() => return Poll::Ready(Err(error)),
            _ => {
                bytes.shrink_to_fit();
                return Poll::Ready(Ok(bytes));
            }
        }
    }
}

const PATIENCE: Duration = Duration::from_secs(120);
const LEAST_READ: usize = 16 * 1024;
