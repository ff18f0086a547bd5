//! One whole study, and what must hold of its results.

use atamaraw_research::trace::synthetic::data_set;
use serde_json::{Value, json};

use crate::Report;
use crate::command::{Desk, number};
use crate::training::{easy_data_set, seed};

const QUICK: &str = "-k 4 --max-patterns 2 --trees 20 --epochs 4 --attribution-epochs 1 \
                     --batch-size 32 --torch-threads 1 --device cpu --attack-pairs 1 \
                     --rule paper";

#[test]
fn a_whole_study_holds_together() {
    let desk = Desk::new();
    desk.write_traces("<script>&", &easy_data_set(6, 20));
    desk.write_traces("<img>\"", &data_set(3, 10, 9));
    let study = format!("study <script>& --out s --unseen <img>\" {QUICK} --seed {}", seed());
    let run = desk.run(&format!("{study} --no-neural-attacks"));
    assert!(run.stderr.starts_with("Preset cpu, device cpu") && run.stdout.contains("report.html"));
    let report = Report::read(&desk, "s");
    assert_eq!(report.experiments().len(), 14);
    check_page(&report);
    check_plain_tamaraw(&report, &desk);
    check_savings(&report);
    check_rules(&report);
    check_equal_bound(&report);
    check_attacks(&report, 3);
    check_unseen(&report);
    check_ablations(&report);

    let again = desk.run(&format!("{study} --only attacks,overheads"));
    assert!(!again.stderr.contains("Local rates at"), "{}", again.stderr);
    let with_networks = Report::read(&desk, "s");
    check_attacks(&with_networks, 6);
    for experiment in report.experiments().into_iter().filter(|&name| name != "attacks") {
        let of = |report: &Report| report.json["experiments"][experiment].clone();
        assert_eq!(of(&report), of(&with_networks));
    }
}

fn check_page(report: &Report) {
    report.assert_self_contained();
    assert!(report.html.contains("on &lt;script&gt;&amp;</h1>"));
    assert!(report.html.contains("set, &lt;img&gt;&quot;</h3>"));
    let charts = report.exhibits().map(|exhibit| exhibit["charts"].as_array().unwrap().len());
    assert_eq!(report.html.matches("<svg").count(), charts.sum::<usize>());
    for exhibit in report.exhibits() {
        let text = |key: &str| exhibit[key].as_str().unwrap();
        assert!(!exhibit["rows"].as_array().unwrap().is_empty() && !text("caption").is_empty());
        assert!(text("loads").contains(|c: char| c.is_ascii_digit()), "{}", text("name"));
        let is_simulated = !["cast", "sizes", "times"].contains(&text("name"));
        assert_eq!(text("method").starts_with("simulated"), is_simulated, "{}", text("name"));
    }
}

/// The study's short cuts give what the simulator does, under both timings.
fn check_plain_tamaraw(report: &Report, desk: &Desk) {
    for (timing, time) in [("paper", "time_overhead_padded"), ("live", "time_overhead")] {
        let row = &report.rows("equal-bound", &format!("{timing}_curves"))[0];
        let profile = row["setting"].as_str().unwrap().replace(", L = ", "-");
        let evaluate = format!("evaluate <script>& --timing {timing} --profile tamaraw-{profile}");
        let (all, test) = (desk.json(&evaluate), desk.json(&format!("{evaluate} --part test")));
        assert_close(&row["bound"], &all["bound"]);
        assert_close(&row["bandwidth_overhead"], &test["bandwidth_overhead"]);
        assert_close(&row["time_overhead"], &test[time]);
    }
}

fn check_savings(report: &Report) {
    for multiple in [100, 500, 1000] {
        let row = report.row("overheads", "overheads", json!({ "L": multiple, "k": 2 }));
        assert!(number(&row["points_saved"]) > 1.0, "{row}");
        assert!(number(&row["saved_if_always_right"]) > 1.0, "{row}");
        let front = report.rows("front", "front").iter().filter(|point| point["L"] == multiple);
        assert_eq!(row["global_pairs"], front.count());
    }
    let bound = |k: u32, multiple: u32| {
        report.row("bounds", "bounds", json!({ "k": k, "L": multiple })).clone()
    };
    assert!(number(&bound(7, 1000)["theorem_bound"]) < number(&bound(2, 100)["theorem_bound"]));
    assert!(number(&bound(2, 1000)["bound"]) > number(&bound(2, 1000)["plain_bound"]));

    let shares = &report.rows("savings", "shares")[0];
    assert_close(&sum(shares, &["cheaper", "unchanged", "dearer"]), &json!(1));
    let bars: f64 =
        report.rows("savings", "histogram").iter().map(|bar| number(&bar["loads"])).sum();
    assert_close(&sum(shares, &["cheaper", "dearer"]), &json!(bars));
    for row in report.rows("decisions", "decisions") {
        assert_close(&sum(row, &["named_right", "named_none", "named_wrong"]), &json!(1));
        assert_close(&sum(row, &["took_right", "took_none", "took_wrong"]), &json!(1));
    }
    let smallest_sets = &report.rows("decisions", "decisions")[0];
    assert!(number(&smallest_sets["right_on_whole_loads"]) >= 0.75, "{smallest_sets}");
    assert!(number(&smallest_sets["named_right"]) >= 0.5, "{smallest_sets}");
}

