//! Loads a page's graph of requests over one stream, and checks every byte at both ends.

use std::net::SocketAddr;
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use atamaraw_research::pages::Page;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{self, UnboundedSender};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use crate::managed::socks_connect;

/// One end of a stream of requests and answers.
pub struct Stream {
    reader: BufReader<OwnedReadHalf>,
    messages: UnboundedSender<Message>,
}

/// A header of five numbers, and then `length` bytes that follow from `seed`.
#[derive(Clone, Copy)]
struct Message {
    request: u64,
    seed: u64,
    length: u64,
    answer_length: u64,
    think: u64,
}

impl Stream {
    /// Through the client at `socks`.
    pub async fn open(socks: SocketAddr, bridge: SocketAddr, cert: &str) -> Result<Self> {
        let arguments = format!("cert={cert}");
        let socket = spawn_blocking(move || socks_connect(socks, bridge, &arguments)).await?;
        let socket = socket.map_err(|code| anyhow!("no link: SOCKS reply {code}"))?;
        socket.set_nonblocking(true)?;
        Ok(Self::new(TcpStream::from_std(socket)?))
    }

    fn new(socket: TcpStream) -> Self {
        let ((reader, writer), (messages, outbox)) =
            (socket.into_split(), mpsc::unbounded_channel());
        // If it fails, the other end misses a message and says so.
        tokio::spawn(write_all(writer, outbox));
        Self { reader: BufReader::with_capacity(1 << 16, reader), messages }
    }

    /// Returns the bytes that were checked, both ways.
    pub async fn load(&mut self, page: &Page) -> Result<u64> {
        let (requests, seed, mut bytes) = (page.requests(), u64::from(rand::random::<u32>()), 0);
        let mut awaited = vec![false; requests.len()];
        let mut ready: Vec<u32> = (0..)
            .zip(requests)
            .filter(|(_, it)| it.parent.is_none())
            .map(|(index, _)| index)
            .collect();
        for _ in requests {
            for index in ready.drain(..) {
                let (asked, request) = (requests[index as usize], u64::from(index));
                let message = Message {
                    request,
                    seed: seed + request,
                    length: asked.sent,
                    answer_length: asked.received,
                    think: asked.think,
                };
                awaited[index as usize] = true;
                self.send_after(asked.delay, message);
            }
            let answer = self.read().await?;
            let index = answer.request as usize;
            ensure!(awaited.get_mut(index).is_some_and(std::mem::take), "an answer to no request");
            ensure!(
                (answer.seed, answer.length) == (seed + answer.request, requests[index].received),
                "a wrong answer"
            );
            bytes += requests[index].sent + answer.length;
            ready.extend(page.children(index as u32));
        }
        Ok(bytes)
    }

    /// Ends this direction, and expects the other to end with nothing more.
    pub async fn close(self) -> Result<()> {
        let Self { mut reader, messages } = self;
        drop(messages);
        ensure!(reader.fill_buf().await?.is_empty(), "bytes that nobody sent");
        Ok(())
    }

    async fn answer_all(mut self) -> Result<()> {
        while !self.reader.fill_buf().await?.is_empty() {
            let request = self.read().await?;
            self.send_after(
                CIRCUIT + request.think,
                Message { length: request.answer_length, ..request },
            );
        }
        Ok(())
    }

    fn send_after(&self, microseconds: u64, message: Message) {
        let messages = self.messages.clone();
        tokio::spawn(async move {
            sleep(Duration::from_micros(microseconds)).await;
            let _ = messages.send(message);
        });
    }

    async fn read(&mut self) -> Result<Message> {
        let mut header = [0; 40];
        self.reader.read_exact(&mut header).await?;
        let [request, seed, length, answer_length, think] =
            std::array::from_fn(|index| u64::from_be_bytes(header.as_chunks().0[index]));
        let message = Message { request, seed, length, answer_length, think };
        for mut expected in message.body() {
            while !expected.is_empty() {
                let came = self.reader.fill_buf().await?;
                let length = came.len().min(expected.len());
                ensure!(length > 0, "the stream ended within a message");
                ensure!(came[..length] == expected[..length], "a wrong byte");
                self.reader.consume(length);
                expected = &expected[length..];
            }
        }
        Ok(message)
    }
}

impl Message {
    fn body(self) -> impl Iterator<Item = &'static [u8]> {
        let start = (self.seed.wrapping_mul(7919) % PIECE) as usize;
        (0..self.length)
            .step_by(PIECE as usize)
            .map(move |done| &NOISE[start..][..(self.length - done).min(PIECE) as usize])
    }
}

/// Stands in for an ORPort and all that lies beyond it.
pub async fn serve(failures: UnboundedSender<anyhow::Error>) -> Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let failures = failures.clone();
            tokio::spawn(async move {
                let answered = Stream::new(socket).answer_all().await;
                answered.map_err(|error| failures.send(error.context("at the server")).is_ok())
            });
        }
    });
    Ok(address)
}

async fn write_all(
    mut writer: OwnedWriteHalf,
    mut outbox: mpsc::UnboundedReceiver<Message>,
) -> Result<()> {
    writer.as_ref().set_nodelay(true)?;
    while let Some(message) = outbox.recv().await {
        let Message { request, seed, length, answer_length, think } = message;
        let mut bytes =
            [request, seed, length, answer_length, think].map(u64::to_be_bytes).concat();
        message.body().for_each(|piece| bytes.extend_from_slice(piece));
        writer.write_all(&bytes).await?;
    }
    Ok(())
}

static NOISE: LazyLock<Vec<u8>> =
    LazyLock::new(|| rand::random_iter().take(2 * PIECE as usize).collect());
/// A prime, so that no lost frame or record leaves the rest in step.
const PIECE: u64 = 1_000_003;
/// The round trip beyond the bridge, in microseconds.
const CIRCUIT: u64 = 220_000;
