//! Passes every connection on to one address, over a line.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;

use anyhow::Result;
use atamaraw_proto::shaper::Direction;

use super::line::SharedLine;
use crate::measure::tasks::{Task, listen_for_tor};

/// Dropping it refuses new connections.
pub struct Relay {
    pub address: SocketAddr,
    _accepting: Task,
}

impl Relay {
    /// Passes each of the listener's connections on to `target`.
    pub fn start(
        listener: TcpListener,
        target: SocketAddr,
        line: impl Into<SharedLine>,
    ) -> Result<Self> {
        Self::noting(listener, target, line, || |_, _: &[u8]| {})
    }

    /// Also shows the bytes of each connection to an observer of its own, which `observer` makes.
    pub fn noting<Note: Fn(Direction, &[u8]) + Send + Sync + 'static>(
        listener: TcpListener,
        target: SocketAddr,
        line: impl Into<SharedLine>,
        observer: impl Fn() -> Note + Send + Sync + 'static,
    ) -> Result<Self> {
        let (address, line) = (listener.local_addr()?, line.into());
        let _accepting = Task::serve(listener, move |near| {
            let (note, line) = (observer(), line.clone());
            async move {
                let far = tokio::net::TcpStream::connect(target).await?;
                splice(blocking(near)?, blocking(far)?, line, note)
            }
        })?;
        Ok(Self { address, _accepting })
    }
}

/// Hands two sockets to threads of their own, which no busy task can hold up.
pub fn splice(
    near: TcpStream,
    far: TcpStream,
    line: impl Into<SharedLine>,
    note: impl Fn(Direction, &[u8]) + Send + Sync + 'static,
) -> Result<()> {
    let line = line.into();
    thread::Builder::new().name("line".into()).spawn(move || line.join(&near, &far, note))?;
    Ok(())
}

/// A blocking socket, joined to one that a link can take for tor's.
pub async fn socket_pair() -> Result<(TcpStream, tokio::net::TcpStream)> {
    let listener = listen_for_tor()?;
    let near = TcpStream::connect(listener.local_addr()?)?;
    near.set_nodelay(true)?;
    let far = listener.accept()?.0;
    far.set_nonblocking(true)?;
    Ok((near, tokio::net::TcpStream::from_std(far)?))
}

/// The same socket, for a plain thread.
pub fn blocking(socket: tokio::net::TcpStream) -> Result<TcpStream> {
    let socket = socket.into_std()?;
    socket.set_nonblocking(false)?;
    Ok(socket)
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::Shutdown;
    use std::time::{Duration, Instant};

    use super::*;
    use crate::measure::tasks::listen;
    use crate::measure::wiring::Line;

    /// How long `size` bytes take there and back.
    fn echo(line: Line, size: usize) -> Duration {
        let server = listen().unwrap();
        let relay = Relay::start(listen().unwrap(), server.local_addr().unwrap(), line).unwrap();
        thread::spawn(move || {
            let stream = server.accept().unwrap().0;
            std::io::copy(&mut &stream, &mut &stream)
        });
        let sent: Vec<u8> = (0..size).map(|index| (index % 251) as u8).collect();
        let (mut client, mut received) = (TcpStream::connect(relay.address).unwrap(), Vec::new());
        let started = Instant::now();
        client.write_all(&sent).unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        client.read_to_end(&mut received).unwrap();
        assert_eq!(received, sent);
        started.elapsed()
    }

    #[test]
    fn a_line_takes_its_time_and_loses_nothing() {
        let round_trip = Duration::from_millis(200);
        assert!(echo(Line::delay(round_trip), 1) >= round_trip);
        let slow = Line { bytes_per_second: Some([100_000.0; 2]), ..Line::delay(round_trip) };
        assert!(echo(slow, 50_000) >= round_trip + Duration::from_millis(500));
    }
}
