//! The published networks, and resuming.

use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use atamaraw_research::trace::synthetic::data_set;

use crate::command::Desk;

#[test]
fn the_paper_preset_has_the_published_sizes_and_says_what_it_cuts() {
    let desk = Desk::with(&data_set(2, 3, 0));
    let line = "attack traces --profile tamaraw-1-1-4000 --preset paper --no-controls";
    let stderr = desk.run(&format!("{line} --epochs 1 --torch-threads 1 --device cpu")).stderr;
    assert!(stderr.starts_with("Preset paper, device cpu"), "{stderr}");
    for (network, for_95_sites, each_site) in [
        ("DF", 3_978_911, 513),
        ("Tik-Tok", 3_978_911, 513),
        ("RF", 1_029_789, 1539),
        ("LASERBEAK", 5_087_341, 1025),
    ] {
        let size = format!("Training {network}: {} parameters", for_95_sites - 93 * each_site);
        assert!(stderr.contains(&size), "{size}: {stderr}");
        assert!(stderr.contains(&format!("{network} cuts short 6 of the 6")), "{stderr}");
    }
}

#[test]
fn a_killed_attack_resumes_and_a_finished_one_is_kept_for_the_same_loads_alone() {
    let desk = Desk::with(&data_set(3, 10, 0));
    let line = "attack traces --attacks rf --no-controls --epochs 60 --torch-threads 1 --work work";
    let undefended = format!("{line} --undefended");
    let mut victim = desk.command(&undefended).stderr(Stdio::null()).spawn().unwrap();
    let has_checkpoint = || {
        let runs = desk.path().join("work").read_dir().into_iter().flatten().flatten();
        runs.into_iter().any(|run| run.path().join("RF.checkpoint").exists())
    };
    let started = Instant::now();
    while !has_checkpoint() {
        assert!(victim.try_wait().unwrap().is_none() && started.elapsed().as_secs() < 300);
        thread::sleep(Duration::from_millis(5));
    }
    victim.kill().unwrap();
    victim.wait().unwrap();

    let [resumed, kept] = [(); 2].map(|()| desk.run(&undefended));
    assert!(resumed.stderr.contains("Resuming RF after epoch"), "{}", resumed.stderr);
    assert!(kept.stderr.contains("already trained") && kept.stdout == resumed.stdout);
    for line in ["Networks trained with --preset cpu --epochs 60", "bound of 1 promises nothing"] {
        assert!(kept.stdout.contains(line), "{}", kept.stdout);
    }
    let defended = desk.run(&format!("{line} --profile tamaraw")).stderr;
    assert!(defended.contains("Training RF") && !defended.contains("Resuming"), "{defended}");
}
