//! Named lines: `bridge-line --add`, `--change`, `--revoke` and `--list`.

use std::io::Read;
use std::process::Stdio;
use std::time::Duration;
use std::{fs, thread};

use atamaraw_proto::wire::Utc;

use super::managed::{Client, QUICK_PROFILE, eventually, seldom};
use super::standalone::{Standalone, assert_echoes};
use super::{Desk, metrics};

const COMMAND: &str = "bridge-line --data-dir .";
const LIST: &str = "pt_state/atamaraw_lines.json";
const COUNTS: &str = "pt_state/atamaraw_line_usage.json";
const TOTAL: &str = "pt_state/atamaraw_usage.json";
const STEP: u64 = 50_000_000;

fn assert_silent(desk: &Desk, bridge: &Standalone, cert: &str) {
    let line = format!("atamaraw {} cert={cert}", bridge.address());
    desk.refuses(&format!("check --timeout 1 {line}"), "sent nothing");
}

fn line_use(desk: &Desk, name: &str) -> u64 {
    let lines = desk.json("cost .")["lines"].as_array().unwrap().clone();
    lines.iter().find(|line| line["name"] == name).unwrap()["used_bytes"].as_u64().unwrap()
}

#[test]
fn a_revoked_line_loses_its_links_and_meets_silence_while_the_others_go_on() {
    let (desk, client) = (Desk::new(), Client::start(QUICK_PROFILE));
    let bridge = Standalone::echoing(&desk, "");
    let [original, anna, ben] = ["", "--add anna", "--add ben"].map(|words| bridge.cert(words));
    bridge.logs("valid now: 3");
    let [mut first, mut annas, bens] =
        [&original, &anna, &ben].map(|cert| bridge.try_link(&client, cert).unwrap());
    assert_eq!(bridge.cert("--show Anna"), anna);
    // What a named line shares with the others opens nothing, alone or with part of another's token.
    for forged in [format!("{}A", &anna[..85]), format!("{}{}", &anna[..90], &ben[90..])] {
        assert_silent(&desk, &bridge, &forged);
    }

    for (name, cert, link) in [("anna", &anna, &mut annas), ("original", &original, &mut first)] {
        assert_echoes(link, 100);
        desk.run(&format!("{COMMAND} --revoke {name}"));
        assert_eq!(link.read(&mut [0]).unwrap(), 0);
        assert_silent(&desk, &bridge, cert);
        assert_echoes(&bens, 100);
    }
    desk.refuses(COMMAND, "original is revoked");
    let second_anna = bridge.cert("--add anna --monthly-bytes 5G");

    drop(bridge);
    let bridge = Standalone::echoing(&desk, "");
    for (dead, alive) in [(&original, &ben), (&anna, &second_anna)] {
        assert_silent(&desk, &bridge, dead);
        assert_echoes(&bridge.try_link(&client, alive).unwrap(), 100);
    }
    let listed = desk.run(&format!("{COMMAND} --list")).stdout;
    let words: Vec<_> = listed.split_whitespace().skip(4).collect();
    assert_eq!(words.join(" "), "original revoked none ben valid none anna valid 5 GB");
}

#[test]
fn a_spent_line_is_told_the_date_stays_spent_and_leaves_the_month_to_others() {
    let (desk, mut client) = (Desk::new(), Client::start(QUICK_PROFILE));
    let bridge = Standalone::echoing(&desk, "");
    let [anna, ben] =
        ["--add anna --monthly-bytes 50kB", "--add ben"].map(|words| bridge.cert(words));
    bridge.logs("valid now: 3");
    assert_echoes(&bridge.try_link(&client, &anna).unwrap(), 30_000);
    bridge.logs("the limit of the line anna is reached");

    drop(bridge);
    let bridge = Standalone::echoing(&desk, "");
    assert!(bridge.try_link(&client, &anna).is_none());
    let date = Utc(desk.json("cost .")["month"]["resets_at"].as_u64().unwrap());
    client.process.wait_for(&format!("on this bridge line; there are more from {date}"));
    assert_echoes(&bridge.try_link(&client, &ben).unwrap(), 100);
    desk.run(&format!("{COMMAND} --change anna --monthly-bytes none"));
    assert_echoes(&eventually("the new limit", || bridge.try_link(&client, &anna)), 100);
}

