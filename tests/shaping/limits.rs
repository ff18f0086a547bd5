//! What a bridge does at its limits.

use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{
    Bridge, Client, Command, Control, Event, Header, MILLISECOND as MS, Micros, PAYLOAD, Plan,
    SECOND, Shaper, Standing, Violation,
};

use crate::link::{Conditions, VirtualLink};
use crate::loads::tamaraw;

fn link(
    plan: Plan,
    spent_from: Option<Micros>,
    offers: &[(Direction, Micros, usize)],
) -> VirtualLink {
    let mut link = VirtualLink::new(plan, Conditions { spent_from, ..Conditions::default() });
    offers.iter().for_each(|&(direction, time, length)| link.offer(direction, time, length));
    link.run();
    link
}

#[test]
fn an_open_segment_finishes_with_its_resumes_as_if_there_were_no_limit() {
    let page = [(Up, 0, 5000), (Down, 200 * MS, 300_000), (Down, 20 * SECOND, 50_000)];
    let [free, limited] = [None, Some(SECOND)].map(|spent| link(tamaraw(), spent, &page));
    assert_eq!(free.observed(), limited.observed());
    assert!(limited.sides[0].delivered == limited.sides[1].offered);
    assert_eq!(limited.client.standing(), Standing::Spent);
}

#[test]
fn a_new_segment_is_refused_alike_whatever_waits_and_the_bridge_sends_no_data() {
    let [little, much] = [(2, 1), (200, 200)].map(|(up, down)| {
        let offers = [(Up, 60 * SECOND, up * PAYLOAD), (Down, 60_050 * MS, down * PAYLOAD)];
        link(tamaraw(), Some(SECOND), &offers)
    });
    assert_eq!(little.observed(), much.observed());
    assert_eq!(much.client.standing(), Standing::Refused);
    assert!(much.sides[0].delivered.is_empty());
    // The segment opened at 60.1 s, and 20 ms later at the bridge.
    assert_eq!(much.observed().map(|(_, fin)| fin), [Some(61_100 * MS), Some(61_120 * MS)]);
}

#[test]
fn an_endless_download_ends_at_a_stop_point_five_minutes_after_the_limit() {
    let link = link(tamaraw(), Some(SECOND), &[(Down, 0, 100_000); 150]);
    for (times, fin) in link.observed() {
        assert!(times.len().is_multiple_of(100), "{} frames", times.len());
        assert!((301 * SECOND..315 * SECOND).contains(&fin.unwrap()), "{fin:?}");
    }
    assert!(link.sides[1].offered.starts_with(&link.sides[0].delivered));
    assert_eq!(link.client.standing(), Standing::Spent);
}

#[test]
fn a_client_that_never_stops_is_cut_off_on_a_tick_after_ten_minutes() {
    let conditions = Conditions { spent_from: Some(SECOND), ..Conditions::default() };
    let mut link = VirtualLink::new(Plan::tamaraw("200-120".parse().unwrap(), 100_000), conditions);
    while link.sides[1].closed_at.is_none() && link.step() {}
    assert_eq!(link.sides[1].closed_at, Some(602_020 * MS));
}

fn frame(control: Control) -> Header {
    Header { control, ..Header::PADDING }
}

/// A bridge that has had these commands at time 0, after an opening.
fn commanded(commands: &[Command]) -> Bridge {
    let mut bridge = Bridge::new(10 * MS, 0);
    for &command in [Command::Open { interval: 100 * MS }].iter().chain(commands) {
        bridge.receive(&frame(Control::Command(command)), 0).unwrap();
    }
    bridge
}

/// Polls with no more input, and returns when and how the link ended.
fn left_alone(shaper: &mut dyn Shaper) -> Option<(Micros, Event)> {
    loop {
        let now = shaper.deadline()?;
        if let Some(end @ (Event::Close | Event::PeerSilent)) = shaper.poll(now) {
            return Some((now, end));
        }
    }
}

const STOP: Command = Command::Stop { at: 100 * MS, multiple: 1, last_tick: SECOND };

#[test]
fn upstream_frames_may_catch_up_in_a_burst_but_not_run_ahead_of_the_fastest_rate() {
    let first_refused = |time_of: fn(u64) -> Micros| {
        let (mut bridge, padding) = (commanded(&[]), frame(Control::None));
        (0..100_000).find(|&n| bridge.receive(&padding, time_of(n)) == Err(Violation::RateLimit))
    };
    assert_eq!(first_refused(|n| n * 10 * MS), None);
    assert_eq!(first_refused(|n| (n / 12_000 + 1) * 120 * SECOND), None);
    assert_eq!(first_refused(|_| 0), Some(219));
    assert_eq!(first_refused(|_| 3600 * SECOND), Some(30_000));
}

#[test]
fn the_first_frame_must_open_a_segment() {
    assert_eq!(Bridge::new(MS, 0).receive(&frame(Control::None), 0), Err(Violation::BadCommand));
}

#[test]
fn a_resume_years_ahead_does_not_hold_a_place() {
    let mut bridge = commanded(&[STOP, Command::Resume { at: 1 << 47, interval: SECOND }]);
    assert_eq!(left_alone(&mut bridge), Some((121 * SECOND, Event::PeerSilent)));
}

#[test]
fn a_sleeping_end_gives_up_two_minutes_after_an_unanswered_call_or_end() {
    let asleep = || {
        let (mut client, mut bridge) = (Client::new(tamaraw().into(), 0), commanded(&[STOP]));
        assert_eq!([left_alone(&mut client), left_alone(&mut bridge)], [None; 2]);
        (client, bridge)
    };
    let expired = Some((1120 * SECOND + 100 * MS, Event::PeerSilent));
    let (mut client, mut bridge) = asleep();
    client.end_mut().finish(1000 * SECOND);
    bridge.end_mut().finish(1000 * SECOND);
    assert_eq!([left_alone(&mut client), left_alone(&mut bridge)], [expired; 2]);

    let (_, mut bridge) = asleep();
    bridge.enqueue(5000, 1000 * SECOND);
    assert_eq!(left_alone(&mut bridge), expired);
}
