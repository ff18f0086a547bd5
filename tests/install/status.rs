//! `status`, against real tors that reach nothing but loopback, and the client's monthly cap.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use atamaraw_research::measure::tor::{Node, Tor};
use serde_json::{Value, json};

use super::managed::{
    self, Bridge, Launch, QUICK_PROFILE, closed_port, eventually, seldom, socks_connect,
};
use super::standalone::Standalone;
use super::{BINARY, Desk, FINGERPRINT, line};

const FIRST_VERSION: &str = include_str!("fixtures/client_v1.json");
const COOKIE: &str = "CookieAuthentication 1";

/// The JSON object, with the exit status added.
pub fn status(config: &Path) -> Value {
    let output = Desk::new().command("status --json --config").arg(config).output().unwrap();
    let parsed = serde_json::from_slice(&output.stdout);
    let mut status: Value = parsed.unwrap_or_else(|_| panic!("{output:?}"));
    status["exit"] = output.status.code().into();
    assert_eq!(status["protected"], output.status.success());
    status
}

pub fn await_verdict(tor: &Tor, verdict: &str) -> Value {
    let torrc = tor.node.folder().join("torrc");
    seldom(verdict, || Some(status(&torrc)).filter(|status| status["verdict"] == verdict))
}

/// A bridge of no network: its tor, its ORPort and its transport.
fn lone_bridge() -> (Tor, SocketAddr, Bridge) {
    let mut node = Node::alone("bridge").unwrap();
    let orport = node.relay().unwrap();
    node.set(["BridgeRelay 1", "PublishServerDescriptor 0"]);
    let tor = node.start().unwrap();
    tor.wait_for("log", "Bootstrapped 0%").unwrap();
    (tor, orport, Bridge::start(orport))
}

/// `control` is what guards the control port, or `None` for no port.
fn client(bridge: &str, profile: &str, control: Option<&str>, more: &str) -> (Tor, SocketAddr) {
    let mut node = Node::alone("client").unwrap();
    node.client(bridge, &format!("exec {BINARY} --profile {profile}")).unwrap();
    let port = node.reserve_port().unwrap();
    node.set(control.map(|guard| format!("ControlPort {port}\n{guard}")));
    node.set([more]);
    let tor = node.start().unwrap();
    tor.wait_for("log", "Bootstrapped 0%").unwrap();
    (tor, port)
}

#[test]
fn through_real_tor_each_state_is_told_apart_with_and_without_a_control_port() {
    let (_tor, _, bridge) = lone_bridge();
    let (_socket, closed) = closed_port();
    let [ours, absent] =
        [bridge.address, closed].map(|at| format!("Bridge atamaraw {at} cert={}", bridge.cert));
    let obfs4 = format!("Bridge obfs4 {closed} cert=x");
    for (control, source) in [(Some(COOKIE), "control_port"), (None, "configuration")] {
        for (bridge, profile, more, verdict, exit) in [
            (&ours, "tamaraw", "", "protected", 0),
            (&ours, "tamaraw", "UseBridges 0", "bridges_off", 3),
            (&ours, "tamaraw", &obfs4, "other_route", 4),
            (&ours, "no-such-profile", "", "transport_not_running", 5),
            (&absent, "tamaraw", "", "bridge_unreachable", 6),
        ] {
            let (tor, _) = client(bridge, profile, control, more);
            if exit == 5 {
                tor.wait_for("log", "no-such-profile").unwrap();
            }
            let status = await_verdict(&tor, verdict);
            assert_eq!(
                (&status["exit"], &status["source"]),
                (&json!(exit), &json!(source)),
                "{status}"
            );
            assert_eq!(status["other_routes"] != json!([]), exit == 3 || exit == 4, "{status}");
            if exit == 0 {
                let report = &status["transport"];
                assert_eq!(
                    (&report["profile"], &report["wire_version"]),
                    (&json!("tamaraw"), &json!(3))
                );
            }
        }
    }
}

#[test]
fn what_a_controller_sets_is_seen_and_so_is_a_connection_that_outlasts_it() {
    let (_tor, orport, bridge) = lone_bridge();
    let (tor, port) = client(&format!("Bridge {orport}"), "tamaraw", Some(""), "");
    tor.wait_for("log", "(handshake_done)").unwrap();
    let mut control = BufReader::new(managed::dial(port));
    let ours = format!("atamaraw {} cert={}", bridge.address, bridge.cert);
    write!(control.get_mut(), "AUTHENTICATE\r\nSETCONF Bridge=\"{ours}\"\r\n").unwrap();
    assert!(control.lines().take(2).all(|reply| reply.unwrap() == "250 OK"));
    let status = await_verdict(&tor, "other_route");
    assert_eq!(status["other_routes"], json!(["a connection from before the settings changed"]));
}