/// It classifies fewer loads than the others, and must agree with them on the paper's rule.
fn check_rules(report: &Report) {
    let [paper, _, _, calibrated] = report.rows("rules", "causes") else { panic!() };
    let decisions = report.row("decisions", "decisions", json!({ "k": 4 }));
    assert_close(&paper["right"], &decisions["named_right"]);
    assert_close(&paper["wrong"], &decisions["named_wrong"]);
    assert_close(&sum(calibrated, &["right", "none", "wrong"]), &json!(1));
    let [paper, _] = report.rows("rules", "savings") else { panic!() };
    let overheads = report.row("overheads", "overheads", json!({ "L": 100, "k": 4 }));
    assert_close(&paper["points_saved"], &overheads["points_saved"]);
}

fn check_equal_bound(report: &Report) {
    for name in ["paper_limits", "live_limits"] {
        // Six sites cannot be hidden better than one in six.
        assert_eq!(
            report.row("equal-bound", name, json!({ "limit": 0.15 }))["plain"],
            "none meets it"
        );
        let free = report.row("equal-bound", name, json!({ "limit": 1.0 }));
        assert_close(&sum(free, &["plain_points", "extra_points"]), &free["adaptive_points"]);
        let [from, extra, to] = ["from", "extra_points", "to"].map(|key| number(&free[key]));
        assert!(from <= extra && extra <= to, "{free}");
    }
}

fn check_attacks(report: &Report, attacks: usize) {
    let means = report.rows("attacks", "means");
    assert_eq!(means.len(), attacks);
    assert!(means.iter().all(|row| row["pairs_above_the_bound"] == 0));
    // The attacks see frames from the whole simulator, and the bounds come from its short cuts.
    let table = report.row("attacks", "means", json!({ "attack": "Signature table" }));
    assert_close(
        &table["bound"],
        &report.row("bounds", "bounds", json!({"k": 4, "L": 100}))["bound"],
    );
    assert!(number(&table["accuracy"]) > 2.0 / 6.0, "{table}");
}

fn check_unseen(report: &Report) {
    let [plain, outside, inside] = report.rows("unseen", "half_means") else { panic!() };
    assert!(number(&plain["switched"]) == 0.0 && outside["theorem_bound"].is_null());
    assert!(number(&inside["points"]) < number(&plain["points"]), "{inside} {plain}");
    assert_eq!(report.rows("unseen", "second_limits").len(), 2 * 6);
    assert!(
        report.html.contains("the 6 test loads of these pages") && !report.html.contains("Warning")
    );
}

fn check_ablations(report: &Report) {
    let times = report.rows("alpha", "alpha").iter().map(|row| number(&row["mean_safe_time_s"]));
    assert!(times.is_sorted());
    // Each generated site has two variants.
    assert_eq!(report.row("cast", "cast", json!({ "variant": "+ merging" }))["patterns"], 12);
    assert!(number(&report.rows("cast", "cast")[0]["patterns"]) > 12.0);
    assert_eq!(report.row("pages", "pages", json!({ "sets_of": "Whole pages" }))["k"], 2);
    assert_close(&report.rows("purity", "purity")[0]["purity"], &json!(0.5));
    assert!(number(&report.rows("costs", "times")[0]["decision_ms"]) > 0.0);
}

fn sum(row: &Value, keys: &[&str]) -> Value {
    json!(keys.iter().map(|key| number(&row[key])).sum::<f64>())
}

fn assert_close(found: &Value, expected: &Value) {
    assert!((number(found) - number(expected)).abs() < 1e-4, "{found} is not {expected}");
}
