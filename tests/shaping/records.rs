//! Records, the bridge's limits in bytes, and what a peer of version 2 cannot get away with.

use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{
    Bridge, Client, Command, Control, Event, Feedback, Framing, Header, Limits, MILLISECOND as MS,
    PAYLOAD, Plan, Records, SECOND, Shaper, Terms, Violation,
};
use proptest::prelude::*;

use crate::link::{Conditions, VirtualLink};
use crate::loads::{load, plan_of_any_speed, profile};

const FAST: &str = "tamaraw-6.6-1-3000@10";

fn download(plan: Plan, conditions: Conditions, bytes: usize) -> VirtualLink {
    let mut link = VirtualLink::new(plan, conditions);
    (0..bytes / 50_000).for_each(|_| link.offer(Down, 0, 50_000));
    link.run();
    assert!(link.sides[0].delivered == link.sides[1].offered);
    link
}

#[test]
fn all_that_falls_due_in_a_slot_leaves_as_one_record() {
    let link = download(profile(FAST), Conditions::default(), 1_000_000);
    let (times, sizes) = (link.send_times(Down), &link.sides[1].sizes);
    assert_eq!(times[..600], Vec::from_iter((3..603).map(|slot| slot * 10 * MS)));
    assert_eq!((&sizes[..600], sizes[600]), (&[5480; 600][..], 593));
    assert!(sizes[0] as f64 <= 1.03 * (10 * PAYLOAD) as f64);
    // Frames are due at 0, 6.6, 13.2, 19.8, 26.4, 33 and 39.6 ms.
    assert_eq!(link.sides[0].sizes[..5], [593, 593, 1136, 593, 1136]);
}

#[test]
fn a_plan_beyond_the_bridges_limit_sends_the_same_frames_more_slowly() {
    let limits = Some(Limits { min_interval: MS, bytes_per_second: [20_000, 200_000] });
    let link = download(profile(FAST), Conditions { limits, ..Conditions::default() }, 1_000_000);
    let bytes_by = |way: usize, time| -> usize {
        let sent = link.observed()[way].0.partition_point(|&sent| sent <= time);
        link.sides[way].sizes[..sent].iter().sum()
    };
    assert!((990_000..1_015_000).contains(&bytes_by(1, 5 * SECOND)), "{}", bytes_by(1, 5 * SECOND));
    assert!(bytes_by(0, 5 * SECOND) < 104_000, "{}", bytes_by(0, 5 * SECOND));
    let shaped = link.sides[1].sizes.iter().filter(|&&size| size == 5480).count();
    assert_eq!((shaped % 300, link.client.link_was_slow()), (0, false));
}

#[test]
fn against_a_bridge_of_version_1_a_plan_of_records_runs_in_frames_within_its_limit() {
    let limits = Some(Limits { min_interval: 2 * MS, ..Limits::default() });
    let conditions = Conditions { is_version_1: true, limits, ..Conditions::default() };
    let link = download(profile(FAST), conditions, 1_000_000);
    assert!(link.sides.iter().flat_map(|side| &side.sizes).all(|&size| size == 591));
    assert!(link.send_times(Down)[..3000].windows(2).all(|pair| pair[1] - pair[0] == 2 * MS));
}

#[test]
fn a_bridge_of_version_1_is_slowed_by_commands_on_a_slow_link() {
    let rates = vec![(0, [62_500, 125_000])];
    let conditions = Conditions { is_version_1: true, rates, ..Conditions::default() };
    let link = download(profile(FAST), conditions, 3_000_000);
    let last_data = link.heard_by_client.iter().rfind(|(_, header)| header.length > 0).unwrap().0;
    // The link alone needs 26 s.
    assert!(last_data < 40 * SECOND, "{last_data}");
    let late = link.send_times(Down).partition_point(|&time| time < 20 * SECOND);
    assert!(link.sides[1].waits[late..].iter().all(|&wait| wait < SECOND));
}

fn opened() -> (Client, Bridge, Header) {
    let plan = profile(FAST);
    let terms = Terms::newest(plan.records);
    let (mut client, mut bridge) =
        (Client::with_terms(plan.into(), terms, 0), Bridge::with_terms(terms, 0));
    let Some(Event::Frame(open)) = client.poll(0) else { panic!() };
    bridge.receive(&open, 0).unwrap();
    let Some(Event::Frame(report)) = bridge.poll(10 * MS) else { panic!() };
    (client, bridge, report)
}

fn lie(control: Control, feedback: Feedback) -> Header {
    let framing = Framing::Record { frames: 1 };
    Header { framing, control, feedback: Some(feedback), ..Header::PADDING }
}

#[test]
fn a_clients_lies_cost_it_the_link() {
    let honest = Feedback { segment: 1, acknowledged: 5480, ..Feedback::default() };
    let stop = Control::Command(Command::Stop { at: SECOND, multiple: 1, last_tick: SECOND });
    for (header, verdict) in [
        (lie(stop, honest), Ok(())),
        (lie(stop, Feedback { segment: 0, ..honest }), Err(Violation::BadCommand)),
        (lie(stop, Feedback { acknowledged: 5481, ..honest }), Err(Violation::Miscount)),
    ] {
        assert_eq!(opened().1.receive(&header, 20 * MS), verdict);
    }
    let (mut bridge, framing) = (opened().1, Framing::Record { frames: 120 });
    let flood = Header { framing, ..lie(Control::None, honest) };
    let refused = (0..1000).find(|_| bridge.receive(&flood, 20 * MS) == Err(Violation::RateLimit));
    // Its credit is 2 s at 1.6 MB a second.
    assert_eq!(refused, Some(49));
}

#[test]
fn a_setback_that_our_clock_slept_through_is_not_followed() {
    let (mut client, _, report) = opened();
    let feedback = report.feedback.map(|feedback| Feedback { setback: 30_000, ..feedback });
    client.receive(&Header { feedback, ..report }, 20 * MS).unwrap();
    assert!(client.deadline().unwrap() <= 30 * MS);
}

#[test]
fn a_pause_of_a_bridge_of_version_1_is_not_taken_for_a_slow_link_for_long() {
    let pauses = [(0, 0), (3 * SECOND, 4500 * MS)];
    let link = download(
        profile(FAST),
        Conditions { is_version_1: true, pauses, ..Conditions::default() },
        15_000_000,
    );
    let frames_before = |time| link.send_times(Down).partition_point(|&sent| sent < time);
    assert_eq!(frames_before(39 * SECOND) - frames_before(38 * SECOND), 1000);
}

#[test]
fn a_slot_that_no_record_could_hold_is_refused() {
    let records = Some(Records { slot: 121 * MS, queue: 256 });
    let error = Plan { records, ..profile(FAST) }.validate().unwrap_err();
    assert!(error.to_string().contains("121 frames"), "{error}");
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn on_a_link_that_keeps_up_both_versions_look_alike(plan in plan_of_any_speed(), cells in load()) {
        // Without cooling, a new segment waits for word that the bridge has stopped.
        prop_assume!(plan.idle.is_none());
        let [first, second] = [true, false].map(|is_version_1| {
            let conditions = Conditions { is_version_1, ..Conditions::default() };
            let mut link = VirtualLink::new(plan.clone(), conditions);
            link.offer_cells(&cells);
            link.run();
            [Up, Down].map(|way| (link.send_times(way).to_vec(), link.sides[way as usize].sizes.clone()))
        });
        prop_assert!(first == second);
    }
}