#[test]
fn an_edit_that_tor_has_not_read_is_not_taken_for_protection() {
    let (_tor, _, bridge) = lone_bridge();
    let (_socket, closed) = closed_port();
    let obfs4 = format!("Bridge obfs4 {closed} cert=x");
    let ours = format!("Bridge atamaraw {} cert={}", bridge.address, bridge.cert);
    for (control, verdict) in [(Some(COOKIE), "other_route"), (None, "unknown")] {
        let (tor, _) = client(&ours, "tamaraw", control, &obfs4);
        tor.wait_for("log", "(conn_done_pt)").unwrap();
        tor.node.write("torrc", tor.read("torrc").replace(&obfs4, "").as_bytes()).unwrap();
        assert_eq!(status(&tor.node.folder().join("torrc"))["verdict"], verdict);
    }
}

#[test]
fn nor_is_deleting_an_included_file_or_folder_or_pointing_a_link_elsewhere() {
    let ((_tor, _, bridge), (_socket, closed)) = (lone_bridge(), closed_port());
    let ours = format!("Bridge atamaraw {} cert={}", bridge.address, bridge.cert);
    type Change = fn(&Path);
    let mut changes: Vec<(&str, Change)> = vec![
        ("old", |top| fs::remove_file(top.join("old/x")).unwrap()),
        ("old/*", |top| fs::remove_dir_all(top.join("old")).unwrap()),
    ];
    #[cfg(unix)]
    changes.push(("link/x", |top| {
        fs::remove_file(top.join("link")).unwrap();
        std::os::unix::fs::symlink("new", top.join("link")).unwrap();
    }));
    for (included, change) in changes {
        let desk = Desk::new();
        desk.put("old/x", format!("Bridge obfs4 {closed} cert=x\n"));
        desk.put("new/x", "");
        #[cfg(unix)]
        std::os::unix::fs::symlink("old", desk.path().join("link")).unwrap();
        let include = format!("%include {}", desk.path().join(included).display());
        let (tor, _) = client(&ours, "tamaraw", None, &include);
        tor.wait_for("log", "(conn_done_pt)").unwrap();
        change(desk.path());
        assert_eq!(status(&tor.node.folder().join("torrc"))["verdict"], "unknown", "{included}");
    }
}

#[test]
fn the_browsers_own_settings_count_and_not_its_torrc() {
    let desk = Desk::new();
    let plugin =
        format!("UseBridges 1\nBridge {}\nClientTransportPlugin atamaraw exec {BINARY}\n", line(2));
    desk.put("Browser/TorBrowser/Data/Tor/torrc", plugin);
    desk.put("Browser/TorBrowser/Data/Tor/pt_state/atamaraw_client.json", FIRST_VERSION);
    let ours = format!("bridge_strings.0\", \"{}\"", line(2));
    let second = format!("bridge_strings.1\", \"{}\"", line(3));
    for (settings, verdict) in [
        (&["enabled\", false", "source\", 2", &ours][..], "bridges_off"),
        (&["enabled\", true", "source\", 0", "builtin_type\", \"snowflake\""], "other_route"),
        (
            &["enabled\", true", "source\", 2", &ours, "bridge_strings.1\", \"127.0.0.1:1\""],
            "other_route",
        ),
        (&["enabled\", true", "source\", 2", &ours, &second], "pages_split"),
        (&["enabled\", true", "source\", 2", &ours], "transport_not_running"),
    ] {
        let lines =
            settings.iter().map(|s| format!("user_pref(\"torbrowser.settings.bridges.{s});\r\n"));
        desk.put(
            "Browser/TorBrowser/Data/Browser/profile.default/prefs.js",
            lines.collect::<String>(),
        );
        let status = status(desk.path());
        assert_eq!((&status["verdict"], &status["host"]), (&json!(verdict), &json!("tor-browser")));
        assert!(status["notes"].to_string().contains("Connection Assist"));
    }
}

/// A folder with a torrc that has only our bridge, and a client that runs in it.
fn client_at(desk: &Desk, options: &[&str]) -> managed::Client {
    desk.put("torrc", format!("DataDirectory .\nUseBridges 1\nBridge {}\n", line(2)));
    let launch = Launch::client(QUICK_PROFILE).args(options);
    launch.env("TOR_PT_STATE_LOCATION", desk.path().join("pt_state")).start_client()
}

