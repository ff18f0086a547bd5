//! `measure` with Tor clients of its own.

use std::process::Command;

use atamaraw_proto::shaper::seconds;
use atamaraw_research::pages::{self, Circuit, Unshaped};

use crate::command::{Desk, number};
use crate::managed::{self, BINARY, Bridge};

#[test]
fn firefox_loads_a_whole_page_through_a_profile_and_the_control() {
    let report =
        Desk::new().json("measure --bed --tor --browser --sites 1 --compare tamaraw-20-6-100");
    let [control, shaped] = [0, 1].map(|index| &report["loads"][index]);
    assert!(control["profile"] == "unshaped" && shaped["profile"] == "tamaraw-20-6-100");
    for load in [control, shaped] {
        assert!(load["ok"] == true && load["failed_streams"] == 0, "{load}");
        // All of the site, with what only its scripts and style sheets name.
        assert_eq!(load["resources"], 32, "{load}");
        // The second load would be lighter if the browser kept anything of the first.
        assert!((330e3..420e3).contains(&number(&load["bytes"])), "{load}");
        // To connect, for TLS and for the page, with 100 ms to the bridge and 150 ms beyond.
        assert!(number(&load["first_byte_seconds"]) > 0.6, "{load}");
    }
    let weight = |load: &serde_json::Value| number(&load["wire_bytes"]) / number(&load["bytes"]);
    // The control sends 605 bytes for each 543. How many cells tor adds depends on the machine's pace,
    // so the exact count has a test of its own, without tor.
    assert!(weight(control) > 1.12 && number(&control["wire_bytes"]) % 605.0 == 0.0, "{control}");
    // At 543 bytes every 6 ms, and then 2 s of padding both ways.
    assert!(number(&shaped["seconds"]) > 3.6, "{shaped}");
    let overhead = number(&shaped["wire_bytes"]) / number(&control["wire_bytes"]) - 1.0;
    assert!(overhead > 0.4, "{report}");
    let summary = &report["summaries"][1];
    assert!((number(&summary["bandwidth_overhead"]["value"]) - overhead).abs() < 1e-9);
    assert!(number(&summary["bootstrap_seconds"]["median"]["value"]) > 0.5);
}

#[test]
fn firefox_walks_a_recorded_page_through_the_circuit_that_the_simulator_gives_it() {
    let desk = Desk::new();
    desk.write_pages("pages", &[pages::synthetic::page(1, 0)]);
    let page = &pages::read(&desk.path().join("pages"), &Default::default()).unwrap()[0];
    let report = desk.json("measure --bed --tor --pages pages --profile tamaraw-5-1-100");
    let load = &report["loads"][0];
    assert!(load["ok"] == true && load["resources"] == page.requests().len() - 1, "{load}");
    assert!((1.0..1.5).contains(&(number(&load["bytes"]) / page.received() as f64)), "{load}");
    // Only a lower limit, since a busy machine takes longer.
    let circuit = Circuit::for_load(page, 0, 0);
    let round_trip = 0.1 + seconds(circuit.round_trip);
    assert!(number(&load["first_byte_seconds"]) > 3.0 * round_trip, "{circuit:?}: {load}");
    let simulated = Unshaped::of(page, circuit, Default::default()).duration;
    assert!(number(&load["seconds"]) > 0.8 * seconds(simulated), "{simulated}: {load}");
}

#[test]
fn a_session_in_firefox_fetches_only_what_the_cache_lacks_and_leaves_its_pause_out_of_its_time() {
    let desk = Desk::new();
    desk.write_pages("pages", &[pages::synthetic::page(1, 0)]);
    let page = &pages::read(&desk.path().join("pages"), &Default::default()).unwrap()[0];
    let session = pages::Session::on_one_site(page, 2, Circuit::TYPICAL, 0);
    let pages::Site::Same(cache) = session.clicks[1].site else { panic!("it stays on the site") };
    let all = page.requests().len();
    let again = (0..all as u32).filter(|&index| !page.is_cached(index, cache)).count();

    let started = std::time::Instant::now();
    let report = desk.json("measure --bed --tor --pages pages --run 2 --timeout 400 --profile web");
    let load = &report["loads"][0];
    assert!(again < all && load["resources"] == all - 1 + again, "{load}");
    assert!(
        number(&load["seconds"])
            < started.elapsed().as_secs_f64() - seconds(session.clicks[0].pause)
    );
}

#[test]
fn the_bed_refuses_a_namespace_with_a_route_out() {
    // The route leads to the other end of its own pair, in the same new namespace.
    let script = "ip link add near type veth peer name far && ip link set near up && \
                  ip address add 192.0.2.1/24 dev near && exec \"$0\" measure --bed";
    let mut command = Command::new("unshare");
    command.args(["--net", "--map-root-user", "sh", "-c", script, BINARY]);
    let output = command.env("ATAMARAW_IN_NAMESPACE", "1").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("has a route out"), "{output:?}");
}

#[test]
fn a_bridge_that_refuses_the_control_is_explained_before_any_tor_starts() {
    let (desk, bridge) = (Desk::new(), Bridge::start(managed::echo_server()));
    let mut command = desk.command("measure --tor --url a.test --compare tamaraw --bridge");
    command.arg(format!("atamaraw {} cert={}", bridge.address, bridge.cert));
    // With no tor to be found, not even a fault here could start one.
    let output = command.env("PATH", desk.path()).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && said.contains("allow-unshaped=1"), "{said}");
}

#[test]
fn options_that_do_not_fit_together_are_refused() {
    let desk = Desk::new();
    for (line, cause) in [
        ("measure --url a.test", "--socks"),
        ("measure --bed --bridge x", "cannot be used with"),
        ("measure --bridge x --url a.test", "bad bridge line"),
        ("measure --bridge x --url a.test --rtt 5", "cannot be used with"),
        ("measure --bed --baseline tor", "cannot be used with"),
        ("measure --bed --compare tamaraw,tamaraw", "named twice"),
        ("measure --bed --profile unshaped", "is no profile"),
        ("measure --bed --compare tamaraw,absent", "cannot load the profile \"absent\""),
        ("measure --bed --rate 0", "Mbit/s"),
        ("measure --bed --rate 1,0", "Mbit/s"),
        ("measure --bed --loss 50", "from 0 to 20"),
        ("measure --bed --dip 1,2", "MBIT,AT,FOR"),
        ("measure --bed --pages .", "holds no pages"),
        ("measure --socks 1 --pages .", "cannot be used with"),
        ("record --bed --out new --unshaped --profile budget", "cannot be used with"),
        ("record --bed --out new --url a.test --url https://a.test", "listed twice"),
        ("record --bed --out new --profile tamaraw --score-sets", "a profile with sets"),
    ] {
        desk.refuses(line, cause);
    }
}
