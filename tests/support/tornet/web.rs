//! Just enough HTTP/1.0 to move a file.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

/// Answers every request with one body, until the test ends.
pub struct WebServer {
    pub address: SocketAddr,
}

impl WebServer {
    pub fn serve(body: Vec<u8>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let body = Arc::new(body);
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let body = body.clone();
                thread::spawn(move || answer(stream, &body));
            }
        });
        Self { address }
    }
}

pub fn get(mut stream: TcpStream, path: &str) -> Vec<u8> {
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
    let mut response = BufReader::new(stream);
    let head = read_head(&mut response).unwrap();
    assert!(head.first().is_some_and(|status| status.contains(" 200 ")), "{head:?}");
    let mut body = Vec::new();
    response.read_to_end(&mut body).unwrap();
    body
}

fn answer(mut stream: TcpStream, body: &[u8]) -> io::Result<()> {
    read_head(&mut BufReader::new(&stream))?;
    let head = format!("HTTP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n", body.len());
    stream.write_all(&[head.as_bytes(), body].concat())
}

fn read_head(reader: &mut impl BufRead) -> io::Result<Vec<String>> {
    reader.lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty)).collect()
}