#[test]
fn a_page_changes_neither_the_report_nor_any_file_and_a_stranger_gets_no_answer() {
    let (desk, bridge) = (Desk::new(), Bridge::start(managed::echo_server()));
    let client = client_at(&desk, &["--monthly-bytes", "5G"]);
    assert_eq!(status(desk.path())["verdict"], "not_connected");
    let mut link = client.connect(&bridge);
    let look = || {
        let mut status = status(desk.path());
        // A busy machine may set it.
        status["transport"]["link_too_slow"].take();
        let file = desk.path().join("pt_state/atamaraw_client.json");
        let usage: Value =
            serde_json::from_str(&desk.text("pt_state/atamaraw_usage.json")).unwrap();
        (status, fs::metadata(file).unwrap().modified().unwrap(), usage["bytes"].clone())
    };
    let before = look();
    assert_eq!(before.0["verdict"], "protected");
    link.write_all(&[7; 2000]).unwrap();
    managed::read(&mut link, 2000);
    assert_eq!(look(), before);

    let contact: Value = serde_json::from_str(&desk.text("pt_state/atamaraw_client.json")).unwrap();
    let mut stranger = managed::dial(format!("127.0.0.1:{}", contact["port"]).parse().unwrap());
    stranger.write_all(&[0; 16]).unwrap();
    assert_eq!(stranger.read(&mut [0]).unwrap(), 0);
}

#[test]
fn at_its_monthly_cap_a_client_finishes_its_path_says_why_and_stays_stopped() {
    let (desk, bridge) = (Desk::new(), Bridge::start(managed::echo_server()));
    let mut client = client_at(&desk, &["--monthly-bytes", "100K"]);
    let mut link = client.connect(&bridge);
    link.write_all(&[7; 60_000]).unwrap();
    let mut echoed = Vec::new();
    // The cap is passed in mid-path, and the link closes only on its return to rest.
    assert_eq!(link.read_to_end(&mut echoed).unwrap(), 60_000);
    client.process.wait_for("the monthly cap of 100000 bytes is reached");
    client.process.stop();

    let (listener, address) = managed::listen();
    let mut client = client_at(&desk, &["--monthly-bytes", "100K"]);
    socks_connect(client.socks, address, &format!("cert={}", bridge.cert)).unwrap_err();
    assert!(managed::try_accept(&listener).is_none());
    assert_eq!(status(desk.path())["exit"], 7);
    client.process.stop();

    let raised = client_at(&desk, &["--monthly-bytes", "1G"]);
    let _link = raised.connect(&bridge);
    assert_eq!(status(desk.path())["exit"], 0);
}

#[test]
fn a_cap_that_cannot_be_kept_stops_the_client_and_a_bridge_takes_none() {
    let desk = Desk::new();
    desk.put("atamaraw_usage.json", "{");
    let capped = |launch: Launch| {
        launch.args(["--monthly-bytes", "1G"]).env("TOR_PT_STATE_LOCATION", desk.path())
    };
    capped(Launch::client(QUICK_PROFILE)).spawn().wait_for("ENV-ERROR cannot use");
    capped(Launch::bridge(managed::echo_server()))
        .spawn()
        .wait_for("ENV-ERROR --monthly-bytes is for");
}

/// What `status` prints for people.
fn printed(config: &Path) -> String {
    String::from_utf8(Desk::new().command("status --config").arg(config).output().unwrap().stdout)
        .unwrap()
}

fn line_of(bridge: &Bridge) -> String {
    format!("Bridge atamaraw {} cert={}", bridge.address, bridge.cert)
}

/// The process of a tor's transport.
#[cfg(target_os = "linux")]
fn transport_of(tor: &Tor) -> Option<u32> {
    let answer = atamaraw_transport::pt::report::CLIENT.ask(&tor.node.folder().join("pt_state"));
    answer.unwrap().map(|answer| answer.process)
}

