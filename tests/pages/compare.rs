//! `compare`, run as a user would, on generated pages.

use std::fs;

use atamaraw_research::pages::synthetic;
use atamaraw_research::trace::Part;
use serde_json::{Value, json};

use crate::command::{Desk, number};

const SMALL: &str = "--profiles tamaraw-10-2-2000@10 --sites 3 --loads 10";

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

#[test]
fn every_peer_is_tuned_within_its_budget_attacked_and_reported() {
    let desk = desk();
    let line =
        format!("compare pages --out out {SMALL} --attacks kfp,table --budgets 400 --trials 4");
    let report = desk.json(&line);
    assert_eq!([&report["sites"], &report["loads"], &report["test_loads"]], [3, 30, 6]);
    let undefended = entry(&report, "Undefended");
    assert_eq!(undefended["total"]["value"], 0.0);
    assert!(number(&undefended["findings"][0]["accuracy"]["value"]) > 0.8, "{undefended}");
    assert!(number(&undefended["findings"][0]["shuffled"]["value"]) < 0.9, "{undefended}");

    let [page, plot, csv] = ["report.html", "compare.svg", "compare.csv"]
        .map(|file| text(&desk, &format!("out/{file}")));
    assert!(page.contains(&plot) && plot.contains("its bound") && !page.contains("not finished"));
    for (family, delays, has_bound) in [
        ("Tamaraw", true, true),
        ("FRONT", false, false),
        ("RegulaTor", true, false),
        ("Generated padding", false, false),
        ("Generated blocking", true, false),
    ] {
        let peer = entry(&report, family);
        assert!(number(&peer["tuning"]["points"]) <= 400.0, "{peer}");
        assert!(number(&peer["bandwidth"]["value"]) > 0.0 && peer["unfinished"] == 0, "{peer}");
        assert_eq!(number(&peer["time"]["value"]) > 0.0, delays, "{peer}");
        assert_eq!(peer["bounds"].is_object(), has_bound, "{peer}");
        assert!(peer["findings"].as_array().unwrap().iter().all(|found| found["leak"].is_null()));
        assert!(
            plot.contains(family) && csv.contains(&format!("\n{family} 400,{family},")),
            "{csv}"
        );
    }

    // Tuning never looks at a site that is attacked.
    let mut others = synthetic::pages(16, 1);
    others.retain(|page| page.part() == Part::Test);
    desk.write_pages("pages", &others);
    let stderr = desk.run(&format!("{line} --peers front")).stderr;
    assert!(
        stderr.contains("the tuning stage is done") && !stderr.contains("loading stage"),
        "{stderr}"
    );
}

#[test]
fn a_profile_has_the_figures_that_evaluate_gives_it() {
    let (desk, profile) = (desk(), "tamaraw-10-2-2000@10");
    let line =
        format!("compare pages --out out --profiles {profile} --loads 5 --no-peers --attacks kfp");
    let report = desk.json(&format!("{line} --link 2,5"));
    let expected = desk
        .json(&format!("evaluate pages --profile {profile} --part test --circuits 5 --link 2,5"));
    let ours = entry(&report, profile);
    assert_eq!(ours["bandwidth"]["value"], expected["bandwidth_overhead"]);
    assert_eq!(ours["time"]["value"], expected["time_overhead"]);
    assert_eq!(ours["bounds"]["bound"], expected["starts"][0]["bound"]);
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
    let resumed = desk.run(&format!("{line} --out out"));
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
        for key in ["bandwidth", "time", "findings"] {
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
        ("pages --out out --max-total-cells 100", "lower --loads"),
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
