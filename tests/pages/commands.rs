//! The commands that take pages in place of traces.

use atamaraw_research::pages::synthetic;
use atamaraw_research::trace::{self, Part};

use crate::command::{Desk, number};

const PROFILE: &str = "--profile tamaraw-10-2-2000@10";

fn desk(sites: u64) -> Desk {
    let desk = Desk::new();
    desk.write_pages("pages", &synthetic::pages(sites, 0));
    desk
}

#[test]
fn evaluate_gives_the_bound_of_each_start_and_the_worse_of_the_first_two() {
    let desk = desk(6);
    desk.write_traces("traces", &trace::synthetic::data_set(3, 4, 0));
    for input in ["pages --circuits 2", "traces"] {
        let report = desk.json(&format!("evaluate {input} {PROFILE}"));
        assert_eq!(report["traces"], 12);
        assert_eq!(report["method"].as_str().unwrap().contains("closed loop"), input != "traces");
        let starts = report["starts"].as_array().unwrap();
        assert!(starts.iter().map(|row| &row["start"]).eq(["asleep", "idle", "tail"].iter()));
        let [beat, idle] = [0, 1].map(|row| number(&starts[row]["bound"]));
        assert_eq!(report["headline_bound"], beat.max(idle));
        // The bound of pages is itself that of the slowest beat. A trace's is of a new link.
        assert!(input == "traces" || beat == number(&report["bound"]), "{report}");

        let without = desk.json(&format!("evaluate {input} {PROFILE} --no-starts"));
        assert!(without["starts"].is_null() && without["points"] == report["points"]);
    }
    let text = desk.run(&format!("evaluate traces/0-0 {PROFILE}")).stdout;
    assert!(text.contains("in the tail of another") && text.contains("two: 1.0000"), "{text}");
}

#[test]
fn the_rows_of_pages_have_their_sites_and_parts_with_or_without_a_defence() {
    let desk = desk(6);
    let [defended, undefended] = [PROFILE, "--profile none"].map(|profile| {
        desk.run(&format!("evaluate pages --circuits 2 --per-load rows.csv {profile}"));
        let labels = |row: &str| row.split(',').take(4).collect::<Vec<_>>().join(",");
        let rows = std::fs::read_to_string(desk.path().join("rows.csv")).unwrap();
        Vec::from_iter(rows.lines().map(labels))
    });
    assert!(defended[12].contains(",site0005,") && defended == undefended, "{undefended:?}");
}

#[test]
fn a_part_of_pages_holds_whole_sites() {
    let (desk, pages) = (desk(12), synthetic::pages(12, 0));
    desk.write_pages("pages/again", &synthetic::pages(12, 1));
    let sites = pages.iter().filter(|page| page.part() == Part::Test).count();
    let report = desk.json(&format!("evaluate pages --part test --no-starts {PROFILE}"));
    assert_eq!(report["traces"], 2 * sites);
}

#[test]
fn defend_writes_each_load_as_a_trace_that_holds_all_of_its_data() {
    let desk = desk(2);
    desk.run(&format!("defend pages --circuits 2 --mark-real --out seen {PROFILE}"));
    let files = desk.files("seen");
    assert!(files.keys().eq(["0-0", "0-1", "1-0", "1-1"]));
    let text = String::from_utf8_lossy(&files["1-1"]);
    assert!(text.starts_with("0.000000\t") && files["1-0"] != files["1-1"]);
    let real = text.lines().filter(|line| line.ends_with("-1\t1")).count() as u64;
    assert!(real * 543 > synthetic::page(1, 0).received() && text.contains("-1\t0"));
}

#[test]
fn an_attack_names_undefended_pages_and_stays_under_the_bound_on_defended_ones() {
    let report = desk(6).json(&format!("attack pages --attacks kfp,table {PROFILE}"));
    assert_eq!((&report["training_loads"], &report["test_loads"]), (&48.into(), &6.into()));
    assert!(number(&report["attacks"][0]["undefended"]["accuracy"]["value"]) > 0.8, "{report}");
    assert!(number(&report["bound"]) < 0.7, "{report}");
    assert!(report["attacks"].as_array().unwrap().iter().all(|found| found["leak"].is_null()));
}

#[test]
fn evaluate_gives_the_four_headline_figures_and_no_bound_of_a_small_sample() {
    let desk = desk(6);
    let json = |options: &str| desk.json(&format!("evaluate pages --no-starts {options}"));
    assert!(json("--circuits 19")["named"].is_null());
    let [web, constant, none] = ["web", "constant", "none"]
        .map(|it| json(&format!("--circuits 20 --sessions 3 --profile {it}")));
    assert_eq!(
        (&web["sessions"], &web["naming"]["sites"], &constant["paths"]),
        (&3.into(), &6.into(), &1.into())
    );
    assert!(number(&none["named"]) > 0.9 && number(&web["named"]) < 0.7, "{web}");
    assert!(number(&constant["named"]) <= 0.34 && none["points"] == 0.0, "{constant}");
    // Only sessions pay for the rest between pages.
    assert!(number(&constant["bandwidth_overhead"]) > 5.0 * number(&web["bandwidth_overhead"]));
    assert!(web["bandwidth_overhead"] != json("--circuits 20")["bandwidth_overhead"]);

    let text = desk.run("evaluate pages --visits 20 --run 3 --sessions 1").stdout;
    let names = Vec::from_iter(text.lines().skip(2).filter_map(|line| line.split("  ").next()));
    assert_eq!(names, ["Named", "", "Paths", "More data", "More time"], "{text}");
    assert!(
        text.contains("a run of 3 pages among 6 sites; chance is 16.7%")
            && !text.to_lowercase().contains("bound"),
        "{text}"
    );
}

#[test]
fn with_no_defence_defend_writes_the_cells_as_they_are() {
    let (desk, traces) = (Desk::new(), trace::synthetic::data_set(2, 3, 0));
    desk.write_traces("traces", &traces);
    desk.run("defend traces --profile none --out seen");
    let seen = trace::format::read(&desk.path().join("seen"), &Default::default()).unwrap();
    assert!(seen.iter().map(|it| &it.cells).eq(traces.iter().map(|it| &it.cells)));
    assert!(
        desk.json("attack traces --profile none --attacks kfp --no-controls")["profile"].is_null()
    );
}

#[test]
fn options_that_do_not_fit_the_input_are_refused() {
    let desk = desk(2);
    desk.write_traces("traces", &trace::synthetic::data_set(2, 3, 0));
    for (line, cause) in [
        ("evaluate pages --profile tamaraw --timing paper", "pages need --timing live"),
        ("evaluate traces --profile tamaraw --circuits 2", "--circuits is for pages"),
        ("evaluate traces --profile tamaraw --sessions 2", "are for pages"),
        ("evaluate pages --profile tamaraw --run 3", "needs --visits"),
        ("inspect none", "no defence"),
        ("evaluate pages --profile tamaraw --circuits 0", "1..=1000"),
        ("evaluate pages --profile tamaraw --max-total-cells 100", "lower --circuits"),
        ("evaluate pages --profile tamaraw-0.1-10000-100000", "over the limit"),
        ("attack pages --undefended --attacks kfp --open-world", "an open world needs traces"),
        ("attack traces --undefended --attacks kfp --part test", "--part is for pages"),
    ] {
        desk.refuses(line, cause);
    }
}
