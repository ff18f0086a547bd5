//! A pause, a push-back or tor's going looks the same however much of a segment was real.

use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{
    Client, Control, Event, Header, MILLISECOND as MS, Micros, PAYLOAD, Plan, Report, SECOND,
    Shaper, Standing,
};

use crate::link::{Conditions, VirtualLink};

/// Its first stop point is at 24 s, so any load that is over by then has the same signature.
fn plan() -> Plan {
    Plan::tamaraw("40-12".parse().unwrap(), 2000)
}

/// Runs one cell each way, and a load that fills most slots for 8 s, and compares what is seen.
fn seen_alike(conditions: Conditions, tor_closes_at: Option<Micros>) -> VirtualLink {
    let [little, much] = [(1, 1), (200, 650)].map(|(up, down)| {
        let mut link = VirtualLink::new(plan(), conditions.clone());
        for (direction, cells) in [(Up, up), (Down, down)] {
            link.offer(direction, 0, cells * PAYLOAD);
            tor_closes_at.into_iter().for_each(|time| link.offer_end(direction, time));
        }
        link.run();
        assert!(link.sides[0].delivered == link.sides[1].offered);
        link
    });
    assert_eq!(little.observed(), much.observed());
    much
}

#[test]
fn a_pause_of_ten_seconds_looks_alike() {
    let pause = (3 * SECOND, 13 * SECOND);
    for pauses in [[pause, (0, 0)], [(0, 0), pause]] {
        let link = seen_alike(Conditions { pauses, ..Conditions::default() }, None);
        assert_eq!(link.client.late_commands(), 0);
    }
}

#[test]
fn in_version_1_a_pause_of_ten_seconds_is_one_gap() {
    for paused in [0, 1] {
        let mut pauses = [(0, 0); 2];
        pauses[paused] = (3 * SECOND, 13 * SECOND);
        let link =
            seen_alike(Conditions { pauses, is_version_1: true, ..Conditions::default() }, None);
        let (times, _) = &link.observed()[paused];
        let interval = [40 * MS, 12 * MS][paused];
        let odd = times[..2000].windows(2).filter(|pair| pair[1] - pair[0] != interval);
        assert_eq!(odd.map(|pair| pair[1]).collect::<Vec<_>>(), [13 * SECOND]);
    }
}

#[test]
fn a_short_hold_up_is_caught_up_alike() {
    let pauses = [(3000 * MS, 3700 * MS), (5000 * MS, 5900 * MS)];
    seen_alike(Conditions { pauses, ..Conditions::default() }, None);
}

#[test]
fn tor_closing_in_mid_segment_shows_only_after_the_stop() {
    let [early, late] = [2, 15].map(|time| seen_alike(Conditions::default(), Some(time * SECOND)));
    assert_eq!(early.observed(), late.observed());
    assert_eq!(early.observed().map(|(times, _)| times.len()), [2000, 2000]);
}

#[test]
fn a_fin_in_mid_segment_changes_no_slot_whether_or_not_the_queue_had_drained() {
    let [drained, full] = [1, 200].map(|cells| {
        let mut client = Client::new(plan().into(), 0);
        client.enqueue(cells * PAYLOAD, 0);
        client.end_mut().finish(0);
        let standing = Standing::Welcome;
        let report =
            Report { segment: 1, clock: 0, entered: 0, late_commands: 0, wake: false, standing };
        let control = Control::Report(report);
        client.receive(&Header { end: true, control, ..Header::PADDING }, 0).unwrap();
        let mut seen = Vec::new();
        while let Some(now) = client.deadline().filter(|&now| now < 20 * SECOND) {
            if now == SECOND {
                client.hear_close(now);
            }
            seen.extend(client.poll(now).map(|event| (now, matches!(event, Event::Frame(_)))));
        }
        seen
    });
    assert_eq!((drained.len(), &drained), (500, &full));
}