#[test]
fn a_line_has_only_so_many_links_and_loses_them_far_beyond_its_limit() {
    // Each link pads for 108 MB, and would then rest.
    let (desk, client) = (Desk::new(), Client::start("tamaraw-0.4-0.2-100000@10"));
    let bridge = Standalone::echoing(&desk, "--limit max-line-connections=2");
    let [original, anna, ben] = ["", "--add anna", "--add ben"].map(|words| bridge.cert(words));
    bridge.logs("valid now: 3");
    let links = [(); 2].map(|()| bridge.try_link(&client, &anna).unwrap());
    let quick = Client::start(QUICK_PROFILE);
    assert!(bridge.try_link(&quick, &anna).is_none());
    let others =
        [&original, &original, &original, &ben].map(|it| bridge.try_link(&quick, it).unwrap());

    desk.run(&format!("{COMMAND} --change anna --monthly-bytes 1kB"));
    for mut link in links {
        link.set_read_timeout(Some(Duration::from_secs(200))).unwrap();
        assert_eq!(link.read(&mut [0]).unwrap(), 0);
    }
    others.iter().for_each(|link| assert_echoes(link, 100));
    desk.run(&format!("{COMMAND} --change anna --monthly-bytes none"));
    eventually("room on the line", || bridge.try_link(&quick, &anna));
}

#[test]
fn a_spent_line_that_keeps_calling_cannot_use_up_the_month() {
    let (desk, client) = (Desk::new(), Client::start("tamaraw-1000-1000-10"));
    let bridge = Standalone::echoing(&desk, "--limit monthly-bytes=500kB");
    let [anna, ben] =
        ["--add anna --monthly-bytes 1kB", "--add ben"].map(|words| bridge.cert(words));
    bridge.logs("valid now: 3");
    // Each call takes over 1,182 bytes.
    let admitted = (0..450).filter(|_| bridge.try_link(&client, &anna).is_some());
    assert_eq!(admitted.count(), 1);
    assert!(bridge.try_link(&client, &ben).is_some());
}

#[test]
fn a_page_shows_in_no_count_of_a_line_or_the_bridge_and_a_kill_loses_under_a_step() {
    let (desk, client) = (Desk::new(), Client::start("tamaraw-10-0.1-100000@10"));
    let bridge = Standalone::echoing(&desk, "--limit max-down-rate=9MB --metrics 0");
    let anna = bridge.cert("--add anna");
    let scrape = || {
        metrics::get(bridge.port("serving metrics"), "/metrics")
            .split_once("\r\n\r\n")
            .unwrap()
            .1
            .to_owned()
    };
    let before = eventually("its metrics", || {
        Some(scrape()).filter(|page| page.contains("line_used_bytes{line=\"anna\"} 0"))
    });
    let files = || {
        [COUNTS, TOTAL].map(|file| {
            (desk.text(file), desk.path().join(file).metadata().unwrap().modified().unwrap())
        })
    };
    let stored = files();
    let total = || desk.json("cost . --exact")["month"]["used_bytes"].as_u64().unwrap();

    assert_echoes(&bridge.try_link(&Client::start(QUICK_PROFILE), &anna).unwrap(), 50_000);
    // The bridge logs a new limit early in each look at its counts, so two enclose a whole look.
    for limit in ["max-handshakes=50", "max-handshakes=60"] {
        desk.run(&format!("bridge-limits --data-dir . {limit}"));
        bridge.logs(limit);
    }
    assert!(total() > 100_000 && desk.json("cost .")["month"]["used_bytes"] == 0);
    assert_eq!((files(), scrape()), (stored, before.clone()));

    // Padding alone, at 5 MB a second, until the path's one stop.
    let _link = bridge.try_link(&client, &anna).unwrap();
    seldom("a step's bytes", || (total() >= STEP).then_some(()));
    assert_eq!(scrape(), before);
    let exact = total();
    drop(bridge);
    for used in
        [line_use(&desk, "anna"), desk.json("cost .")["month"]["used_bytes"].as_u64().unwrap()]
    {
        assert!(used > 0 && used.is_multiple_of(STEP) && used + STEP > exact, "{used}");
    }
    desk.refuses("cost . --exact", "only a running bridge");
    assert_eq!(line_use(&desk, "original"), 0);
}

