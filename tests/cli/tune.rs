//! `tune`, from generated traces to a plan that keeps its promises.

use atamaraw_profile::Profile;
use atamaraw_proto::plan::{Condition, Gauge, Plan, State};
use atamaraw_proto::shaper::{Direction, MILLISECOND, SECOND};
use atamaraw_research::trace::synthetic::data_set;

use crate::command::{Desk, number};

fn profile(desk: &Desk, folder: &str) -> Profile {
    Profile::load(desk.path().join(folder).to_str().unwrap(), u64::MAX).unwrap()
}

/// The condition of each edge that leads to rest.
fn stops(plan: &Plan) -> Vec<Condition> {
    let edges = plan.states.iter().flat_map(|state| &state.edges);
    let stops = edges.filter(|edge| plan.states[edge.to].is_resting());
    let stops = Vec::from_iter(stops.flat_map(|edge| edge.when.clone()));
    assert!(!stops.is_empty() && stops.iter().all(|stop| stop.gauge == Gauge::Busier));
    stops
}

/// Only the ladder for long transfers is faster than 2 ms a frame.
fn has_ladder(plan: &Plan) -> bool {
    plan.shortest_interval(Direction::Down) < 2 * MILLISECOND
}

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
    let plan = profile(&desk, "p").manifest.plan;
    for State { rates, .. } in plan.states.iter().filter(|state| !state.is_resting()) {
        assert!(rates.down <= 20 * MILLISECOND && rates.up <= 100 * MILLISECOND, "{rates}");
    }
    assert!(has_ladder(&plan));
    assert!(stops(&plan).iter().all(|stop| stop.at_most == Some(0)));
    let rival =
        desk.json(&format!("evaluate known --profile {}", manifest["baseline"].as_str().unwrap()));
    assert!(number(&rival["bound"]) <= 0.2, "{rival}");
    assert!(number(&figures["points"]) < 0.9 * number(&rival["points"]), "{figures} {rival}");

    desk.run(&format!("tune traces --out again {options}"));
    assert!(desk.files("p") == desk.files("again"));
    desk.run("tune traces --from p --out measured");
    assert!(desk.files("p") == desk.files("measured"));
    desk.refuses("evaluate traces --profile p --timing paper", "--timing live");
}

#[test]
fn the_weight_shifts_the_balance() {
    let desk = Desk::with(&data_set(10, 10, 5));
    let [thrifty, hasty] = ["0.1", "10"].map(|weight| {
        desk.run(&format!(
            "tune traces --out {weight} --bound 0.4 --steps 1500 --weight {weight} --no-bulk"
        ));
        assert!(!has_ladder(&profile(&desk, weight).manifest.plan));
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
    assert!(stops(&profile(&desk, "lone").manifest.plan).iter().all(|it| it.at_most == Some(1)));
}

#[test]
fn a_plan_keeps_to_the_silence_and_the_wait_that_are_asked_for() {
    let desk = Desk::with(&data_set(10, 10, 5));
    desk.run("tune traces --out p --bound 0.5 --steps 500 --min-quiet 2.5 --max-resume-wait 2");
    let plan = profile(&desk, "p").manifest.plan;
    assert!(stops(&plan).iter().all(|stop| stop.window >= 2500 * MILLISECOND));
    let openings = Vec::from_iter(plan.states.iter().filter_map(|state| state.opening.as_ref()));
    assert!(openings.iter().any(|opening| opening.resumes));
    assert!(openings.iter().all(|opening| opening.tick <= 2 * SECOND));
}

#[test]
fn from_keeps_what_a_profile_is_and_measures_it_on_the_data() {
    let desk = Desk::with(&data_set(3, 10, 5));
    for name in ["budget", "adaptive"] {
        desk.run(&format!("tune traces --from {name} --out new-{name}"));
        let (old, new) = (Profile::load(name, 0).unwrap(), profile(&desk, &format!("new-{name}")));
        assert_eq!(new.manifest.plan, old.manifest.plan);
        assert_eq!(
            (new.learned_from, new.models.is_some()),
            (old.learned_from, old.models.is_some())
        );
        let [old, new] =
            [name, &format!("new-{name}")].map(|it| desk.json(&format!("inspect {it}")));
        for kept in ["description", "origin", "baseline", "calibration", "sets"] {
            assert_eq!(new[kept], old[kept], "{kept}");
        }
        assert_eq!(new["decisions"].is_null(), name == "budget");
        assert!(name == "budget" || new["decisions"] != old["decisions"]);

        let baseline = new["baseline"].as_str().unwrap();
        for (place, part) in [" --part test", ""].into_iter().enumerate() {
            for (key, profile) in [("figures", name), ("baseline", baseline)] {
                let report = desk.json(&format!("evaluate traces --profile {profile}{part}"));
                for figure in ["traces", "bandwidth_overhead", "time_overhead", "bound"] {
                    assert_eq!(new["measurements"][place][key][figure], report[figure], "{figure}");
                }
            }
        }
    }
}

#[test]
fn from_tunes_a_baseline_for_a_profile_that_names_none() {
    let desk = Desk::with(&data_set(3, 10, 5));
    desk.run("tune traces --from tamaraw-40-12-100 --out p");
    assert!(profile(&desk, "p").manifest.baseline.starts_with("tamaraw-"));
}

#[test]
fn from_refuses_the_options_of_a_search() {
    let desk = Desk::with(&data_set(3, 10, 5));
    for option in
        ["--bound 0.5", "--signatures 9", "--steps 9", "--seed 1", "--no-bulk", "--circuits 2"]
    {
        desk.refuses(&format!("tune traces --from budget --out p {option}"), "cannot be used with");
    }
    desk.refuses("tune traces --from nowhere --out p", "cannot load the profile");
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
