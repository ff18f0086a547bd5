//! `tune`, from generated traces to a plan that keeps its promises.

use atamaraw_research::trace::synthetic::data_set;

use crate::command::{Desk, number};

#[test]
fn tune_meets_its_limits_beats_tuned_tamaraw_and_repeats() {
    let traces = data_set(20, 20, 5);
    let desk = Desk::with(&traces);
    let known: Vec<_> = traces.iter().filter(|trace| trace.instance < 18).cloned().collect();
    desk.write_traces("known", &known);
    let options = "--bound 0.2 --steps 2500 --max-delay 2 --min-down-rate 50 --min-up-rate 10";
    desk.run(&format!("tune traces --out p {options}"));

    let figures = desk.json("evaluate known --profile p");
    assert!(
        number(&figures["bound"]) <= 0.2 && number(&figures["mean_delay_seconds"]) < 2.0,
        "{figures}"
    );
    let manifest = desk.json("inspect p");
    for stage in manifest["plan"]["course"]["staged"]["stages"].as_array().unwrap() {
        for rates in stage["tracks"].as_array().unwrap().iter().map(|track| &track["rates"]) {
            assert!(number(&rates["down"]) <= 20_000.0 && number(&rates["up"]) <= 100_000.0);
        }
    }
    assert!(manifest["plan"]["bulk"].is_object());
    let rival =
        desk.json(&format!("evaluate known --profile {}", manifest["baseline"].as_str().unwrap()));
    assert!(number(&rival["bound"]) <= 0.2, "{rival}");
    assert!(number(&figures["points"]) < 0.9 * number(&rival["points"]), "{figures} {rival}");

    desk.run(&format!("tune traces --out again {options}"));
    assert!(desk.files("p") == desk.files("again"));
    desk.refuses("evaluate traces --profile p --timing paper", "--timing live");
}

#[test]
fn the_weight_shifts_the_balance() {
    let desk = Desk::with(&data_set(10, 10, 5));
    let [thrifty, hasty] = ["0.1", "10"].map(|weight| {
        desk.run(&format!(
            "tune traces --out {weight} --bound 0.4 --steps 1500 --weight {weight} --no-bulk"
        ));
        assert!(desk.json(&format!("inspect {weight}"))["plan"]["bulk"].is_null());
        desk.json(&format!("evaluate traces --profile {weight}"))
    });
    assert!(number(&thrifty["bandwidth_overhead"]) < number(&hasty["bandwidth_overhead"]));
    assert!(number(&thrifty["time_overhead"]) > number(&hasty["time_overhead"]));
}

#[test]
fn even_the_least_possible_bound_is_met() {
    let desk = Desk::with(&data_set(10, 10, 5));
    for (out, option) in [("p", ""), ("lone", " --ignore-lone-cells")] {
        desk.run(&format!("tune traces --out {out} --bound 0.1 --steps 50{option}"));
        let figures = desk.json(&format!("evaluate traces --profile {out} --part training"));
        assert_eq!(number(&figures["bound"]), 0.1);
    }
    assert_eq!(desk.json("inspect lone")["plan"]["course"]["staged"]["ignore_lone_cells"], true);
}

#[test]
fn tune_says_so_when_no_plan_meets_the_limits() {
    let desk = Desk::with(&data_set(5, 10, 5));
    for (options, cause) in [
        ("--bound 0.1", "commonest site scores 0.2000"),
        ("--bound 0.5 --max-delay 0.001 --steps 200", "found no plan that meets"),
        ("--bound 0", "--bound"),
        ("--bound 0.5 --weight -1", "--weight"),
        ("--bound 0.5 --min-up-rate NaN", "--min-up-rate"),
    ] {
        desk.refuses(&format!("tune traces --out p {options}"), cause);
    }
}
