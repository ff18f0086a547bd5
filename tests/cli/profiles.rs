//! The profile format, and the built-in profiles.

use std::fs;
use std::path::Path;

use atamaraw_research::trace::Trace;
use atamaraw_research::trace::synthetic::data_set;
use serde_json::{Value, json};

use crate::command::{Desk, number};

fn desk_with_fixture() -> Desk {
    desk_with("adaptive-v1")
}

/// With a copy of a profile that the first release wrote in `p`, and some loads.
fn desk_with(fixture: &str) -> Desk {
    let desk = Desk::with(&data_set(40, 1, 0));
    desk.copy_fixture(fixture, "p");
    desk
}

#[test]
fn a_version_1_profile_opens_whole_and_still_switches() {
    let desk = desk_with_fixture();
    let stored: Value = serde_json::from_slice(&desk.files("p")["profile.json"]).unwrap();
    let shown = desk.json("inspect p");
    assert_eq!(shown["plan"]["states"][0]["rates"], stored["plan"]["course"]["tamaraw"]["rates"]);
    assert_eq!(shown["sets"].as_array().unwrap().len(), stored["sets"].as_array().unwrap().len());
    assert!(number(&desk.json("evaluate traces --profile p")["switched"]) > 0.0);
}

#[test]
fn the_built_in_adaptive_turns_away_most_generated_pages_that_the_released_one_switched_on() {
    let desk = desk_with_fixture();
    let switched = |options| {
        number(&desk.json(&format!("evaluate traces --no-starts --profile {options}"))["switched"])
    };
    let [released, built_in] = ["p", "adaptive"].map(switched);
    assert!(built_in < released / 2.0, "{built_in} {released}");
    // The loads have the labels of its sites, so its sets and forests are still put to use.
    assert!(switched("adaptive --perfect-classifier") > 0.0);
}

#[test]
fn wrong_set_counts_the_labelled_loads_whose_site_is_not_in_their_set() {
    let desk = desk_with_fixture();
    let relabel = |folder, site: fn(u64) -> Option<u64>| {
        let relabelled = (0..).zip(data_set(40, 1, 0)).map(|(n, trace)| {
            let name = site(n).map_or(n.to_string(), |site| format!("{site}-0"));
            Trace { name, ..trace }
        });
        desk.write_traces(folder, &Vec::from_iter(relabelled));
    };
    relabel("strangers", |n| Some(1000 + n));
    relabel("unlabelled", |_| None);
    let evaluate = |what| desk.json(&format!("evaluate {what} --no-starts"));
    let strangers = evaluate("strangers --profile p");
    assert!(
        number(&strangers["switched"]) > 0.0 && strangers["wrong_set"] == strangers["switched"]
    );
    let perfect = evaluate("traces --profile p --perfect-classifier");
    assert!(number(&perfect["switched"]) > 0.0 && perfect["wrong_set"] == 0.0, "{perfect}");
    assert_eq!(evaluate("strangers --profile p --perfect-classifier")["switched"], 0.0);
    for without in ["unlabelled --profile p", "traces --profile tamaraw"] {
        assert!(evaluate(without)["wrong_set"].is_null(), "{without}");
    }
}

#[test]
fn a_version_1_budget_profile_shapes() {
    let figures = desk_with("budget-v1").json("evaluate traces --profile p");
    assert_eq!(
        format!("{:.6} {}", number(&figures["points"]), figures["signatures"]),
        "119.286866 4"
    );
}

#[test]
fn a_version_2_profile_with_a_tree_opens_whole_and_shapes() {
    let desk = desk_with("tree-v2");
    let stored: Value = serde_json::from_slice(&desk.files("p")["profile.json"]).unwrap();
    let shown = desk.json("inspect p");
    assert_eq!(shown["plan"]["records"], stored["plan"]["records"]);
    // The stored plan had 3, 4 and 8 paths. The ladder that replaces its steady tier first chooses at 60 s.
    assert_eq!(
        ["10", "30", "60"].map(|time| number(&shown["signature_counts"][time])),
        [3.0, 4.0, 4.0]
    );
    let figures = desk.json("evaluate traces --profile p --no-starts");
    assert!(number(&figures["signatures"]) > 1.0, "{figures}");
}

