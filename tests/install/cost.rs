//! `--keep-totals` and `cost`

use std::io::{self, Read};
use std::thread;

use super::Desk;
use super::managed::{Bridge, Client, Launch, QUICK_PROFILE, accept, echo_server, listen};
use super::standalone::assert_echoes;

const FIRST_VERSION: &str = include_str!("fixtures/totals_v1.json");
const FILE: &str = "pt_state/atamaraw_totals.json";
const STEP: u64 = 50_000_000;

fn client(desk: &Desk, profile: &str) -> Client {
    let launch = Launch::client(profile).args(["--keep-totals"]);
    launch.env("TOR_PT_STATE_LOCATION", desk.path().join("pt_state")).start_client()
}

#[test]
fn a_long_transfer_adds_whole_steps_to_the_earlier_totals() {
    let desk = Desk::new();
    desk.put(FILE, FIRST_VERSION);
    let (orport, address) = listen();
    let bridge = Launch::bridge(address)
        .env("TOR_PT_SERVER_TRANSPORT_OPTIONS", "atamaraw:min-interval-ms=0.1")
        .start_bridge();
    let mut client = client(&desk, "tamaraw-0.2-0.2-100");
    let (near, far) = (client.connect(&bridge), accept(&orport));
    // Neither direction alone is sure to take a step.
    thread::scope(|scope| {
        for (mut from, to) in [(&near, &far), (&far, &near)] {
            scope.spawn(move || io::copy(&mut io::repeat(0).take(STEP / 2), &mut from).unwrap());
            scope.spawn(move || io::copy(&mut to.take(STEP / 2), &mut io::sink()).unwrap());
        }
    });
    client.process.stop();
    let totals = desk.json("cost .");
    assert_eq!(totals["real_bytes"], 1_000_000_000 + STEP);
    let padding = totals["padding_bytes"].as_u64().unwrap();
    assert!(padding >= 750_000_000 && padding.is_multiple_of(STEP), "{padding}");
}

#[test]
fn the_totals_are_found_under_each_hosts_folder() {
    for (file, named) in [
        (FILE, "."),
        (FILE, "pt_state"),
        (FILE, FILE),
        ("pt_state/atamaraw/atamaraw_totals.json", "."),
        (&format!("Browser/TorBrowser/Data/Tor/{FILE}"), "."),
    ] {
        let desk = Desk::new();
        desk.refuses("cost .", "--keep-totals");
        desk.put(file, FIRST_VERSION);
        let printed = desk.run(&format!("cost {named}")).stdout;
        assert_eq!(printed, "Real        1000 MB\nPadding      750 MB\nOverhead      75 %\n");
    }
}

#[test]
fn a_file_that_cannot_be_used_is_left_alone_and_stops_no_client() {
    for (text, cause) in [("{", "delete it"), (&FIRST_VERSION.replace(" 1,", " 2,"), "format is 2")]
    {
        let desk = Desk::new();
        desk.put(FILE, text);
        desk.refuses("cost .", cause);
        let lines = client(&desk, QUICK_PROFILE).process.stop().to_vec();
        assert_eq!(lines.iter().filter(|line| line.contains(cause)).count(), 1, "{lines:?}");
        assert_eq!(desk.text(FILE), text);
    }
}

#[test]
fn the_totals_start_at_nothing_and_are_only_for_clients() {
    let desk = Desk::new();
    let _client = client(&desk, QUICK_PROFILE);
    let printed = desk.run("cost .");
    assert!(
        printed.stdout.ends_with("\nReal           0 MB\nPadding        0 MB\n"),
        "{}",
        printed.stdout
    );
    assert!(printed.stderr.contains("after 500 MB more of real data"), "{}", printed.stderr);
    Launch::bridge(echo_server()).args(["--keep-totals"]).spawn().wait_for("ENV-ERROR --keep");
}

#[test]
fn with_no_option_a_running_client_tells_what_it_has_cost_and_stores_none_of_it() {
    let (client, bridge) = (Client::start(QUICK_PROFILE), Bridge::start(echo_server()));
    let (desk, words) = (Desk::new(), format!("cost {}", client.process.folder().display()));
    assert_eq!(desk.json(&words)["running"][0]["wire_bytes"], 0);
    assert_echoes(&client.connect(&bridge), 100_000);
    let cost = desk.json(&words);
    assert!(
        cost["running"][0]["wire_bytes"].as_u64().unwrap() > 200_000
            && cost["real_bytes"].is_null(),
        "{cost}"
    );
    let printed = desk.run(&words);
    assert!(
        printed.stdout.starts_with("The links have taken")
            && printed.stderr.contains("--keep-totals")
    );
    assert_eq!(std::fs::read_dir(client.process.state_folder()).unwrap().count(), 1);
}

#[cfg(target_os = "linux")]
#[test]
fn with_no_folder_another_tors_bridge_is_shown_only_if_the_user_has_nothing() {
    use atamaraw_research::measure::tor::Node;

    // No other test's tor can be seen there, and no real one's folder.
    if !super::namespace::is_inside("mount -t tmpfs none /var/lib") {
        return;
    }
    let (desk, tor) = (Desk::new(), Node::alone("other").unwrap().start().unwrap());
    tor.wait_for("log", "Bootstrapped 0%").unwrap();
    let bridge_in = |data: &std::path::Path, limit: &str| {
        let launch =
            Launch::bridge(echo_server()).env("TOR_PT_STATE_LOCATION", data.join("pt_state"));
        let limit = format!("atamaraw:monthly-bytes={limit}");
        launch.env("TOR_PT_SERVER_TRANSPORT_OPTIONS", limit).start_bridge()
    };
    let cost = || desk.at_home("cost", &[]).unwrap();
    let _other = bridge_in(tor.node.folder(), "7GB");
    assert!(cost().stdout.contains("7 GB"));

    let pointer = format!("another tor, run: atamaraw cost {}", tor.node.folder().display());
    desk.put(&format!(".tor/{FILE}"), FIRST_VERSION);
    let run = cost();
    assert!(run.stdout.starts_with("Real ") && run.stderr.contains(&pointer), "{}", run.stdout);

    let _own = bridge_in(&desk.path().join(".tor"), "3GB");
    let run = cost();
    assert!(run.stdout.contains("3 GB") && run.stderr.contains(&pointer), "{}", run.stdout);
}
