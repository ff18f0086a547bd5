//! Configurations of many files: `setup` and `status` against what tor itself makes of them.

use std::collections::BTreeMap;
use std::process::{Child, Command, Stdio};

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::Value;

use super::managed::{QUICK_PROFILE, eventually};
use super::status::status;
use super::{Desk, Run, assert_fails, line, outcome, settings};

const OBFS4: &str = "UseBridges 1\nBridge obfs4 127.0.0.1:1 cert=x\n";

fn write(desk: &Desk, file: &str) -> Result<Run, String> {
    desk.at_home(
        &format!("setup tor --write --profile {QUICK_PROFILE} --config {file} --bridge"),
        &[&line(2)],
    )
}

fn bridges(desk: &Desk) -> Vec<String> {
    settings(&desk.read_by_tor("torrc", "/dev/null"), &["Bridge"])
        .into_iter()
        .map(String::from)
        .collect()
}

#[test]
fn setup_and_status_find_the_torrc_above_a_drop_in_and_name_the_other_bridge() {
    for (torrc, drop_ins) in
        [("torrc", "torrc.d"), ("etc/tor/torrc", "usr/local/etc/torrc.d"), ("main.conf", "more")]
    {
        let desk = Desk::new();
        let own = format!("{drop_ins}/50_user.conf");
        desk.put(torrc, format!("%include {}/{drop_ins}/*.conf\n", desk.path().display()));
        desk.put(&format!("{drop_ins}/40_wizard.conf"), OBFS4);
        desk.put(&own, "");
        assert_fails(write(&desk, &own), "40_wizard.conf sets Bridge obfs4 127.0.0.1:1");
        desk.put(&own, format!("UseBridges 1\nBridge {}\n", line(2)));
        assert_eq!(
            status(&desk.path().join(own))["other_routes"][0],
            "the bridge obfs4 127.0.0.1:1"
        );
    }
}

#[test]
fn a_drop_in_whose_torrc_is_not_found_is_refused() {
    let desk = Desk::new();
    desk.put("torrc.d/50_user.conf", "");
    assert_fails(write(&desk, "torrc.d/50_user.conf"), "no torrc that includes it was found");
}

#[test]
fn tor_never_reads_the_backup() {
    for (include, file) in [
        ("conf/", "conf/bridges"),
        ("conf/*", "conf/torrc"),
        ("torrc.*", "torrc"),
        ("b*", "bridges"),
    ] {
        let desk = Desk::new();
        desk.put(file, OBFS4);
        desk.put(
            "torrc",
            format!("%include {include}\n{}", if file == "torrc" { OBFS4 } else { "" }),
        );
        let original = desk.text(file);
        write(&desk, file).unwrap();
        assert_eq!(bridges(&desk), [format!("Bridge {}", line(2))], "{include}");
        desk.run(&format!("setup tor --undo --config {file}"));
        assert_eq!(desk.text(file), original);
    }
    let desk = Desk::new();
    desk.put("torrc", "%include mine\n%include .m*\n");
    desk.put("mine", OBFS4);
    let before = desk.files("");
    assert_fails(write(&desk, "mine"), "would make tor read the backup");
    assert_eq!(desk.files(""), before);
}

#[test]
fn an_earlier_backup_that_tor_reads_is_moved_and_still_restores() {
    let desk = Desk::new();
    desk.put("torrc", "%include conf/\n");
    desk.put("conf/bridges", OBFS4);
    write(&desk, "conf/bridges").unwrap();
    let [hidden, shown] =
        [".", ""].map(|dot| desk.path().join(format!("conf/{dot}bridges.atamaraw-backup")));
    std::fs::rename(hidden, shown).unwrap();
    assert_eq!(status(&desk.path().join("conf/bridges"))["verdict"], "other_route");
    write(&desk, "conf/bridges").unwrap();
    assert_eq!(bridges(&desk), [format!("Bridge {}", line(2))]);
    assert!(desk.run("setup tor --undo --config conf/bridges").stdout.starts_with("Restored"));
}

/// Each file of a tree, with the patterns that it may include. None leads back.
const FILES: [(&str, &[&str]); 8] = [
    (
        "torrc",
        &[
            "torrc.d",
            "torrc.d/*.conf",
            "./torrc.d/",
            "torrc.d/.h*",
            "torrc.d/[15]*",
            "\"torrc.d/50_user.conf\"",
            "conf*/bridges",
            "conf/",
        ],
    ),
    ("torrc.d/10.conf", &["conf", "con?/*", "conf/**", "conf*"]),
    ("torrc.d/50_user.conf", &["conf/bridges", "none/*"]),
    ("torrc.d/90.old", &["conf-b"]),
    ("torrc.d/.hidden.conf", &["conf"]),
    ("conf/bridges", &["conf-b/*"]),
    ("conf/deeper/unread", &["none/*"]),
    ("conf-b/bridges", &["none/*"]),
];

fn setting() -> impl Strategy<Value = String> {
    let ours = [3, 4].map(|port| format!("Bridge {}", line(port)));
    let others = [
        "UseBridges 1",
        "UseBridges 1",
        "usebridges 0",
        "UseB 1",
        "/UseBridges",
        "Bridge obfs4 127.0.0.1:5 cert=x",
        "+bri 127.0.0.1:6",
        "/Bridge",
        "Bridge",
        "ConfluxEnabled 0",
        "ConfluxE 1",
        "ConfluxEnabled auto",
        "# Bridge 127.0.0.1:7",
    ];
    let added = ours.clone().map(|line| format!("+{line}"));
    select([&ours[..], &ours, &added, &others.map(String::from)].concat())
}

