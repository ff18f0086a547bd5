//! A SOCKS proxy that is itself every web server, and so can misbehave in ways that tor cannot.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use atamaraw_research::measure::tls_provider;
use base64::Engine;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

pub struct Proxy {
    pub address: SocketAddr,
    /// In PEM, for `secure.test`.
    pub certificate: String,
    /// The host and the password of each request.
    pub requests: Arc<Mutex<Vec<(String, String)>>>,
}

/// How long `/slow` waits before its head, and again before its body.
pub const PAUSE: Duration = Duration::from_millis(300);

impl Proxy {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, requests) = (listener.local_addr().unwrap(), Arc::<Mutex<Vec<_>>>::default());
        let (certificate, tls) = certify(["secure.test".to_owned()]);
        let noted = requests.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (tls, noted) = (tls.clone(), noted.clone());
                thread::spawn(move || {
                    let (host, port, password) = read_request(&mut stream)?;
                    let code = if host == "refusing.test" { 5 } else { 0 };
                    noted.lock().unwrap().push((host, password));
                    stream.write_all(&[5, code, 0, 1, 0, 0, 0, 0, 0, 0])?;
                    match port {
                        443 => {
                            answer(StreamOwned::new(ServerConnection::new(tls).unwrap(), stream))
                        }
                        _ => answer(stream),
                    }
                });
            }
        });
        Self { address, certificate, requests }
    }
}

/// A certificate for these hosts in PEM, and a server that has it.
pub fn certify(hosts: impl Into<Vec<String>>) -> (String, Arc<ServerConfig>) {
    let made = rcgen::generate_simple_self_signed(hosts).unwrap();
    let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
    let config = ServerConfig::builder_with_provider(tls_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(vec![made.cert.der().clone()], key.into()).unwrap();
    let text = base64::engine::general_purpose::STANDARD.encode(made.cert.der());
    (format!("-----BEGIN CERTIFICATE-----\n{text}\n-----END CERTIFICATE-----\n"), Arc::new(config))
}

fn read_request(stream: &mut TcpStream) -> io::Result<(String, u16, String)> {
    let counted_after = |mut stream: &TcpStream, skipped: usize| -> io::Result<String> {
        let mut head = vec![0; skipped + 1];
        stream.read_exact(&mut head)?;
        let mut bytes = vec![0; head[skipped].into()];
        stream.read_exact(&mut bytes)?;
        Ok(String::from_utf8(bytes).unwrap())
    };
    let _methods = counted_after(stream, 1)?;
    stream.write_all(&[5, 2])?;
    let (_user, password) = (counted_after(stream, 1)?, counted_after(stream, 0)?);
    stream.write_all(&[1, 0])?;
    let (host, mut port) = (counted_after(stream, 4)?, [0; 2]);
    stream.read_exact(&mut port)?;
    Ok((host, u16::from_be_bytes(port), password))
}

pub fn answer(mut stream: impl Read + Write) -> io::Result<()> {
    let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let rest = match head.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default() {
        "/" => "200 OK\r\nContent-Length: 5\r\n\r\nhello",
        "/chunked" => {
            "200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n4\r\ndefg\r\n0\r\n\r\n"
        }
        "/unsized" => "200 OK\r\n\r\nabc",
        "/moved" => "301 Moved\r\nLocation: //other.test/chunked\r\n\r\n",
        "/loop" => "302 Found\r\nLocation: loop\r\n\r\n",
        "/cut" => "200 OK\r\nContent-Length: 9\r\n\r\nabcd",
        "/garbled" => "\x1b[2J\r\n\r\n",
        "/silent" => return io::copy(&mut stream, &mut io::sink()).map(drop),
        "/slow" => {
            thread::sleep(PAUSE);
            stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
            thread::sleep(PAUSE);
            return stream.write_all(b"late");
        }
        _ => "404 Not Found\r\nContent-Length: 0\r\n\r\n",
    };
    stream.write_all(format!("HTTP/1.1 {rest}").as_bytes())?;
    stream.flush()
}