#[cfg(target_os = "linux")]
#[test]
fn a_restarted_transport_hides_no_earlier_edit_and_neither_does_an_old_date() {
    let ((_tor, _, bridge), (_socket, closed)) = (lone_bridge(), closed_port());
    let obfs4 = format!("Bridge obfs4 {closed} cert=x");
    let (tor, _) = client(&line_of(&bridge), "tamaraw", None, &obfs4);
    tor.wait_for("log", "(conn_done_pt)").unwrap();
    let torrc = tor.node.folder().join("torrc");
    tor.node.write("torrc", tor.read("torrc").replace(&obfs4, "").as_bytes()).unwrap();
    fs::File::open(&torrc).unwrap().set_modified(std::time::SystemTime::UNIX_EPOCH).unwrap();
    let first = transport_of(&tor).unwrap();
    managed::signal(first, "KILL");
    eventually("another transport", || transport_of(&tor).filter(|&second| second != first));
    assert_eq!(status(&torrc)["verdict"], "unknown");
    assert!(
        printed(&torrc).starts_with("CANNOT TELL: the configuration has changed since tor started")
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_drop_in_is_judged_with_all_that_its_tor_reads() {
    let ((_tor, _, bridge), (_socket, closed)) = (lone_bridge(), closed_port());
    let plugin = format!("UseBridges 1\nClientTransportPlugin atamaraw exec {BINARY}");
    for (beside, verdict) in
        [(String::new(), "protected"), (format!("Bridge obfs4 {closed} cert=x"), "other_route")]
    {
        // Nothing near the drop-ins leads to their torrc.
        let (desk, mut node) = (Desk::new(), Node::alone("client").unwrap());
        let own = desk.path().join("torrc.d/50_user.conf");
        desk.put("torrc.d/40_wizard.conf", beside);
        desk.put(
            "torrc.d/50_user.conf",
            format!("DataDirectory {}\n{plugin}\n{}\n", node.folder().display(), line_of(&bridge)),
        );
        assert_eq!(status(&own)["verdict"], "unknown");
        node.set([format!("SocksPort 0\n%include {}/torrc.d/*.conf", desk.path().display())]);
        let tor = node.start().unwrap();
        tor.wait_for("log", "(conn_done_pt)").unwrap();
        let status =
            eventually(verdict, || Some(status(&own)).filter(|it| it["verdict"] == verdict));
        assert_eq!(status["config"], tor.node.folder().join("torrc").to_str().unwrap());
        assert_eq!(
            status["reason"].to_string().contains("40_wizard.conf sets Bridge obfs4"),
            verdict != "protected"
        );
    }
}

#[test]
fn a_control_port_that_cannot_be_asked_leaves_it_unable_to_tell() {
    let (_tor, _, bridge) = lone_bridge();
    let password = format!("HashedControlPassword 16:{}60{}", "0".repeat(16), "0".repeat(40));
    let (tor, _) = client(&line_of(&bridge), "tamaraw", Some(&password), "");
    tor.wait_for("log", "(handshake_done)").unwrap();
    let status = status(&tor.node.folder().join("torrc"));
    assert!(
        status["exit"] == 9 && status["reason"].to_string().contains("wants a password"),
        "{status}"
    );
}

#[test]
fn two_bridges_are_listed_and_protect_only_with_conflux_off() {
    let ((_tor, _, bridge), (_socket, closed)) = (lone_bridge(), closed_port());
    let second = format!("Bridge atamaraw {closed} cert={}", bridge.cert);
    for control in [Some(COOKIE), None] {
        let (tor, _) = client(&line_of(&bridge), "tamaraw", control, &second);
        assert_eq!(await_verdict(&tor, "pages_split")["exit"], 10);
        let (tor, _) =
            client(&line_of(&bridge), "tamaraw", control, &format!("{second}\nConfluxEnabled 0"));
        let states = |status: Value| [0, 1].map(|at| status["bridges"][at]["state"].clone());
        eventually("both states", || {
            (states(await_verdict(&tor, "protected")) == ["up", "failed"]).then_some(())
        });
    }
}

#[test]
fn a_setting_that_makes_tor_skip_the_bridge_is_named_and_no_other() {
    let desk = Desk::new();
    desk.put("swedish", "2130706432,2130706687,SE\n");
    desk.put("foreign", "16777216,16777471,AU\n");
    let table = |name: &str| format!("GeoIPFile {}", desk.path().join(name).display());
    let (swedish, foreign) = (table("swedish"), table("foreign"));
    // Once tor has called, it has not skipped the bridge.
    for (settings, is_skipped) in [
        ("ClientUseIPv4 0\nClientUseIPv6 1".to_owned(), true),
        (format!("ExcludeNodes ${FINGERPRINT}"), true),
        ("ExcludeNodes nickname, 127.0.0.0/8".to_owned(), true),
        (format!("ExcludeNodes 128.0.0.0/8,{}", "F".repeat(40)), false),
        (format!("{swedish}\nExcludeNodes {{se}}"), true),
        (format!("{swedish}\nExcludeNodes {{ru}},{{??}}"), false),
        (format!("{foreign}\nExcludeNodes {{ru}}"), true),
        ("GeoIPFile /dev/null\nExcludeNodes {ru}".to_owned(), true),
        (format!("{foreign}\nExcludeNodes {{ru}}\nGeoIPExcludeUnknown 0"), false),
    ] {
        let (listener, address) = managed::listen();
        let bridge = format!("Bridge {}", line(address.port()));
        let (tor, _) = client(&bridge, QUICK_PROFILE, None, &settings);
        if !is_skipped {
            let _call = managed::accept(&listener);
            assert_eq!(
                status(tor.node.folder())["bridges"][0]["state"],
                "connecting",
                "{settings}"
            );
            continue;
        }
        let key = settings.lines().find(|line| line.starts_with(['E', 'C'])).unwrap();
        let reason = await_verdict(&tor, "bridge_unreachable")["reason"].to_string();
        assert!(reason.contains(key), "{reason}");
        if key.starts_with('E') {
            tor.wait_for("log", "it is in ExcludeNodes").unwrap();
        }
        assert!(managed::try_accept(&listener).is_none());
    }
}

#[test]
fn while_tor_connects_nobody_is_told_to_open_a_page() {
    let (listener, address) = managed::listen();
    let (tor, _) = client(&format!("Bridge {}", line(address.port())), "web", None, "");
    let _call = managed::accept(&listener);
    let said = printed(tor.node.folder());
    assert!(
        said.starts_with("NOT CONNECTED: tor is still connecting") && !said.contains("page"),
        "{said}"
    );
}

#[test]
fn a_dead_link_shows_within_ten_seconds_and_a_living_one_never_seems_dead() {
    for profile in ["web", "tamaraw-1000-1000-10"] {
        let (desk, bridge) = (Desk::new(), Bridge::start(managed::echo_server()));
        desk.put("torrc", format!("DataDirectory .\nUseBridges 1\n{}\n", line_of(&bridge)));
        let launch =
            Launch::client(profile).env("TOR_PT_STATE_LOCATION", desk.path().join("pt_state"));
        let client = launch.start_client();
        let _link = client.connect(&bridge);
        let (look, connected) = (|| status(desk.path()), Instant::now());
        seldom("five seconds of a living link", || {
            assert_eq!(look()["verdict"], "protected");
            (connected.elapsed() > Duration::from_secs(5)).then_some(())
        });
        let said = printed(desk.path());
        assert!(
            said.contains("can see that you use atamaraw") && said.contains("They cannot"),
            "{said}"
        );
        assert_eq!(
            said.starts_with("PROTECTED, BUT WEAKLY") && said.contains("next to nothing"),
            profile != "web"
        );

        managed::signal(bridge.process.id(), "STOP");
        let stopped = Instant::now();
        let dead = seldom("the silence", || {
            // A busy machine can delay an answer, so the time of the question counts.
            let is_overdue = stopped.elapsed() >= Duration::from_secs(10);
            let dead = Some(look()).filter(|it| it["protected"] == false);
            assert!(dead.is_some() || !is_overdue);
            dead
        });
        assert_eq!((&dead["exit"], &dead["bridges"][0]["state"]), (&json!(6), &json!("silent")));
        managed::signal(bridge.process.id(), "CONT");
        seldom("the link's return", || (look()["protected"] == true).then_some(()));
    }
}

#[test]
fn a_client_that_is_killed_after_each_page_cannot_pass_its_cap() {
    let (desk, far) = (Desk::new(), Desk::new());
    let bridge = Standalone::echoing(&far, "");
    let (cert, mut pages) = (bridge.cert(""), 0);
    loop {
        let launch = Launch::client("tamaraw-1-1-100@10").args(["--monthly-bytes", "5M"]);
        let client = launch.env("TOR_PT_STATE_LOCATION", desk.path()).start_client();
        let Some(mut link) = bridge.try_link(&client, &cert) else { break };
        let mut writer = link.try_clone().unwrap();
        std::thread::spawn(move || writer.write_all(&[7; 1_000_000]));
        managed::read(&mut link, 1_000_000);
        drop(client);
        pages += 1;
        // The third page begins under the cap, and may finish.
        assert!(pages <= 3);
    }
    assert!(pages >= 2);
}

#[test]
fn a_transport_that_may_be_an_idle_twin_is_not_believed() {
    let desk = Desk::new();
    let plugins = ["web", "tamaraw"]
        .map(|it| format!("ClientTransportPlugin atamaraw exec {BINARY} --profile {it}\n"));
    desk.put(
        "torrc",
        format!("DataDirectory .\nUseBridges 1\nBridge {}\n{}", line(2), plugins.concat()),
    );
    let launch =
        Launch::client(QUICK_PROFILE).env("TOR_PT_STATE_LOCATION", desk.path().join("pt_state"));
    let _idle = launch.start_client();
    let said = printed(desk.path());
    assert!(said.starts_with("CANNOT TELL") && said.contains("a second time"), "{said}");
}
