//! `defend` and `evaluate`.

use std::collections::{BTreeMap, HashMap};
use std::fs;

use atamaraw_research::trace::synthetic::data_set;

use crate::command::{Desk, number};

#[test]
fn evaluate_reports_what_can_be_counted_in_the_files_that_defend_writes() {
    let traces = data_set(6, 10, 3);
    let desk = Desk::with(&traces);
    desk.run("defend traces --out seen --profile tamaraw-30-7.5-200 --mark-real --rtt 60");
    let files = desk.files("seen");
    assert_eq!(files.len(), traces.len());

    let (mut frames, mut cells, mut duration, mut last_real, mut last) = (0.0, 0.0, 0.0, 0.0, 0.0);
    let mut delay = 0.0;
    let mut groups = HashMap::<Vec<String>, BTreeMap<_, usize>>::new();
    for trace in &traces {
        let text = String::from_utf8(files[&trace.name].clone()).unwrap();
        let lines: Vec<_> = text.lines().map(|line| line.rsplit_once('\t').unwrap()).collect();
        let time = |seen: &str| seen.split_once('\t').unwrap().0.parse::<f64>().unwrap();
        let real: Vec<_> =
            lines.iter().filter(|line| line.1 == "1").map(|line| time(line.0)).collect();
        assert_eq!((lines[0].0, real.len()), ("0.000000\t1", trace.cells.len()));
        frames += lines.len() as f64;
        cells += real.len() as f64;
        duration += trace.duration() as f64 / 1e6;
        last_real += real.last().unwrap();
        last += time(lines.last().unwrap().0);
        delay +=
            real.iter().zip(&trace.cells).map(|(at, c)| at - c.time() as f64 / 1e6).sum::<f64>();
        let seen = lines.iter().map(|line| line.0.to_owned()).collect();
        *groups.entry(seen).or_default().entry(trace.site).or_default() += 1;
    }
    let guessed: usize = groups.values().map(|sites| sites.values().max().unwrap()).sum();

    let report = desk.json("evaluate traces --profile tamaraw-30-7.5-200 --rtt 60");
    for (key, expected) in [
        ("traces", 60.0),
        ("real_cells", cells),
        ("bandwidth_overhead", frames / cells - 1.0),
        ("time_overhead", last_real / duration - 1.0),
        ("time_overhead_padded", last / duration - 1.0),
        ("mean_delay_seconds", delay / cells),
        ("signatures", groups.len() as f64),
        ("bound", guessed as f64 / 60.0),
    ] {
        assert!((number(&report[key]) - expected).abs() < 1e-9, "{key}: {report}");
    }
    assert_eq!(desk.json("evaluate traces --profile tamaraw --part test")["traces"], 6);
}

#[test]
fn the_papers_timing_gives_the_authors_schedule() {
    let desk = Desk::new();
    fs::write(desk.path().join("0-0"), "0\t1\n0.012\t-1\n0.013\t1\n0.014\t-1\n").unwrap();
    let report = desk.json("evaluate 0-0 --timing paper --profile tamaraw-40-12-4");
    assert_eq!(number(&report["bandwidth_overhead"]), 2.0);
    assert_eq!(number(&report["time_overhead"]), 48.0 / 14.0 - 1.0);
    assert_eq!(number(&report["time_overhead_padded"]), 120.0 / 14.0 - 1.0);
}

#[test]
fn results_reach_any_usable_folder_and_an_existing_one_stays_itself() {
    let desk = Desk::with(&data_set(1, 2, 0));
    fs::create_dir(desk.path().join("empty")).unwrap();
    let created = || fs::metadata(desk.path().join("empty")).unwrap().created().ok();
    let before = created();
    for out in ["empty", "new/.", "deep/er/"] {
        desk.run(&format!("defend traces --profile tamaraw --out {out}"));
        assert_eq!(Vec::from_iter(desk.files(out).into_keys()), ["0-0", "0-1"]);
    }
    assert_eq!(created(), before);
    desk.refuses("tune traces --bound 1 --out missing/..", "missing/..");
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("nowhere", desk.path().join("dangling")).unwrap();
        desk.refuses("tune traces --bound 1 --out dangling", "dangling");
    }
}

#[test]
fn marked_padding_is_left_out_with_a_notice_unless_it_is_kept() {
    let desk = Desk::with(&data_set(2, 3, 0));
    let defend = "defend traces --profile tamaraw --format npz --out";
    desk.run(&format!("{defend} plain"));
    let run = desk.run(&format!("{defend} marked --mark-real"));
    assert!(run.stderr.contains("6 traces in marked"), "{}", run.stderr);

    let evaluate = |traces| desk.run(&format!("evaluate {traces} --profile tamaraw"));
    let [stripped, kept, plain] = ["marked", "marked --keep-padding", "plain"].map(evaluate);
    assert!(stripped.stderr.contains("padding that 6 of the traces mark; --keep-padding"));
    assert!(!kept.stderr.contains("padding") && !plain.stderr.contains("padding"));
    assert!(kept.stdout == plain.stdout && kept.stdout != stripped.stdout);
}

