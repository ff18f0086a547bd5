//! Background work that ends with its owner.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use atamaraw_transport::link::hold_little_from_tor;
use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio::task::{AbortHandle, JoinSet};

/// Dropping it ends the task.
pub struct Task(AbortHandle);

impl Task {
    pub fn spawn(work: impl Future<Output: Send> + Send + 'static) -> Result<Self> {
        Ok(Self(runtime()?.spawn(async { drop(work.await) }).abort_handle()))
    }

    /// Answers every connection. Those still open end with the task.
    pub fn serve<F: Future<Output: Send> + Send + 'static>(
        listener: TcpListener,
        answer: impl Fn(TcpStream) -> F + Send + 'static,
    ) -> Result<Self> {
        let _entered = runtime()?.enter();
        listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        Self::spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => {
                        let _ = stream.set_nodelay(true);
                        let answered = answer(stream);
                        connections.spawn(async { drop(answered.await) });
                    }
                    // Such as too many open files, which passes.
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                }
                while connections.try_join_next().is_some() {}
            }
        })
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(Runtime::new);
    RUNTIME.as_ref().map_err(|error| anyhow!("cannot start the runtime: {error}"))
}

pub fn listen() -> Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).context("cannot listen on loopback")
}

/// For a connection that a link takes to be tor's. A link shrinks that socket's buffer, and TCP
/// would stall under load unless it was told so before the connection opened.
pub fn listen_for_tor() -> Result<TcpListener> {
    listen().inspect(|listener| hold_little_from_tor(&listener.into()))
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
