//! `demo`, as far as a busy machine cannot change what it prints.

use std::fs;

use crate::command::Desk;

#[test]
fn the_demo_loads_eight_pages_and_draws_what_it_prints() {
    let desk = Desk::new();
    let shown = desk.run("demo --out demo.svg").stdout;
    let picture = fs::read_to_string(desk.path().join("demo.svg")).unwrap();
    for letter in 'A'..='H' {
        assert!(shown.contains(&format!("\n{letter} ")), "{shown}");
        assert!(picture.contains(&format!(">Page {letter}<")), "{picture}");
    }
    let groups = shown.matches(" look alike").count() + shown.matches(" looks like").count();
    assert!(shown.contains(&format!("The 8 pages showed {groups} shape")), "{shown}");
    // The simulator foresees what the wire shows, for one page at least.
    assert!(shown.contains(" of 200 others\n"), "{shown}");
    assert!(shown.contains("\nH  7.8 MB"), "{shown}");
    let cost = shown.lines().find(|line| line.contains("% more data")).unwrap();
    assert!(picture.contains(cost) && !cost.contains(" 0% more data"), "{cost}");
}

#[test]
fn the_demo_of_adaptive_shows_the_classifiers_own_decision() {
    let shown = Desk::new().run("demo --profile adaptive").stdout;
    assert!(shown.contains("as one that switches in the simulator"), "{shown}");
    // A busy machine changes the demand, and so the answers, but not the first question.
    let mut table = shown.lines().skip_while(|line| !line.starts_with("Safe time  Holmes's guess"));
    let first = Vec::from_iter(table.nth(1).unwrap().split_whitespace());
    assert_eq!(first[..3], ["5.6", "s", "site"], "{shown}");
}

#[test]
fn a_picture_that_cannot_be_written_is_refused_before_any_load() {
    Desk::new().refuses("demo --out absent/demo.svg", "cannot write");
}