#[test]
fn replay_and_study_say_how_to_turn_pages_into_traces() {
    let desk = Desk::new();
    desk.write_pages("pages", &atamaraw_research::pages::synthetic::pages(2, 0));
    for line in ["replay pages", "replay pages/site0000.har", "study pages --out out"] {
        desk.refuses(line, "`atamaraw defend --profile none --out DIR` writes pages as traces");
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_nothing_of_an_unfinished_output() {
    let desk = Desk::with(&data_set(20, 20, 0));
    for format in ["text", "npz"] {
        let line =
            format!("defend traces --profile tamaraw-1-1-100000 --format {format} --out out");
        let mut child = desk.command(&line).stderr(std::process::Stdio::null()).spawn().unwrap();
        while desk.files("").len() == 1 {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        let id = child.id().to_string();
        assert!(std::process::Command::new("kill").args(["-INT", &id]).status().unwrap().success());
        assert_eq!(child.wait().unwrap().code(), Some(1));
        assert!(desk.files("").keys().eq(["traces"]));
    }
}

#[cfg(unix)]
#[test]
fn escapes_in_a_name_reach_neither_a_table_nor_the_terminal() {
    let (desk, mut pages) = (Desk::new(), atamaraw_research::pages::synthetic::pages(1, 0));
    pages[0].site = "a\x1b[2J".into();
    desk.write_pages("pages", &pages);
    desk.run("evaluate pages --profile tamaraw --per-load loads.csv");
    let table = fs::read_to_string(desk.path().join("loads.csv")).unwrap();
    assert!(table.contains(",a_[2J,"), "{table:?}");
    let run = desk.run("defend pages --profile none --out b\x1b[2J");
    assert!(run.stderr.contains("in b\\u{1b}[2J") && !run.stderr.contains('\x1b'));
}

#[test]
fn one_cell_is_a_trace() {
    let desk = Desk::new();
    fs::write(desk.path().join("5-0"), "17.5\t1\n").unwrap();
    let report = desk.json("evaluate 5-0");
    assert_eq!((number(&report["real_cells"]), number(&report["time_overhead"])), (1.0, 0.0));
}

#[test]
fn bad_input_is_refused_with_its_cause_and_no_output() {
    let desk = Desk::with(&data_set(2, 3, 0));
    fs::create_dir(desk.path().join("bad")).unwrap();
    fs::write(desk.path().join("bad/0-0"), "0\t1\n").unwrap();
    fs::write(desk.path().join("bad/0-1"), "0\t1\nsoon\t-1\n").unwrap();
    for (line, cause) in [
        ("defend bad --out new", "line 2"),
        ("defend missing --out new", "missing"),
        ("defend traces --out bad", "not empty"),
        ("defend traces --out new --profile adaptve", "\"adaptve\""),
        ("evaluate traces --profile tamaraw-40-12", "three numbers"),
        ("evaluate traces --profile tamaraw-0-12-100", "0 ms"),
        ("evaluate traces --profile tamaraw-40-inf-100", "\"inf\""),
        ("evaluate traces --profile tamaraw-40-12-0", "L is 0"),
        ("evaluate traces --profile tamaraw-40-12-1.5", "whole number"),
        ("evaluate traces --rtt -1", "--rtt"),
        ("evaluate traces --onnx-runtime missing.so", "missing.so"),
        ("evaluate bad/0-0 --part test", "too few loads"),
    ] {
        desk.refuses(line, cause);
    }
}

#[test]
fn evaluate_says_what_it_read_and_writes_a_row_for_each_load() {
    let desk = Desk::with(&data_set(3, 4, 0));
    desk.write_pages("pages", &atamaraw_research::pages::synthetic::pages(3, 0));
    for (input, format, loads) in [("traces", "Wang-style text", 12), ("pages", "HAR", 3)] {
        let line = format!("evaluate {input} --profile budget --no-starts --per-load rows.csv");
        let said = format!("Read as {format}: 3 sites, {loads} loads, median ");
        assert_eq!(desk.run(&line).stderr.matches(&said).count(), 1);
        let report = desk.json(&line);
        assert_eq!(
            (&report["input"]["format"], &report["input"]["loads"]),
            (&format.into(), &loads.into())
        );

        let table = fs::read_to_string(desk.path().join("rows.csv")).unwrap();
        let rows = Vec::from_iter(table.lines().map(|line| Vec::from_iter(line.split(','))));
        let sum = |name: &str| -> f64 {
            let column = rows[0].iter().position(|title| *title == name).unwrap();
            rows[1..].iter().map(|row| row[column].parse::<f64>().unwrap()).sum()
        };
        assert_eq!(rows.len(), loads + 1);
        for (overhead, ratio) in [
            ("bandwidth_overhead", sum("defended_cells") / (sum("cells_out") + sum("cells_in"))),
            ("time_overhead", sum("defended_seconds") / sum("seconds")),
        ] {
            assert!((1.0 + number(&report[overhead]) - ratio).abs() < 1e-6, "{input} {overhead}");
        }
    }
    desk.run("evaluate traces --profile budget --no-starts --part test --per-load rows.csv");
    let table = fs::read_to_string(desk.path().join("rows.csv")).unwrap();
    assert_eq!((table.lines().count(), table.matches(",test,").count()), (4, 3));
}