fn tree() -> impl Strategy<Value = Vec<Vec<String>>> {
    let file = |(at, (_, patterns)): (usize, (&str, &'static [&'static str]))| {
        let include = select(patterns).prop_map(|pattern| format!("%include {pattern}"));
        let includes = prop::collection::vec(include, usize::from(at == 0)..3);
        (prop::collection::vec(setting(), 0..3), includes)
            .prop_map(|(a, b)| [a, b].concat())
            .prop_shuffle()
    };
    FILES.into_iter().enumerate().map(file).collect::<Vec<_>>()
}

/// A tor that reads the desk's tree, and then `more`. It never touches the network.
fn tor(desk: &Desk, defaults: &str, more: &[String]) -> Command {
    let mut tor = Command::new("tor");
    tor.args([
        "--defaults-torrc",
        defaults,
        "-f",
        "torrc",
        "--DisableNetwork",
        "1",
        "--SocksPort",
        "0",
    ]);
    tor.args(["--DataDirectory", "data", "--GeoIPFile", "/dev/null", "--GeoIPv6File", "/dev/null"]);
    tor.args(more).current_dir(desk.path());
    tor
}

/// What tor makes of the tree, unless it refuses it.
fn dump(mut tor: Command) -> Option<String> {
    outcome(tor.args(["--dump-config", "full"])).ok().map(|run| run.stdout)
}

fn bridge_names(dump: &str) -> Vec<String> {
    let name = |line: &str| line.split(' ').skip(1).take(2).collect::<Vec<_>>().join(" ");
    dump.lines().filter(|line| line.starts_with("Bridge ")).map(name).collect()
}

fn verdict_of(dump: &str) -> &'static str {
    let (names, has) = (bridge_names(dump), |line| dump.lines().any(|it| it == line));
    if !has("UseBridges 1") {
        "bridges_off"
    } else if names.iter().any(|name| !name.starts_with("atamaraw")) {
        "other_route"
    } else if names.iter().any(|name| *name != names[0]) && !has("ConfluxEnabled 0") {
        "pages_split"
    } else {
        "transport_not_running"
    }
}

fn assert_agrees(status: &Value, dump: &str) {
    let listed =
        status["bridges"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap());
    assert_eq!(Vec::from_iter(listed), bridge_names(dump), "{status}");
    assert_eq!(status["verdict"], verdict_of(dump), "{status}\n{dump}");
}

fn is_set_up(dump: Option<String>) -> bool {
    dump.is_some_and(|dump| {
        let has_ours = dump.contains(&line(2)) && dump.contains("ConfluxEnabled 0");
        has_ours && verdict_of(&dump) == "transport_not_running"
    })
}

/// Killed when dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, max_shrink_iters: 200, ..ProptestConfig::default() })]

    #[test]
    fn setup_and_status_read_any_tree_as_tor_does(
        tree in tree(),
        defaults in prop::collection::vec(setting(), 0..3),
        given in prop::option::of(setting()),
        chosen: Index,
    ) {
        let desk = Desk::new();
        for (at, ((file, _), lines)) in FILES.iter().zip(&tree).enumerate() {
            // tor's dump then tells which files it has read.
            desk.put(file, format!("+MapAddress file{at}.test read.test\n{}\n", lines.join("\n")));
        }
        let stopped = dump(tor(&desk, "/dev/null", &[]));
        prop_assume!(stopped.is_some());
        let stopped = stopped.unwrap();
        let read = FILES.iter().enumerate().filter(|(at, _)| stopped.contains(&format!("file{at}.test")));
        let file = *chosen.get(&Vec::from_iter(read.map(|(_, (file, _))| *file)));
        assert_agrees(&status(&desk.path().join(file)), &stopped);

        desk.put("defaults", defaults.join("\n") + "\n");
        let given = given.iter().filter(|line| line.starts_with('/') || line.contains(' ') && !line.starts_with('#'));
        let given = Vec::from_iter(given.flat_map(|line| line.splitn(2, ' ')).map(String::from));
        if let Some(whole) = dump(tor(&desk, "defaults", &given)).filter(|_| cfg!(target_os = "linux")) {
            let mut command = tor(&desk, "defaults", &given);
            // Otherwise only root could learn where its relative paths start.
            command.args(["--DisableDebuggerAttachment", "0"]);
            let _running = Running(command.stdout(Stdio::null()).spawn().unwrap());
            eventually("its lock", || desk.path().join("data/lock").exists().then_some(()));
            assert_agrees(&status(&desk.path().join(file)), &whole);
        }

        let texts = || BTreeMap::from(FILES.map(|(file, _)| (file, desk.text(file))));
        let before = texts();
        if write(&desk, file).is_ok() {
            prop_assert!(is_set_up(dump(tor(&desk, "/dev/null", &[]))));
            desk.run(&format!("setup tor --undo --config {file}"));
            prop_assert_eq!(texts(), before);
        } else {
            prop_assert_eq!(texts(), before);
            // The refusal was needed: the lines would not have worked in that file.
            let is_bridge = |line: &&str| line.to_lowercase().trim_start_matches('+').starts_with("bri");
            let kept = desk.text(file).lines().filter(|line| !is_bridge(line)).collect::<Vec<_>>().join("\n");
            desk.put(file, format!("{kept}\nUseBridges 1\nBridge {}\nConfluxEnabled 0\n", line(2)));
            prop_assert!(!is_set_up(dump(tor(&desk, "/dev/null", &[]))));
        }
    }
}
