//! `tune PAGES`, its fast model, and the built-in profiles that it wrote.

use std::sync::Arc;

use atamaraw_profile::classify::Engine;
use atamaraw_profile::{Loaded, Profile, Start};
use atamaraw_proto::plan::{Length, Plan};
use atamaraw_proto::shaper::{MILLISECOND, Micros, Oracle, SECOND};
use atamaraw_research::offline::search::{Shaping, Trial};
use atamaraw_research::pages::{Circuit, ClosedLoop, Page, Request, Session, synthetic};
use atamaraw_research::trace::{Defence, ReadyLink, Timing};

use crate::command::{Desk, number};

const PROFILES: [&str; 3] = ["web", "web-light", "web-strong"];
const ROUND_TRIP: Micros = 100 * MILLISECOND;

fn plan(name: &str) -> Plan {
    Profile::load(name, u64::MAX).unwrap().manifest.plan
}

fn shaping<'a>(plan: &'a Plan, oracle: &'a Option<Arc<dyn Oracle>>) -> Shaping<'a> {
    Shaping { plan, oracle: oracle.as_deref() }
}

/// What the tree sends until its first stop.
fn first_state_frames(name: &str) -> f64 {
    let state = &plan(name).states[0];
    let Length::Time(length) = state.length else { panic!("a tree goes by the clock") };
    (length / state.rates.up + length / state.rates.down) as f64
}

fn loaded(name: &str) -> Loaded {
    Profile::load(name, u64::MAX).unwrap().start(&Engine::BuiltIn).unwrap()
}

#[test]
fn the_fast_model_agrees_with_the_shaper_over_sessions() {
    let (timing, pages) = (Timing::Live { round_trip: ROUND_TRIP }, synthetic::pages(45, 0));
    let sessions = Session::draw(&Vec::from_iter(&pages), 15, ROUND_TRIP, 0);
    for name in PROFILES {
        let defence = Defence::new(&loaded(name), timing).unwrap();
        let link = ReadyLink::new(&defence, Start::Idle).unwrap();
        let [mut fast, mut real] = [[0; 3]; 2];
        for session in &sessions {
            for trial in Trial::cut(session, ROUND_TRIP) {
                let it = trial.estimate(shaping(&defence.plan, &defence.oracle));
                fast =
                    [fast[0] + it.bytes, fast[1] + it.duration, fast[2] + u64::from(it.openings)];
            }
            let mut traffic = ClosedLoop::new(session.clone());
            let seen = link.watch(
                &mut traffic,
                defence.oracle.as_deref(),
                |it| it.browsing().ends_at(),
                |_| {},
            );
            real = [
                real[0] + seen.wire_bytes,
                real[1] + traffic.browsing().load_time(),
                real[2] + seen.paths.len() as u64,
            ];
        }
        // A load near a threshold may take another path, and the search reads only the sums.
        for (kind, part) in [20, 20, 8].into_iter().enumerate() {
            assert!(
                fast[kind].abs_diff(real[kind]) < real[kind] / part,
                "{name}: {fast:?} {real:?}"
            );
        }
    }
}

#[test]
fn a_revised_estimate_is_what_a_fresh_one_would_be() {
    let (plan, oracle) = (plan("web"), loaded("web").oracle());
    for page in synthetic::pages(8, 0) {
        let trial = Trial::new(&page, Circuit { rate: 200, ..Circuit::TYPICAL }, ROUND_TRIP);
        let earlier = trial.estimate(shaping(&plan, &oracle));
        // The states nearest to the opening come first, and some of them rest.
        for index in 0..60 {
            let mut changed = plan.clone();
            let state = &mut changed.states[index];
            match (index % 3, state.length, state.edges.first_mut()) {
                (0, Length::Time(time), _) => state.length = Length::Time(time + SECOND),
                (1, _, Some(stop)) => stop.when[0].at_most = Some(2000),
                _ => state.rates.down *= 8,
            }
            let [revised, fresh] = [
                trial.revise(shaping(&changed, &oracle), &earlier),
                trial.estimate(shaping(&changed, &oracle)),
            ]
            .map(|it| (it.bytes, it.duration, it.openings, it.reopened, it.signature));
            assert_eq!(revised, fresh, "state {index}");
        }
    }
}

