//! A peer of an older version of the wire gets no link, and somebody is told what to upgrade.

use std::io::Read;
use std::thread;

use atamaraw_proto::wire::BridgeKeys;

use crate::managed::{self, Bridge, socks_connect};
use crate::{assert_echoes, client, noise};

/// An old client says "upgrade the older end" of any reply that names a version unknown to it.
#[test]
fn an_old_client_is_refused_in_a_reply_that_names_our_version_and_the_log_says_so_once() {
    let (orport, address) = managed::listen();
    let mut bridge = Bridge::start(address);
    for version in [1, 2, 1, 2] {
        let mut old = managed::dial(bridge.address);
        let caller = noise::Caller::greet(&mut old, &bridge.cert, version, &rand::random());
        assert_eq!(caller.read_reply(&mut old), (3, 5));
        assert_eq!(old.read(&mut [0]).unwrap(), 0);
    }
    let log = bridge.process.wait_for("LOG ");
    assert!(log.contains("older version of the protocol, and must be upgraded"), "{log}");
    assert!(!log.contains("127.0.0.1") && !log.contains("limit"), "{log}");
    assert_eq!(bridge.process.stop().last(), Some(&log));
    assert!(managed::try_accept(&orport).is_none());
}

#[test]
fn a_client_sends_an_old_bridge_nothing_more_and_tells_its_user_to_upgrade_it() {
    let (mut client, secret) = (client().start_client(), [7; 64]);
    let arguments = format!("cert={}", BridgeKeys::from_bytes(&secret).cert());
    for version in [1, 2] {
        let (listener, address) = managed::listen();
        let old = thread::spawn(move || {
            let mut caller = managed::accept(&listener);
            let offered = noise::welcome(&mut caller, &secret, version);
            (offered, caller.read(&mut [0]).unwrap())
        });
        socks_connect(client.socks, address, &arguments).unwrap_err();
        assert_eq!(old.join().unwrap(), (3, 0));
        let log = client.process.wait_for("LOG SEVERITY=warning");
        assert!(log.contains(&format!("the bridge speaks protocol version {version} ")), "{log}");
        assert!(log.contains("upgrade the older end"), "{log}");
    }
    assert_echoes(client.connect(&crate::bridge().start_bridge()));
}
