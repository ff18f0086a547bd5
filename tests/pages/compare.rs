//! `compare`, run as a user would, on generated pages.

use std::fs;

use atamaraw_research::pages::synthetic;
use atamaraw_research::trace::Part;
use serde_json::{Value, json};

use crate::command::{Desk, number};

const SMALL: &str = "--profiles tamaraw-10-2-2000@10 --sites 3 --loads 6 --sessions 2";

/// `maybenot_machines`'s machine that does nothing.
const NO_OP: &str = "02eNpjYEAHjOgCAAA0AAI=";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write_pages("pages", &synthetic::pages(16, 0));
    desk
}

fn entry<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut entries = report["defences"].as_array().unwrap().iter();
    entries.find(|entry| entry["name"] == name || entry["family"] == name).expect(name)
}

fn text(desk: &Desk, file: &str) -> String {
    fs::read_to_string(desk.path().join(file)).unwrap()
}

fn rounds<'a>(report: &'a Value, name: &str) -> &'a [Value] {
    entry(report, name)["rounds"].as_array().unwrap()
}

#[test]
fn every_peer_is_tuned_attacked_and_reported_even_if_it_meets_no_budget() {
    let desk = desk();
    let line =
        format!("compare pages --out out {SMALL} --attacks kfp,table --budgets 1 --trials 2");
    let report = desk.json(&line);
    assert_eq!([&report["sites"], &report["sessions"], &report["test_loads"]], [3, 2, 18]);
    assert_eq!(entry(&report, "Undefended")["total"]["value"], 0.0);
    let kfp = &rounds(&report, "Undefended")[0]["findings"][0];
    assert!(
        number(&kfp["accuracy"]["value"]) > 0.8 && number(&kfp["shuffled"]["value"]) < 0.8,
        "{kfp}"
    );

    let [page, plot, curves, csv] = ["report.html", "compare.svg", "learning.svg", "compare.csv"]
        .map(|file| text(&desk, &format!("out/{file}")));
    assert!(page.contains(&plot) && page.contains(&curves) && !page.contains("not finished"));
    for (family, delays, attacks) in [
        ("Tamaraw", true, 2),
        ("DynaFlow", true, 2),
        ("FRONT", false, 1),
        ("RegulaTor", true, 1),
        ("Generated padding", false, 1),
        ("Generated blocking", true, 1),
    ] {
        let (peer, name) = (entry(&report, family), format!("{family} 1"));
        assert!(number(&peer["bandwidth"]["value"]) > 0.0 && peer["unfinished"] == 0, "{peer}");
        assert_eq!(number(&peer["time"]["value"]) > 0.0, delays, "{peer}");
        assert_eq!(peer["rounds"][0]["findings"].as_array().unwrap().len(), attacks, "{peer}");
        assert!(plot.contains(&name) && curves.contains(&name), "{name}");
        assert!(csv.contains(&format!("\n{name},{family},")), "{csv}");
    }

    // Tuning never looks at a site that is attacked.
    let mut others = synthetic::pages(16, 1);
    others.retain(|page| page.part() == Part::Test);
    desk.write_pages("pages", &others);
    let stderr = desk.run(&format!("{line} --peers front")).stderr;
    assert!(
        stderr.contains("the tuning stage is done") && !stderr.contains("pricing stage"),
        "{stderr}"
    );
}

#[test]
fn a_profile_costs_what_evaluate_says_of_its_sessions() {
    let (desk, both) = (desk(), "pages --profile web --sessions 3 --link 2,5");
    let report = desk.json(&format!("compare {both} --out out --loads 3 --no-peers --attacks kfp"));
    let expected = desk.json(&format!("evaluate {both} --part test"));
    let ours = entry(&report, "web");
    assert_eq!(ours["bandwidth"]["value"], expected["bandwidth_overhead"]);
    assert_eq!(ours["time"]["value"], expected["time_overhead"]);
}

#[test]
fn training_data_doubles_until_the_attacks_level_off_or_the_budget_ends() {
    let desk = desk();
    let line =
        "compare pages --out out --profiles web --sites 2 --sessions 1 --no-peers --attacks kfp";
    let loads = |options: &str| {
        let report = desk.json(&format!("{line} {options}"));
        let loads =
            rounds(&report, "Undefended").iter().map(|round| round["loads"].as_u64().unwrap());
        (Vec::from_iter(loads), report["is_complete"] == true)
    };
    // Undefended loads are all named from the first round on.
    assert_eq!(loads("--loads 100 --least-loads 6"), (vec![6, 12], true));
    assert_eq!(loads("--loads 100 --least-loads 25 --minutes 0"), (vec![6, 12], false));
    assert!(text(&desk, "out/report.html").contains("not finished"));
    assert_eq!(loads("--loads 30 --least-loads 25"), (vec![6, 12, 30], true));
    desk.refuses(&format!("{line} --seed 1 --minutes 0"), "raise --minutes");
}

#[test]
fn machines_are_paid_for_through_the_pauses_unless_they_are_stopped() {
    let desk = desk();
    let line = format!("compare pages --out out {SMALL} --attacks kfp --peers front --trials 1");
    let cost = |tail: &str| {
        number(&entry(&desk.json(&format!("{line}{tail}")), "FRONT")["bandwidth"]["value"])
    };
    let [stopped, running] = [" --tail 0", ""].map(cost);
    assert!(0.0 < stopped && 1.2 * stopped < running, "{stopped} {running}");
}