#[test]
fn a_version_3_profile_opens_whole_and_its_calibration_is_checked() {
    let desk = desk_with("subtrees-v3");
    let stored: Value = serde_json::from_slice(&desk.files("p")["profile.json"]).unwrap();
    let shown = desk.json("inspect p");
    for key in ["calibration", "site_names", "sets"] {
        assert!(!stored[key].is_null() && shown[key] == stored[key], "{key}");
    }
    for (place, value, cause) in [
        ("/version", json!(4), "only version 4 has states"),
        ("/calibration/thresholds", json!({}), "has no threshold"),
        ("/calibration/odds/temperature", json!(0), "temperature"),
        ("/site_names/0", json!("\u{1b}[2J"), "control character"),
    ] {
        let mut changed = stored.clone();
        *changed.pointer_mut(place).unwrap() = value;
        fs::write(desk.path().join("p/profile.json"), changed.to_string()).unwrap();
        desk.refuses("inspect p", cause);
    }
}

#[test]
fn a_version_4_profile_is_any_graph_and_is_described_in_words() {
    let desk = desk_with("graph-v4");
    let stored: Value = serde_json::from_slice(&desk.files("p")["profile.json"]).unwrap();
    let shown = desk.json("inspect p");
    assert_eq!(shown["plan"], stored["plan"]);
    // Three ways on at 4 s. Two of them then may stop at 10 or 12 s, and every 10 s after that.
    assert_eq!(
        shown["signature_counts"],
        json!({ "10": 3, "30": 7, "60": 13, "300": 61, "3600": 721 })
    );
    assert!(number(&desk.json("evaluate traces --profile p")["signatures"]) > 1.0);

    let text = desk.run("inspect p").stdout;
    let lines = text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    let lines = Vec::from_iter(lines);
    for line in [
        "10 s 10.0 10.0 0.5 s resumes the page if ≥ 8 wait to come down, or ≥ 24 wait to go up",
        "for ever 1.0 1.0 0.2 s opens a page if ≥ 4 wait to come down, or a burst of 3 to 11 goes up",
        "0 4 s 4 s 50 100 rest if ≤ 8 each way in 1 s; else 2 if ≥ 50 wait to come down and ≥ 400 \
         queued since the page began; else 1",
        "1 L = 1000 10 s 50 100 rest if 0 each way in 2 s; else 1",
        "60 s 13 1.30% 0.13%",
    ] {
        assert!(lines.iter().any(|shown| shown == line), "{line}\n{text}");
    }
    for (place, value, cause) in [
        ("/version", json!(3), "only version 4 has states"),
        ("/plan/states/0/next", json!(5), "state 5 does not exist"),
        ("/plan/states/1/edges", json!([]), "never comes to rest"),
        ("/plan/states/0/edges/0/when/0/gauge", json!("mood"), "mood"),
    ] {
        let mut changed = stored.clone();
        *changed.pointer_mut(place).unwrap() = value;
        fs::write(desk.path().join("p/profile.json"), changed.to_string()).unwrap();
        desk.refuses("inspect p", cause);
    }
}

#[test]
fn a_plan_of_any_size_is_described_in_two_screens() {
    let desk = Desk::new();
    for name in atamaraw_profile::built_in_names() {
        let text = desk.run(&format!("inspect {name}")).stdout;
        let plan = text.lines().skip_while(|line| !line.starts_with("Plan: "));
        let lines = plan.take_while(|line| !line.starts_with("Paths that")).count();
        assert!((10..100).contains(&lines), "{text}");
    }
}

