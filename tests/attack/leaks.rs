//! Leaks that are planted must be found, and reported loudly.

use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND};
use atamaraw_research::trace::Trace;

use crate::command::Desk;
use crate::training::seed;
use crate::{findings, value};

/// Four sites, each with `loads` loads of one cell in every 500 ms.
fn steady(loads: u64, shape: impl Fn(u64, u64) -> (Direction, u64)) -> Desk {
    let trace = |site, instance| {
        let (first, seconds) = shape(site, instance);
        let cell =
            |n| Cell::new(n * 500 * MILLISECOND, if n == 0 { first } else { Direction::Down });
        let cells = (0..2 * seconds).map(cell).collect();
        Trace { name: format!("{site}-{instance}"), site: Some(site), instance, part: None, cells }
    };
    Desk::with(&Vec::from_iter((0..4 * loads).map(|n| trace(n / loads, n % loads))))
}

#[test]
fn an_attack_that_beats_the_bound_is_flagged() {
    // Only a site's first and last few loads can be told from other sites'.
    let desk =
        steady(50, |site, n| (Direction::Up, if (2..45).contains(&n) { 2 } else { 6 + 4 * site }));
    let line = "attack traces --profile tamaraw --attacks table --no-controls";
    assert_eq!(desk.json(line)["attacks"][0]["leak"], "above_bound");
    let run = desk.run(line);
    for text in [run.stdout, run.stderr] {
        assert!(text.contains("LEAK: Signature table beats the bound"), "{text}");
    }
}

#[test]
fn an_attack_sees_what_the_signature_leaves_out() {
    // The paper's bound ignores the direction of the first cell, which its schedule sends at once.
    let desk = steady(10, |site, _| (if site == 0 { Direction::Down } else { Direction::Up }, 2));
    let seed = seed();
    let line =
        &format!("attack traces --profile tamaraw --attacks kfp --no-controls --seed {seed}");
    assert_eq!(desk.json(&format!("{line} --timing paper"))["attacks"][0]["leak"], "above_ceiling");
    assert!(desk.run(line).stdout.contains("No attack beats the bound"));
}

#[test]
fn sites_that_differ_only_after_the_published_inputs_end_are_told_apart() {
    // Each load has over 9,000 frames and lasts over 90 s.
    let desk = steady(10, |site, _| (Direction::Up, 90 + 20 * site));
    let line = "attack traces --profile tamaraw --attacks kfp,tik-tok,rf,laserbeak --no-controls";
    // Batch normalisation needs this many steps to settle on loads so alike.
    let training =
        format!("--epochs 25 --batch-size 8 --torch-threads 1 --device cpu --seed {}", seed());
    for (_, found) in findings(&desk.json(&format!("{line} {training}"))) {
        assert_eq!(value(&found["accuracy"]), 1.0, "{found}");
    }
}
