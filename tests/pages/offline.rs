//! `offline PAGES`: a switch over a tree.

use atamaraw_research::pages::synthetic;

use crate::command::{Desk, number};
use crate::training::seed;

fn desk() -> Desk {
    let (desk, pages) = (Desk::new(), synthetic::pages(16, 0));
    desk.write_pages("pages", &pages[..4]);
    desk.write_pages("all", &pages);
    desk
}

#[test]
fn pages_give_a_profile_that_switches_to_subtrees_and_knows_its_sites_by_name() {
    let desk = desk();
    let run = desk.run(&format!(
        "offline pages --out p --unmonitored all --circuits 20 -k 2 --trees 10 --epochs 5 \
         --attribution-epochs 1 --batch-size 32 --torch-threads 1 --device cpu --max-wrong 1 \
         --max-leak 1 --min-gain 0 --seed {}",
        seed()
    ));
    assert!(run.stderr.contains("Leaving out 4 unmonitored pages"), "{}", run.stderr);
    assert!(!run.stderr.contains("never switches"), "{}", run.stderr);
    let (shown, web) = (desk.json("inspect p"), desk.json("inspect web"));
    assert_eq!(shown["baseline"], "web");
    assert!(number(&shown["signature_counts"]["60"]) > number(&web["signature_counts"]["60"]));
    assert!(desk.run("inspect p").stdout.contains("site0003.0"));
    let all = &shown["measurements"][1];
    let points =
        |of: &str| number(&all[of]["bandwidth_overhead"]) + number(&all[of]["time_overhead"]);
    assert!(points("figures") < points("baseline"), "{all}");

    // Here the known sites have other labels than in training.
    desk.write_pages(
        "mixed",
        &[synthetic::page(3, 0), synthetic::page(2, 0), synthetic::page(1, 0)],
    );
    let perfect = desk.json("evaluate mixed --profile p --perfect-classifier --circuits 4");
    assert!(number(&perfect["switched"]) > 0.0 && perfect["wrong_set"] == 0.0, "{perfect}");
    desk.write_pages("unknown", &synthetic::pages(20, 0)[16..]);
    let unknown = |options| desk.json(&format!("evaluate unknown --no-starts --profile {options}"));
    assert_eq!(unknown("p --perfect-classifier")["points"], unknown("web")["points"]);
    assert_eq!(unknown("p")["wrong_set"], unknown("p")["switched"]);
}

#[test]
fn options_that_pages_cannot_use_are_refused() {
    let desk = desk();
    for (options, cause) in [
        ("--global 20-6", "are for traces"),
        ("--timing paper", "--timing live"),
        ("--over budget", "with a tree"),
        ("--holmes-of adaptive", "is for traces"),
        ("--unmonitored pages", "of a monitored site"),
        ("--circuits 1000 --max-total-cells 1000", "lower --circuits"),
    ] {
        desk.refuses(&format!("offline pages --out p {options}"), cause);
    }
}
