//! Records of several frames, and the bridge's limits in bytes a second.

use atamaraw_proto::plan::{Plan, Records};
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{Limits, MILLISECOND as MS, PAYLOAD, SECOND, record_len};

use crate::link::{Conditions, LATENCY, VirtualLink, carry};
use crate::loads::profile;

/// Ten frames to a record downstream, with a stop point every 3 s.
pub const FAST: &str = "tamaraw-6.6-1-3000@10";

#[test]
fn all_that_falls_due_in_a_slot_leaves_as_one_record() {
    let link = carry(profile(FAST), &[(0, Down, 1_000_000)]).until(8 * SECOND);
    let slots = (1..=600).map(|slot| (LATENCY + slot * 10 * MS, record_len(10)));
    let lone = |time| [(LATENCY + time, record_len(1))];
    let expected = Vec::from_iter(lone(0).into_iter().chain(slots).chain(lone(7 * SECOND)));
    assert_eq!(link.observed()[Down as usize][1..], expected);
    assert!(record_len(10) as f64 <= 1.03 * (10 * PAYLOAD) as f64);

    // After the record that begins the link, upstream frames are due at 0, 6.6, 13.2, 19.8, 26.4, 33 and 39.6 ms.
    let frames = link.sent(Up).iter().map(|record| record.header.frames);
    assert_eq!(Vec::from_iter(frames.skip(1).take(5)), [1, 1, 2, 1, 2]);
}

#[test]
fn a_plan_beyond_the_bridges_limit_sends_the_same_frames_more_slowly() {
    for limits in [[1_000_000, 200_000], [20_000, 1_000_000], [20_000, 200_000]] {
        let conditions =
            Conditions { limits: Limits { bytes_per_second: limits }, ..Conditions::default() };
        let link =
            VirtualLink::new(profile(FAST), conditions, &[(0, Down, 3_000_000)]).until_done();
        let percent = Direction::BOTH.map(|it| {
            let sent =
                link.sent(it).iter().filter(|record| (2..12).contains(&(record.time / SECOND)));
            sent.map(|record| record.size as u64).sum::<u64>() * 10 / limits[it as usize]
        });
        let nearest = percent.into_iter().max().unwrap();
        assert!((97..=101).contains(&nearest), "{limits:?}: {percent:?}");

        // A held end may add single frames, but it leaves out none.
        let rest = link.spells()[0].end;
        assert!(rest.is_multiple_of(3 * SECOND) && link.frames(Down, 0..link.now) > rest / MS);
    }
}

#[test]
fn a_slot_that_no_record_could_hold_is_refused() {
    let records = Records { slot: 121 * MS, queue: 256 };
    let error = Plan { records, ..Plan::clone(&profile(FAST)) }.validate().unwrap_err();
    assert!(error.to_string().contains("121 frames"), "{error}");
}