#[test]
fn tune_keeps_to_its_count_gains_by_searching_and_repeats_on_any_number_of_threads() {
    let desk = Desk::new();
    desk.write_pages("pages", &synthetic::pages(20, 0));
    desk.refuses("tune pages --signatures 9 --favour new --out p", "none of the folders");
    for (out, threads, steps) in [("one", "1", 150), ("three", "3", 150), ("start", "1", 1)] {
        let line =
            format!("tune pages --signatures 9 --weight 2 --steps {steps} --visits 20 --out {out}");
        let output = desk.command(&line).env("RAYON_NUM_THREADS", threads).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert!(desk.files("one") == desk.files("three"));
    assert!(number(&desk.json("inspect one")["signature_counts"]["60"]) <= 9.0);
    let [start, found] = ["start", "one"].map(|profile| {
        let report = desk.json(&format!(
            "evaluate pages --part training --sessions 12 --no-starts --profile {profile}"
        ));
        number(&report["bandwidth_overhead"]) + 2.0 * number(&report["time_overhead"])
    });
    assert!(found < start, "{found} {start}");
    desk.run("tune pages --from one --visits 20 --out measured");
    assert!(desk.files("one") == desk.files("measured"));
}

#[test]
fn streams_are_served_only_if_their_paths_fit_the_count() {
    let desk = Desk::new();
    desk.write_pages("pages", &synthetic::pages(20, 0));
    for (most, has_streams) in [(15, false), (16, true)] {
        desk.run(&format!("tune pages --signatures {most} --steps 1 --visits 20 --out {most}"));
        let plan = plan(desk.path().join(most.to_string()).to_str().unwrap());
        assert!(plan.paths(60 * SECOND).unwrap() <= most);
        let mut openings = plan.states.iter().filter_map(|state| state.opening.as_ref());
        assert_eq!(openings.any(|opening| opening.to != 0), has_streams);
    }
}

#[test]
fn tune_names_what_is_wrong() {
    let desk = Desk::new();
    desk.write_pages("pages", &synthetic::pages(4, 0));
    for (options, cause) in [
        ("--signatures 8", "at least 10 pages"),
        ("--bound 0.1 --favour new", "cannot be used with"),
        ("--signatures 0", "--signatures"),
        ("--signatures 8 --bound 0.1", "cannot be used with"),
        ("--signatures 8 --max-delay 1", "cannot be used with"),
        ("--bound 0.1", "need --signatures"),
        ("", "--signatures"),
    ] {
        desk.refuses(format!("tune pages --out p {options}").trim_end(), cause);
    }
}

#[test]
fn inspect_counts_the_signatures_of_the_built_in_profiles() {
    let desk = Desk::new();
    for (name, most) in PROFILES.into_iter().zip([40, 40, 16]) {
        let counts = &desk.json(&format!("inspect {name}"))["signature_counts"];
        assert!(["10", "30", "60", "300", "3600"].map(|time| number(&counts[time])).is_sorted());
        let count = counts["60"].as_u64().unwrap();
        assert!(count <= most, "{name}: {count}");
        let shown = desk.run(&format!("inspect {name}")).stdout;
        let row = shown.lines().find(|line| line.starts_with("60 s ")).unwrap();
        assert!(row.contains(&format!(" {}.{}0% ", count / 10, count % 10)), "{row}");
    }
}

#[test]
fn a_burst_of_tors_own_cells_opens_the_tree_but_costs_no_page() {
    let desk = Desk::new();
    // By then rest has stepped down, and takes four cells at once for a click.
    for count in [1, 4] {
        let burst = format!("0 1\n{}250.3 -1\n250.3 -1\n", "250 1\n".repeat(count));
        std::fs::write(desk.path().join(format!("burst{count}")), burst).unwrap();
    }
    for name in PROFILES {
        let [resting, opening] = [1, 4].map(|count| {
            let report = desk.json(&format!("evaluate burst{count} --no-starts --profile {name}"));
            f64::from(count + 3) * (1.0 + number(&report["bandwidth_overhead"]))
        });
        // The tree would take 6,000 frames to its second stop.
        assert!(
            (opening - resting - first_state_frames(name)).abs() < 60.0,
            "{name}: {opening}, {resting}"
        );
    }
}

#[test]
fn a_batch_of_circuits_that_tor_builds_again_rides_on_the_idle_rate() {
    // Nine close and six open at once, each in three round trips. Two more follow a second apart.
    let closing = std::iter::repeat_n((30.0, 0), 9);
    let building = [30.0, 30.0, 30.0, 30.0, 30.0, 30.0, 31.0, 32.0].map(|start| (start, 3));
    let mut waiting: Vec<(f64, u32)> = closing.chain(building).collect();
    // A trace cannot react, so each answer is put 0.15 s after the idle rate has sent its request.
    let (mut cells, mut next_frame) = (Vec::new(), 0.0f64);
    while !waiting.is_empty() {
        waiting.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (offered, hops) = waiting.remove(0);
        let sent = next_frame.max(offered);
        next_frame = sent + 0.08;
        cells.push((offered, 1));
        cells.extend((hops > 0).then_some((sent + 0.15, -1)));
        waiting.extend((hops > 1).then(|| (sent + 0.25, hops - 1)));
    }
    cells.sort_by(|a, b| a.0.total_cmp(&b.0));
    let desk = Desk::new();
    let lines = String::from_iter(cells.iter().map(|(time, way)| format!("{time} {way}\n")));
    std::fs::write(desk.path().join("batch"), format!("0 1\n{lines}")).unwrap();
    for name in PROFILES {
        let report = desk.json(&format!("evaluate batch --no-starts --profile {name}"));
        let frames = (cells.len() + 1) as f64 * (1.0 + number(&report["bandwidth_overhead"]));
        // The link's first opening ends at its first stop, and rest takes about 900. A page would take 6,000.
        assert!(frames < first_state_frames(name) + 1100.0, "{name}: {frames}");
    }
}

#[test]
fn video_costs_at_most_two_and_a_half_times_its_data_whenever_it_begins() {
    let (plan, oracle) = (plan("web"), loaded("web").oracle());
    for (start, round_trip) in (0..12).zip([120, 200, 320].into_iter().cycle()) {
        let piece = |number: u64| Request {
            delay: number * 4 * SECOND + start * 700 * MILLISECOND,
            sent: 500,
            received: 500_000,
            ..Request::default()
        };
        let first = synthetic::page(start, 0);
        let page =
            Page::new("", first.requests().iter().copied().chain((0..75).map(piece)).collect());
        let circuit = Circuit { round_trip: round_trip * MILLISECOND, ..Circuit::TYPICAL };
        let trial = Trial::new(&page, circuit, ROUND_TRIP);
        let ratio =
            trial.estimate(shaping(&plan, &oracle)).bytes as f64 / trial.control.bytes() as f64;
        assert!(ratio <= 2.5, "{start}: {ratio}");
    }
}

#[test]
fn no_built_in_tree_slows_a_long_upload_down() {
    let upload =
        Page::new("", vec![Request { sent: 20_000_000, received: 500, ..Request::default() }]);
    for name in PROFILES {
        let took = Trial::new(&upload, Circuit::TYPICAL, ROUND_TRIP)
            .estimate(shaping(&plan(name), &loaded(name).oracle()))
            .duration;
        assert!(took <= 50 * SECOND, "{name}: {took}");
    }
}

#[test]
fn pages_default_to_web_and_traces_to_adaptive() {
    let desk = Desk::with(&atamaraw_research::trace::synthetic::data_set(1, 1, 0));
    desk.write_pages("pages", &synthetic::pages(1, 0));
    for (input, profile) in [("pages", "web"), ("traces", "adaptive")] {
        assert_eq!(desk.json(&format!("evaluate {input} --no-starts"))["profile"], profile);
    }
}
