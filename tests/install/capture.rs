//! A bridge's count of bytes and a client's, against the kernel's own in a network namespace.

use std::fs;
use std::io::Read;
use std::net::Shutdown;

use super::managed::{Launch, eventually};
use super::standalone::Standalone;
use super::{Desk, namespace};

#[test]
fn the_count_is_within_three_percent_of_the_packets() {
    // Packets of Ethernet's size, which the kernel does not merge.
    if !namespace::is_inside("ip link set lo mtu 1500 gso_max_segs 1") {
        return;
    }
    for profile in ["tamaraw-5-2-500", "tamaraw-4-0.5-1000@10"] {
        // Under so small a cap, the client's count is at most 17.5 kB ahead.
        let mut client = Launch::client(profile).args(["--monthly-bytes", "200K"]).start_client();
        let desk = Desk::new();
        let bridge = Standalone::echoing(&desk, "");
        let (cert, before) = (bridge.cert(""), ip_bytes());
        // With no data, next to nothing passes any other port.
        let mut link = bridge.try_link(&client, &cert).unwrap();
        link.shutdown(Shutdown::Write).unwrap();
        assert_eq!(link.read(&mut [0]).unwrap(), 0);
        client.process.wait_for("the monthly cap");
        let captured = ip_bytes() - before;
        assert!(captured > 300_000.0, "{captured}");
        let counted = eventually("the bridge's last reading", || {
            let counted = desk.json("cost . --exact")["month"]["used_bytes"].as_f64().unwrap();
            (counted > 0.97 * captured).then_some(counted)
        });
        assert!(counted < 1.03 * captured, "{counted} of {captured}");

        client.process.stop();
        let saved = fs::read(client.process.state_folder().join("atamaraw_usage.json")).unwrap();
        let saved =
            serde_json::from_slice::<serde_json::Value>(&saved).unwrap()["bytes"].as_f64().unwrap();
        assert!(
            (0.97 * captured..1.03 * captured + 17_500.0).contains(&saved),
            "{saved} of {captured}"
        );
    }
}

fn ip_bytes() -> f64 {
    let text = fs::read_to_string("/proc/net/netstat").unwrap();
    let mut rows =
        text.lines().filter(|line| line.starts_with("IpExt:")).map(str::split_whitespace);
    let mut columns = rows.next().unwrap().zip(rows.next().unwrap());
    columns.find(|(name, _)| *name == "InOctets").unwrap().1.parse().unwrap()
}
