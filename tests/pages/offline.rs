//! `offline PAGES`: a tree whose stops read the forecasts of a model.

use atamaraw_profile::Profile;
use atamaraw_research::evaluate::session_costs;
use atamaraw_research::pages::{self, synthetic};
use atamaraw_research::trace::{Defence, Timing};

use crate::command::{Desk, number};
use crate::training::seed;

fn desk() -> Desk {
    let (desk, pages) = (Desk::new(), synthetic::pages(24, 0));
    desk.write_pages("pages", &pages[..16]);
    desk.write_pages("all", &pages);
    desk
}

#[test]
fn pages_give_a_profile_whose_model_saves_on_its_plain_rules() {
    let desk = desk();
    desk.run(&format!(
        "offline pages --out p --unmonitored all --signatures 20 --steps 400 --visits 20 --epochs 30 \
         --torch-threads 1 --device cpu --seed {}",
        seed()
    ));
    let shown = desk.json("inspect p");
    assert!(shown["origin"]["sites"] == 24 && number(&shown["signature_counts"]["60"]) <= 20.0);
    assert!(number(&shown["headline"]["named"]["defended"]["value"]) < 0.8, "{shown}");
    assert!(desk.run("inspect p").stdout.contains("rest if more is 0 to"));

    let with_model = desk.json("evaluate all --profile p --sessions 8 --no-starts");
    let plan =
        Profile::load(desk.path().join("p").to_str().unwrap(), u64::MAX).unwrap().manifest.plan;
    let (timing, pages) = (
        Timing::Live { round_trip: 100_000 },
        pages::read(&desk.path().join("all"), &Default::default()).unwrap(),
    );
    let plain = session_costs(
        &Defence { plan: plan.into(), oracle: None, timing },
        &Vec::from_iter(&pages),
        8,
    )
    .unwrap();
    let price = |data: f64, time: f64| data + 3.0 * time;
    let with_model =
        price(number(&with_model["bandwidth_overhead"]), number(&with_model["time_overhead"]));
    assert!(
        with_model < price(plain.bandwidth_overhead, plain.time_overhead),
        "{with_model} {plain:?}"
    );

    std::fs::write(desk.path().join("p/forecast.onnx"), "damaged").unwrap();
    desk.refuses("inspect p", "forecast.onnx does not match its checksum");
}

#[test]
fn options_that_pages_cannot_use_are_refused() {
    let desk = desk();
    desk.write_traces("traces", &atamaraw_research::trace::synthetic::data_set(2, 3, 0));
    for (options, cause) in [
        ("--global 20-6", "are for traces"),
        ("-k 2", "are for traces"),
        ("--timing paper", "--timing live"),
        ("--holmes-of adaptive", "is for traces"),
        ("--unmonitored traces", "needs pages"),
    ] {
        desk.refuses(&format!("offline pages --out p {options}"), cause);
    }
}
