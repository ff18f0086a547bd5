//! `tune PAGES`, its fast model, and the built-in profiles that it wrote.

use atamaraw_profile::{Profile, Start};
use atamaraw_proto::plan::{Length, Plan};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use atamaraw_research::offline::search::Trial;
use atamaraw_research::pages::{Circuit, Loads, Page, Request, synthetic};
use atamaraw_research::trace::{Defence, ReadyLink, Timing};

use crate::command::{Desk, number};

const PROFILES: [&str; 3] = ["web", "web-light", "web-strong"];
const ROUND_TRIP: Micros = 100 * MILLISECOND;

fn plan(name: &str) -> Plan {
    Profile::load(name, u64::MAX).unwrap().manifest.plan
}

#[test]
fn the_fast_model_agrees_with_the_shaper() {
    let timing = Timing::Live { round_trip: ROUND_TRIP };
    let loads = Loads::new(synthetic::pages(30, 0), 1, 0, timing, &Default::default()).unwrap();
    for plan in PROFILES.map(plan) {
        let defence = Defence { plan: plan.clone().into(), oracle: None, timing };
        let link = ReadyLink::new(&defence, Start::Idle).unwrap();
        let (mut same_path, mut sums) = (0, [[0; 2]; 2]);
        for (page, trace) in loads.pages().iter().zip(&loads.traces) {
            let fast = Trial::new(page, Circuit::for_load(page, 0, 0), ROUND_TRIP).estimate(&plan);
            let real = loads.shape(trace, &link, None, |_| {});
            let pairs = [[fast.bytes, real.carried.wire_bytes], [fast.duration, real.duration]];
            sums = [0, 1].map(|kind| [0, 1].map(|model| sums[kind][model] + pairs[kind][model]));
            // A load near a threshold may take another path.
            if fast.bytes.abs_diff(real.carried.wire_bytes) < fast.bytes / 100 {
                same_path += 1;
                assert!(
                    fast.duration.abs_diff(real.duration) < real.duration / 4,
                    "{} {pairs:?}",
                    page.site
                );
                assert_eq!(fast.openings, real.carried.openings);
            }
        }
        assert!(same_path >= 20, "{same_path}");
        // The search reads only the sums.
        assert!(sums.iter().all(|&[fast, real]| fast.abs_diff(real) < real / 20), "{sums:?}");
    }
}

#[test]
fn a_revised_estimate_is_what_a_fresh_one_would_be() {
    let plan = plan("web");
    for page in synthetic::pages(8, 0) {
        let trial = Trial::new(&page, Circuit { rate: 200, ..Circuit::TYPICAL }, ROUND_TRIP);
        let earlier = trial.estimate(&plan);
        // The states nearest to the opening come first, and some of them rest.
        for index in 0..60 {
            let mut changed = plan.clone();
            let state = &mut changed.states[index];
            match (index % 3, state.length, state.edges.first_mut()) {
                (0, Length::Time(time), _) => state.length = Length::Time(time + SECOND),
                (1, _, Some(stop)) => stop.when[0].at_most = Some(2000),
                _ => state.rates.down *= 8,
            }
            let [revised, fresh] = [trial.revise(&changed, &earlier), trial.estimate(&changed)]
                .map(|it| (it.bytes, it.duration, it.openings, it.outlasted, it.signature));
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
        let line = format!("tune pages --signatures 9 --weight 2 --steps {steps} --out {out}");
        let output = desk.command(&line).env("RAYON_NUM_THREADS", threads).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert!(desk.files("one") == desk.files("three"));
    assert!(number(&desk.json("inspect one")["signature_counts"]["60"]) <= 9.0);
    let [start, found] = ["start", "one"].map(|profile| {
        let report =
            desk.json(&format!("evaluate pages --part training --no-starts --profile {profile}"));
        number(&report["bandwidth_overhead"]) + 2.0 * number(&report["time_overhead"])
    });
    assert!(found < start, "{found} {start}");
    desk.run("tune pages --from one --out measured");
    assert!(desk.files("one") == desk.files("measured"));
}

#[test]
fn streams_are_served_only_if_their_paths_fit_the_count() {
    let desk = Desk::new();
    desk.write_pages("pages", &synthetic::pages(20, 0));
    for (most, has_streams) in [(14, false), (15, true)] {
        desk.run(&format!("tune pages --signatures {most} --steps 1 --out {most}"));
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
    for (name, most) in PROFILES.into_iter().zip([48, 48, 16]) {
        let counts = &desk.json(&format!("inspect {name}"))["signature_counts"];
        assert!(["10", "30", "60", "300"].map(|time| number(&counts[time])).is_sorted());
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
        assert!((100.0..500.0).contains(&(opening - resting)), "{name}: {opening}, {resting}");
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
        // The link's first opening and the rest take about 1,200. The tree would take 6,000 more.
        assert!(frames < 1400.0, "{name}: {frames}");
    }
}

#[test]
fn video_costs_little_more_than_twice_its_bytes_whenever_it_begins() {
    let plan = plan("web");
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
        let bytes = Trial::new(&page, circuit, ROUND_TRIP).estimate(&plan).bytes;
        let ratio = bytes as f64 / page.received() as f64;
        assert!(ratio < 2.4, "{start}: {ratio}");
    }
}

#[test]
fn no_built_in_tree_slows_a_long_upload_down() {
    let upload =
        Page::new("", vec![Request { sent: 20_000_000, received: 500, ..Request::default() }]);
    for name in PROFILES {
        let took = Trial::new(&upload, Circuit::TYPICAL, ROUND_TRIP).estimate(&plan(name)).duration;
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
