//! `offline`, from generated traces to a profile that saves overhead on later loads.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use atamaraw_research::trace::Trace;
use atamaraw_research::trace::synthetic::{data_set, load};

use crate::command::{Desk, number};
use crate::training::seed;

const QUICK: &str = "-k 3 --max-patterns 2 --trees 20 --epochs 6 --attribution-epochs 1 \
                     --batch-size 32 --torch-threads 1 --device cpu --max-leak 1 --min-gain 0 \
                     --rule paper";

#[test]
fn offline_builds_a_profile_that_saves_and_builds_the_same_one_after_a_kill() {
    let desk = Desk::with(&data_set(6, 20, 0));
    let seed = seed();
    let run = desk.run(&format!("offline traces --out first {QUICK} --seed {seed}"));
    assert!(run.stderr.starts_with("Preset cpu, device cpu"), "{}", run.stderr);
    assert!(run.stdout.contains("Pareto front") && run.stdout.contains("the right set"));

    let manifest = desk.json("inspect first");
    assert_eq!(
        manifest["origin"]["options"],
        format!(
            "-k 3 -l 2 --alpha 0.9 --rule paper -K 7 --affinity 1 --max-patterns 2 --trees 20 \
         --seed {seed} --max-leak 1 --min-gain 0 --familiar 1 -L 100 --global 40-12 \
         --min-down-rate 40 --min-up-rate 8 --timing live --rtt 100 --preset cpu --epochs 6 \
         --batch-size 32 --attribution-epochs 1"
        )
    );
    for set in manifest["sets"].as_array().unwrap() {
        let patterns = set["patterns"].as_array().unwrap();
        let sites: BTreeSet<_> = patterns.iter().map(|pattern| pattern[0].as_u64()).collect();
        assert!(patterns.len() >= 3 && sites.len() >= 2, "{set}");
    }
    assert!(manifest["version"] == 4 && manifest["calibration"].is_null());
    assert_stored_figures_hold(&desk, "first");

    let later: Vec<_> = (0..6).flat_map(|site| (20..26).map(move |n| load(site, n, 0))).collect();
    desk.write_traces("later", &later);
    let points =
        |profile| number(&desk.json(&format!("evaluate later --profile {profile}"))["points"]);
    assert!(points("first") < points("tamaraw") - 3.0, "{} {}", points("first"), points("tamaraw"));
    assert!(
        desk.run("evaluate traces --profile first").stderr.contains("trained on 108 of the 120")
    );
    assert!(!desk.run("evaluate later --profile first").stderr.contains("trained on"));

    let again = format!("offline traces --out second {QUICK} --seed {seed}");
    let mut child =
        desk.command(&again).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.starts_with("Sites of the validation part")));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(!desk.path().join("second").exists());
    assert!(desk.run(&again).stderr.contains("Resuming"));
    assert!(desk.files("first") == desk.files("second"));
    assert_eq!(Vec::from_iter(desk.files("").into_keys()), ["first", "later", "second", "traces"]);
    check_calibration(&desk);
}

/// The figures come partly from stored guesses; the loaded profile must give the same.
fn assert_stored_figures_hold(desk: &Desk, profile: &str) {
    let manifest = desk.json(&format!("inspect {profile}"));
    for (index, part) in ["--part test", ""].into_iter().enumerate() {
        let measured =
            desk.json(&format!("evaluate traces --profile {profile} --no-starts {part}"));
        for key in [
            "bandwidth_overhead",
            "time_overhead",
            "bound",
            "theorem_bound",
            "switched",
            "wrong_set",
        ] {
            let stored = number(&manifest["measurements"][index]["figures"][key]);
            assert!((number(&measured[key]) - stored).abs() < 1e-9, "{key} {part}");
        }
    }
}

/// With the network of `first`, so that nothing more is trained.
fn check_calibration(desk: &Desk) {
    desk.write_traces(
        "others",
        &Vec::from_iter((100..200).map(|site| Trace {
            site: None,
            name: site.to_string(),
            ..load(site, 0, 0)
        })),
    );
    let reuse =
        "--holmes-of first -k 3 --max-patterns 2 --trees 20 --max-leak 1 --min-gain 0 --work w";
    let [loose, strict] = ["1", "0.1"].map(|limit| {
        desk.run(&format!(
            "offline traces --out {limit} {reuse} --unmonitored others --max-wrong {limit}"
        ));
        assert_stored_figures_hold(desk, limit);
        let validation = |input| {
            desk.json(&format!("evaluate {input} --profile {limit} --part validation --no-starts"))
        };
        [number(&validation("traces")["wrong_set"]), number(&validation("others")["switched"])]
    });
    assert!(strict.iter().all(|&share| share <= 0.1) && loose[1] > 0.1, "{strict:?} {loose:?}");
    let manifest = desk.json("inspect 1");
    assert!(manifest["version"] == 4 && manifest["unmonitored_switched"]["samples"] == 10);

    desk.refuses(&format!("offline later --out p {reuse}"), "learned from other loads");
    desk.refuses("offline traces --out p --holmes-of adaptive", "knows other sites");
    desk.refuses("offline traces --out p --holmes-of budget", "with a classifier");
    desk.refuses(
        &format!("offline traces --out p {reuse} --unmonitored traces"),
        "at least 10 pages",
    );
}

#[test]
fn the_paper_preset_trains_exports_and_decides() {
    let desk = Desk::with(&data_set(2, 4, 0));
    desk.run("offline traces --out p --preset paper --timing paper -k 2 --epochs 1 --attribution-epochs 1");
    assert!(desk.run("inspect p").stdout.contains("Holmes with 2169568 parameters"));
}

#[test]
fn offline_refuses_what_cannot_work_before_it_trains() {
    let desk = Desk::with(&data_set(3, 5, 0));
    desk.write_traces("one-site", &data_set(1, 9, 0));
    for (options, cause) in [
        ("traces --out p -k 50", "-k is 50"),
        ("traces --out p -k 2 -l 4", "only 3 sites"),
        ("traces --out p -k 0", "-k"),
        ("traces --out p --alpha 1.5", "--alpha"),
        ("traces --out p --max-wrong 5", "a share from 0 to 1"),
        ("traces --out p --signatures 9", "are for pages"),
        ("traces --out p --unmonitored missing", "missing"),
        ("traces --out p --holmes-of adaptive --epochs 2", "cannot be used with"),
        ("traces --out p --global 40", "OUT-IN"),
        ("traces --out p --device cuda:63", "cuda"),
        ("traces --out p --python missing-python", "missing-python"),
        ("traces --out p --global 0.1-10000 -L 100000", "for one simulated load"),
        ("traces --out traces", "not empty"),
        ("traces --out p --work ./p/work", "inside --out"),
        ("traces --out p --work traces/0-0", "traces/0-0 is a file"),
        ("one-site --out p", "at least 2 sites"),
    ] {
        desk.refuses(&format!("offline {options}"), cause);
    }
}