#[test]
fn changes_that_race_with_each_other_and_with_kills_are_all_kept() {
    let desk = Desk::new();
    for round in 0..4 {
        let bridge = Standalone::echoing(&desk, "");
        let start = |words: String| {
            let mut command = desk.command(&format!("{COMMAND} {words}"));
            command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
        };
        let adding = [0, 1, 2].map(|number| start(format!("--add line{round}.{number}")));
        let mut doomed = start(format!("--add doomed{round}"));
        thread::sleep(Duration::from_millis(8 * round));
        doomed.kill().and_then(|()| doomed.wait()).unwrap();
        drop(bridge);
        assert!(adding.into_iter().all(|mut command| command.wait().unwrap().success()));
        desk.run(&format!("{COMMAND} --revoke line{round}.0"));
    }
    let listed = desk.run(&format!("{COMMAND} --list")).stdout;
    assert_eq!((listed.matches("\nline").count(), listed.matches("revoked").count()), (12, 4));
}

#[test]
fn first_versions_of_the_files_open_and_a_damaged_or_lost_list_revives_no_line() {
    let (desk, client) = (Desk::new(), Client::start(QUICK_PROFILE));
    let (keys, list) = (
        include_str!("../managed/fixtures/keys-v1.json"),
        include_str!("../managed/fixtures/lines-v1.json"),
    );
    desk.put("pt_state/atamaraw_keys.json", keys);
    desk.put(LIST, format!("\u{feff}{}", list.replace('\n', "\r\n")));
    desk.put(COUNTS, include_str!("../managed/fixtures/line-usage-v1.json"));
    desk.put("pt_state/atamaraw_limits.json", include_str!("../managed/fixtures/limits-v1.json"));
    desk.put("pt_state/atamaraw_bridge.json", include_str!("../managed/fixtures/bridge-v1.json"));
    let cost = desk.json("cost .");
    assert_eq!(
        [&cost["month"]["limit_bytes"], &cost["day"]["limit_bytes"]],
        [2_000_000_000_000_u64, 90_000_000_000]
    );
    let bridge = Standalone::echoing(&desk, "");
    assert_eq!(line_use(&desk, "zoë"), 3 * STEP);
    let zoe = bridge.cert("--show zoë");
    let original: serde_json::Value = serde_json::from_str(keys).unwrap();

    let utf16: Vec<u8> = list.encode_utf16().flat_map(u16::to_le_bytes).collect();
    desk.put(LIST, utf16);
    bridge.logs("the lines stay as they were");
    assert_silent(&desk, &bridge, original["cert"].as_str().unwrap());
    assert_echoes(&bridge.try_link(&client, &zoe).unwrap(), 100);
    desk.refuses(&format!("{COMMAND} --list"), "UTF-16");
    bridge.stop();
    let restart = "bridge --data-dir . --listen 127.0.0.1:0 --orport 127.0.0.1:1";
    desk.refuses(restart, "atamaraw_lines.json");
    fs::remove_file(desk.path().join(LIST)).unwrap();
    desk.refuses(restart, "a revoked original line would work again");
    desk.refuses(&format!("{COMMAND} --add anna"), "a revoked original line would work again");
}

#[test]
fn a_mistake_changes_no_line() {
    let desk = Desk::new();
    desk.refuses(&format!("{COMMAND} --list"), "found no bridge");
    desk.refuses(&format!("{COMMAND} --revoke anna"), "start the bridge once");
    let bridge = Standalone::echoing(&desk, "");
    bridge.cert("--add anna");
    let before = desk.text(LIST);
    for (words, cause) in [
        ("--add ANNA", "already a line named"),
        ("--add original", "choose another"),
        ("--add a\"b", "is no name"),
        ("--add ../up", "is no name"),
        (&format!("--add {}", "a".repeat(65)), "is no name"),
        ("--add ben --monthly-bytes lots", "a positive number"),
        ("--monthly-bytes 1G", "--add"),
        ("--revoke ben", "no line named ben"),
        ("--add ben --revoke anna", "cannot be used with"),
    ] {
        desk.refuses(&format!("{COMMAND} {words}"), cause);
    }
    assert_eq!(desk.text(LIST), before);
}
