//! The bridge against a mock of tor's Extended ORPort.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::managed::{self, Bridge, Client, Launch, read};

#[test]
fn tor_learns_the_client_and_the_transport_before_any_data() {
    for bind in ["127.0.0.1:0", "[::1]:0", "[::ffff:127.0.0.1]:0"] {
        let setup = Setup::new(bind);
        setup.write_cookie(COOKIE);
        let mut link = setup.link();
        link.write_all(b"early").unwrap();

        let mut tor = setup.authenticate(COOKIE);
        let [(1, address), (2, transport), (0, done)] = read_commands(&mut tor) else { panic!() };
        let address: SocketAddr = address.parse().unwrap();
        assert_eq!(address.ip(), setup.bridge.address.ip().to_canonical());
        assert_ne!(address.port(), setup.bridge.address.port());
        assert_eq!((transport.as_str(), done.as_str()), ("atamaraw", ""));

        // An unknown reply whose body looks like DENY, then OKAY and data in the same write.
        tor.write_all(b"\x77\x77\0\x04\x10\x01\0\0\x10\0\0\0reply").unwrap();
        assert_eq!(read(&mut tor, 5), b"early");
        assert_eq!(read(&mut link, 5), b"reply");
    }
}

#[test]
fn the_cookie_is_read_anew_for_each_connection() {
    let mut setup = Setup::new("127.0.0.1:0");
    assert_ends(setup.link());
    setup.bridge.process.wait_for("Extended ORPort: cannot read cookie");
    for cookie in [COOKIE, [2; 32]] {
        setup.write_cookie(cookie);
        let _link = setup.link();
        setup.authenticate(cookie);
    }
}

#[test]
fn a_malformed_cookie_file_is_named() {
    for content in [vec![0; 64], [HEADER, &[0; 31]].concat(), [HEADER, &[0; 33]].concat()] {
        let mut setup = Setup::new("127.0.0.1:0");
        fs::write(setup.bridge.process.folder().join("cookie"), content).unwrap();
        let _link = setup.link();
        setup.bridge.process.wait_for("Extended ORPort: cookie is ");
        assert!(managed::try_accept(&setup.listener).is_none());
    }
}

#[test]
fn a_port_that_does_not_know_the_cookie_gets_no_hash() {
    let mut setup = Setup::new("127.0.0.1:0");
    setup.write_cookie(COOKIE);
    let _link = setup.link();
    assert_ends(setup.challenge([9; 32]).0);
    setup.bridge.process.wait_for("it does not know the cookie");
}

#[test]
fn deny_closes_without_forwarding() {
    let mut setup = Setup::new("127.0.0.1:0");
    setup.write_cookie(COOKIE);
    let mut link = setup.link();
    link.write_all(b"early").unwrap();
    let mut tor = setup.authenticate(COOKIE);
    read_commands(&mut tor);
    tor.write_all(b"\x10\x01\0\0").unwrap();
    assert_ends(tor);
    assert_ends(link);
    setup.bridge.process.wait_for("it denied the connection");
}

#[test]
fn a_port_that_is_silent_or_has_no_safe_cookie_is_given_up() {
    for (greeting, cause) in [(&[][..], "no answer within 5 s"), (&[7, 0], "SAFE_COOKIE")] {
        let mut setup = Setup::new("127.0.0.1:0");
        setup.write_cookie(COOKIE);
        let _link = setup.link();
        let mut tor = managed::accept(&setup.listener);
        tor.write_all(greeting).unwrap();
        assert_ends(tor);
        setup.bridge.process.wait_for(cause);
    }
}

struct Setup {
    listener: TcpListener,
    bridge: Bridge,
    client: Client,
}

impl Setup {
    fn new(bind: &str) -> Self {
        let (listener, address) = managed::listen();
        let bridge = Launch::bridge(managed::echo_server())
            .env("TOR_PT_SERVER_BINDADDR", format!("atamaraw-{bind}"))
            .env("TOR_PT_EXTENDED_SERVER_PORT", address.to_string())
            .env("TOR_PT_AUTH_COOKIE_FILE", "cookie")
            .start_bridge();
        Self { listener, bridge, client: crate::client().start_client() }
    }

    fn write_cookie(&self, cookie: [u8; 32]) {
        fs::write(self.bridge.process.folder().join("cookie"), [HEADER, &cookie].concat()).unwrap();
    }

    fn link(&self) -> TcpStream {
        self.client.connect(&self.bridge)
    }

    /// Returns the connection, and the hash with which the bridge should answer.
    fn challenge(&self, cookie: [u8; 32]) -> (TcpStream, Vec<u8>) {
        let mut tor = managed::accept(&self.listener);
        tor.write_all(&[7, 1, 0]).unwrap();
        assert_eq!(read(&mut tor, 1), [1]);
        let (their_nonce, our_nonce) = (read(&mut tor, 32), [3; 32]);
        let hash = |direction: &str| {
            let mut mac = Hmac::<Sha256>::new_from_slice(&cookie).unwrap();
            mac.update(format!("ExtORPort authentication {direction} hash").as_bytes());
            mac.update(&[&their_nonce[..], &our_nonce].concat());
            mac.finalize().into_bytes().to_vec()
        };
        tor.write_all(&[&hash("server-to-client")[..], &our_nonce].concat()).unwrap();
        (tor, hash("client-to-server"))
    }

    fn authenticate(&self, cookie: [u8; 32]) -> TcpStream {
        let (mut tor, expected) = self.challenge(cookie);
        assert_eq!(read(&mut tor, 32), expected);
        tor.write_all(&[1]).unwrap();
        tor
    }
}

fn read_commands(tor: &mut TcpStream) -> [(u16, String); 3] {
    [(); 3].map(|()| {
        let [code, length] = [(); 2].map(|()| u16::from_be_bytes(read(tor, 2).try_into().unwrap()));
        (code, String::from_utf8(read(tor, length.into())).unwrap())
    })
}

fn assert_ends(mut stream: TcpStream) {
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

const HEADER: &[u8] = b"! Extended ORPort Auth Cookie !\x0a";
const COOKIE: [u8; 32] = [1; 32];