#[test]
fn a_network_learns_from_the_visits() {
    let line = format!("compare pages --out out {SMALL} --no-peers --no-controls --attacks rf");
    let report = desk().json(&format!(
        "{line} --networks whole --batch-size 4 --epochs 12 --jobs 2 --torch-threads 1"
    ));
    let rf = &rounds(&report, "Undefended")[0]["findings"][0];
    assert!(number(&rf["accuracy"]["value"]) > 0.6, "{rf}");
}

#[test]
fn an_interrupted_comparison_resumes_to_the_same_report() {
    let desk = desk();
    let line =
        format!("compare pages {SMALL} --attacks kfp --peers regulator --trials 2 --budgets 900");
    let whole = desk.run(&format!("{line} --out out")).stdout;
    let files = desk.files("out");
    // As if it had been killed while it wrote some stages, and before it began others.
    for (n, stage) in desk.files("out/compare-work/stages").into_keys().enumerate() {
        let path = desk.path().join("out/compare-work/stages").join(stage);
        match n % 3 {
            0 => fs::remove_file(path).unwrap(),
            1 => fs::write(path, "cut short").unwrap(),
            _ => {}
        }
    }
    let resumed = desk.run(&format!("{line} --out out --jobs 3"));
    assert!(resumed.stderr.contains("Resuming") && resumed.stdout == whole, "{}", resumed.stderr);
    assert!(desk.files("out") == files && whole.contains("RegulaTor 900"));
    assert!(!desk.run(&format!("{line} --out out --seed 1")).stderr.contains("Resuming"));
}

#[test]
fn a_users_machines_are_read_as_people_save_them_and_their_name_stays_text() {
    let desk = desk();
    let defence = json!({ "client": [NO_OP], "server": [], "note": null });
    let utf16 = format!("\u{feff}{defence:#}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files = [
        ("=a&b", format!("[{defence}, {defence}]").into_bytes()),
        ("lines", format!("\u{feff}found by a search\r\n{defence}\r\n{defence}\r\n").into_bytes()),
        ("wide", utf16),
    ];
    let mut line = format!(
        "compare pages --out out {SMALL} --no-peers --attacks kfp --no-controls --link 1,4"
    );
    for (name, bytes) in &files {
        fs::write(desk.path().join(format!("{name}.json")), bytes).unwrap();
        line += &format!(" --machines {name}.json");
    }
    let report = desk.json(&line);
    // A machine that does nothing leaves each load as it is.
    for (name, _) in files {
        for key in ["bandwidth", "time", "rounds"] {
            assert_eq!(entry(&report, name)[key], entry(&report, "Undefended")[key], "{name}");
        }
    }
    assert!(!text(&desk, "out/report.html").contains("a&b"));
    assert!(text(&desk, "out/compare.csv").contains("\n'=a&b,'=a&b,"));
}

#[test]
fn what_cannot_work_is_refused_before_anything_is_written() {
    let desk = desk();
    desk.write_pages("few", &synthetic::pages(1, 0));
    for (file, text) in [
        ("empty", String::new()),
        ("bare", NO_OP.into()),
        ("misspelt", json!({ "client": [], "server": [], "max_padding": 0.5 }).to_string()),
        ("share", json!({ "client": [], "server": [], "max_padding_frac": 50 }).to_string()),
        ("broken", json!({ "client": [], "server": [NO_OP, "02AAAA"] }).to_string()),
        ("Undefended", json!({ "client": [NO_OP], "server": [] }).to_string()),
        ("sealed", json!({ "client": [SEALS], "server": [] }).to_string()),
    ] {
        fs::write(desk.path().join(file), text).unwrap();
    }
    for (options, cause) in [
        ("pages --out pages", "holds no comparison"),
        ("pages --out empty/out", "empty is a file"),
        ("few --out out", "2 or more sites are needed"),
        ("pages --out out --timing paper", "pages need --timing live"),
        ("pages --out out --profiles missing", "missing"),
        ("pages --out out --max-total-cells 100", "lower --sites"),
        ("pages --out out --machines empty", "holds no defence"),
        ("pages --out out --machines bare", "each needs a side"),
        ("pages --out out --machines misspelt", "unknown field `max_padding`"),
        ("pages --out out --machines share", "from 0 to 1"),
        ("pages --out out --machines broken", "defence 1: server machine 2"),
        ("pages --out out --machines Undefended", "two defences are called Undefended"),
        ("pages --out out --machines sealed", "no load finishes under the machines sealed"),
    ] {
        desk.refuses(&format!("compare {options} {SMALL} --attacks kfp"), cause);
    }
    desk.refuses("compare pages --out out --attacks table", "add another attack");
    desk.refuses(
        &format!("compare pages --out out {SMALL} --python missing-python"),
        "missing-python",
    );
}

/// Blocks for a day from the first packet.
const SEALS: &str = "02eNpjYEAHjIxMDMSBhOuyJk5INBbAyAgkGuzhfACstQRa";
