//! The browser and the circuit, with no shaper.

use atamaraw_proto::shaper::{MILLISECOND, SECOND, seconds};
use atamaraw_research::pages::{
    Access, Browsing, Circuit, Page, Request, Session, Unshaped, synthetic,
};
use atamaraw_research::trace::Part;

const CIRCUIT: Circuit =
    Circuit { round_trip: 200 * MILLISECOND, server_round_trip: 20 * MILLISECOND, rate: 2000 };

fn unshaped(requests: &[Request]) -> Unshaped {
    Unshaped::of(&Page::new("site", requests.to_vec()), CIRCUIT, Access::default())
}

#[test]
fn a_new_origin_takes_three_round_trips_and_an_open_one_takes_one() {
    let first = Request { sent: 100, received: 100, ..Request::default() };
    let next = Request { parent: Some(0), delay: SECOND, think: 2 * SECOND, ..first };
    let round_trips = |requests: &[Request], waits: u64| {
        (seconds(unshaped(requests).duration - waits * SECOND) / 0.32).round()
    };
    assert_eq!(round_trips(&[first], 0), 3.0);
    assert_eq!(round_trips(&[first, next], 3), 4.0);
    assert_eq!(round_trips(&[first, Request { origin: 1, ..next }], 3), 6.0);
}

#[test]
fn a_transfer_starts_slowly_and_then_fills_the_circuit_in_either_direction() {
    let transfers = |cells: u64| {
        let download = Request { received: cells * 498, ..Request::default() };
        [unshaped(&[Request { sent: cells * 498, ..Request::default() }]), unshaped(&[download])]
    };
    for (way, (short, long)) in transfers(800).into_iter().zip(transfers(40_000)).enumerate() {
        // Windows of 124, 248 and 496 cells: two more round trips than a lone cell takes.
        assert!((1.6..2.0).contains(&seconds(short.duration)), "{short:?}");
        assert!((21.0..22.0).contains(&seconds(long.duration)), "{long:?}");
        let acknowledgements = long.cells[1 - way] - short.cells[1 - way];
        assert!(acknowledgements.abs_diff(39_200 / 31) <= 1, "{long:?}");
    }
}

#[test]
fn behind_a_slow_link_the_backlog_settles_between_the_thresholds_of_vegas() {
    let page = Page::new("site", vec![Request { received: 50_000_000, ..Request::default() }]);
    let mut load = Browsing::new(Session::bare(&page, CIRCUIT));
    let ([mut up, mut down], mut delivered) = ([0; 2], 0);
    for step in 0..6000 {
        delivered = down.min(delivered + 5);
        [up, down] = load.step(step * 10 * MILLISECOND, [up, delivered]);
    }
    assert!((150..=280).contains(&(down - delivered)), "{}", down - delivered);
}

#[test]
fn a_slow_link_sets_the_time_of_a_large_page() {
    let page = Page::new("site", vec![Request { received: 4_980_000, ..Request::default() }]);
    let access = Access { rates: "0.4112,0.4112".parse().ok(), ..Access::default() };
    assert_eq!(Unshaped::of(&page, CIRCUIT, access).duration / SECOND, 101);
}

#[test]
fn a_site_keeps_its_part_and_three_in_ten_are_for_testing() {
    let pages = synthetic::pages(1000, 0);
    let share = |part| pages.iter().filter(|page| page.part() == part).count();
    assert!(share(Part::Test).abs_diff(300) < 40 && share(Part::Validation).abs_diff(100) < 30);
    let other_crawl = synthetic::pages(50, 1);
    assert!(other_crawl.iter().zip(&pages).all(|(a, b)| a != b && a.part() == b.part()));
}