#[test]
fn the_manuals_plots_show_the_profiles_as_they_ship() {
    let desk = Desk::new();
    for (option, name) in [("--plot", "overhead.svg"), ("--plot-pages", "web.svg")] {
        desk.run(&format!("inspect {option} {name}"));
        let kept = fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(name));
        assert!(
            desk.files("")[name] == kept.unwrap(),
            "run: atamaraw inspect {option} docs/{name}"
        );
    }
}

#[test]
fn a_damaged_profile_is_refused_with_its_cause() {
    for file in ["holmes.onnx", "models.bin", "loads.bin"] {
        let desk = desk_with_fixture();
        let mut bytes = desk.files("p")[file].clone();
        bytes[20] ^= 1;
        fs::write(desk.path().join("p").join(file), bytes).unwrap();
        desk.refuses("inspect p", &format!("{file} does not match"));
        fs::remove_file(desk.path().join("p").join(file)).unwrap();
        desk.refuses("defend traces --out new --profile p", file);
    }

    let desk = desk_with_fixture();
    desk.refuses("inspect p --max-profile-size 10K", "--max-profile-size");
    desk.refuses("inspect p/profile.json", "is a folder");
    let stored: Value = serde_json::from_slice(&desk.files("p")["profile.json"]).unwrap();
    for (place, value, cause) in [
        ("/version", json!(99), "format version 99"),
        ("/plan/lead", json!(0), "the lead in µs is 0"),
        ("/plan/course/tamaraw/rates/down", json!(0), "0 ms"),
        ("/plan/course/tamaraw/multiple", json!(-1), "-1"),
        ("/plan/cooling/ticks", json!(0), "seconds of a pause"),
        ("/plan/course/tamaraw/quiet", json!(10_000_000), "quiet time"),
        ("/plan/course/tamaraw/switches/0/set", json!(99_999), "no forest"),
        ("/description", json!("\u{1b}[2J"), "control character"),
        ("/files", json!({}), "does not list"),
    ] {
        let mut changed = stored.clone();
        *changed.pointer_mut(place).unwrap() = value;
        fs::write(desk.path().join("p/profile.json"), changed.to_string()).unwrap();
        desk.refuses("evaluate traces --profile p", cause);
    }
}

#[test]
fn inspect_lists_the_built_in_profiles_and_shows_each_set() {
    let desk = Desk::new();
    let list = desk.run("inspect").stdout;
    for (name, manifest) in desk.json("inspect").as_object().unwrap() {
        let figure = match (
            &manifest["headline"]["named"]["defended"]["value"],
            &manifest["measurements"][1]["figures"]["bound"],
        ) {
            (Value::Null, Value::Null) => format!(" {} ", manifest["signature_counts"]["60"]),
            (Value::Null, bound) => format!("{:.3}", number(bound)),
            (named, _) => format!("{:.1}%", 100.0 * number(named)),
        };
        let row = list.lines().find(|line| line.starts_with(&format!("{name} "))).unwrap();
        assert!(row.contains(&figure), "{row}");
    }
    let sets = desk.json("inspect adaptive")["sets"].as_array().unwrap().len();
    let shown = desk.run("inspect adaptive").stdout;
    assert_eq!(shown.lines().skip_while(|line| !line.starts_with("Set ")).count(), sets + 1);
}

#[test]
fn inspect_draws_a_plan_with_a_mark_for_each_stop_and_fork() {
    let desk = Desk::new();
    let marks = |profile: &str| {
        desk.run(&format!("inspect {profile} --plot plan.svg"));
        let svg = std::fs::read_to_string(desk.path().join("plan.svg")).unwrap();
        // The legend has one of each, and each direction has a panel.
        ["stop", "fork"].map(|mark| (svg.matches(&format!("class=\"{mark}\"")).count() - 1) / 2)
    };
    assert_eq!(marks("constant"), [0, 0]);
    // It can stop every 12 s.
    assert_eq!(marks("tamaraw-40-12-1000"), [4, 0]);
    let [stops, forks] = marks("web");
    assert!(forks > 0 && desk.json("inspect web")["signature_counts"]["60"] == 1 + stops + forks);
}
