//! A bridge's count of bytes, against the kernel's own in a network namespace.

use std::io::Read;
use std::net::Shutdown;
use std::process::Command;
use std::{env, fs};

use super::managed::Client;
use super::standalone::Standalone;
use super::{Desk, outcome};

const INSIDE: &str = "ATAMARAW_TEST_IN_NAMESPACE";

#[test]
fn the_count_is_within_three_percent_of_the_packets() {
    if env::var_os(INSIDE).is_none() {
        // Packets of Ethernet's size, which the kernel does not merge.
        let script = r#"PATH=$PATH:/usr/sbin:/sbin ip link set lo up mtu 1500 gso_max_segs 1 && exec "$0" --nocapture capture::"#;
        let mut again = Command::new("unshare");
        again
            .args(["--map-root-user", "--net", "sh", "-c", script])
            .arg(env::current_exe().unwrap());
        return assert!(outcome(again.env(INSIDE, "1")).unwrap().stdout.contains("1 passed"));
    }
    for profile in ["tamaraw-5-2-500", "tamaraw-4-0.5-1000@10"] {
        let (desk, client) = (Desk::new(), Client::start(profile));
        let (bridge, before) = (Standalone::echoing(&desk, ""), ip_bytes());
        // With no data, next to nothing passes any other port.
        let mut link = bridge.try_link(&client, &bridge.cert("")).unwrap();
        link.shutdown(Shutdown::Write).unwrap();
        assert_eq!(link.read(&mut [0]).unwrap(), 0);
        bridge.signal("INT");
        bridge.ends_well();
        let counted = desk.json("cost .")["month"]["used_bytes"].as_f64().unwrap();
        let captured = ip_bytes() - before;
        assert!(
            captured > 300_000.0 && (counted / captured - 1.0).abs() < 0.03,
            "{counted} of {captured}"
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
