//! What an end does when it has used up its bytes, and when its peer falls silent.

use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{
    Bridge, Client, Event, MILLISECOND as MS, Micros, SECOND, Shaper, Terms,
};

use crate::link::{Conditions, VirtualLink, Write, assert_alike, before};
use crate::loads::{built_in, cells, profile};

/// The two links on which the client, and then the bridge, is spent from `time`.
fn spent(name: &str, time: Micros, load: &[Write]) -> [VirtualLink; 2] {
    [[Some(time), None], [None, Some(time)]].map(|spent_from| {
        let conditions = Conditions { spent_from, ..Conditions::default() };
        VirtualLink::new(profile(name), conditions, load).until_closed()
    })
}

#[test]
fn a_resting_link_closes_at_once_and_the_client_learns_why() {
    for (name, _) in built_in() {
        let links = spent(name, 100 * SECOND, &[]);
        for (end, link) in links.iter().enumerate() {
            // One more record says why, and the FIN falls on the next whole second.
            let fins = link.fins().map(Option::unwrap);
            assert!((100 * SECOND..102_100 * MS).contains(&fins[end]), "{name}: {fins:?}");
            assert!(fins[1 - end] <= fins[end] + 1100 * MS, "{name}: {fins:?}");
        }
        assert_eq!(links.map(|link| link.client().bridge_is_spent()), [false, true]);
    }
}

#[test]
fn an_open_link_finishes_its_path_as_if_there_were_no_limit_and_closes_at_rest() {
    let page = [cells(0, Up, 10), cells(200, Down, 550)];
    for (name, plan) in built_in() {
        let free = VirtualLink::new(plan.clone(), Conditions::default(), &page).until(99 * SECOND);
        let rest = free.spells()[0].end;
        for (end, link) in spent(name, SECOND, &page).iter().enumerate() {
            let fin = link.fins()[end].unwrap();
            assert!((rest..rest + 2100 * MS).contains(&fin), "{name}: {fin} after {rest}");
            assert_eq!(link.spells(), free.spells()[..1], "{name}");
            assert_alike(&before(fin, &free), &before(fin, link));
        }
    }
}

#[test]
fn a_spent_bridge_opens_nothing_and_closes_alike_whatever_waits() {
    let [little, much] = [1, 200].map(|count| {
        let [_, link] =
            spent("tamaraw", 60 * SECOND, &[cells(60_001, Up, count), cells(60_001, Down, count)]);
        link
    });
    assert_eq!(much.client().openings(), 1);
    assert_alike(&little.observed(), &much.observed());
}

#[test]
fn an_endless_download_ends_at_a_stop_point_five_minutes_after_the_limit() {
    for link in spent("tamaraw", SECOND, &[(0, Down, 1 << 30)]) {
        assert_eq!(link.spells().len(), 1);
        assert!(link.spells()[0].end.is_multiple_of(1200 * MS));
        let is_timely = |fin| (link.spells()[0].end..315 * SECOND).contains(&fin);
        assert!(link.spells()[0].end > 301 * SECOND);
        assert!(link.fins().into_iter().flatten().all(is_timely), "{:?}", link.fins());
    }
}

#[test]
fn a_client_that_never_stops_is_cut_off_on_a_whole_second_after_ten_minutes() {
    let [_, link] = spent("tamaraw-200-120-100000", SECOND, &[]);
    assert_eq!(link.fins()[1], Some(602_020 * MS));
}

#[test]
fn an_end_gives_up_within_two_minutes_of_silence_and_sends_little_until_then() {
    let plan = profile("web");
    let terms = Terms::new(plan.records);
    let [up, down] =
        Direction::BOTH.map(|it| (2 * SECOND / plan.states[0].rates.interval(it)) as u32);
    let (mut client, mut bridge) = (Client::new(plan, terms, 0), Bridge::new(terms, 0));
    let mut unused = bridge.clone();
    let Some(Event::Record(first)) = std::iter::repeat_with(|| client.poll(0)).flatten().next()
    else {
        panic!("the client's first record is due at once")
    };
    bridge.receive(&first, 0).unwrap();

    for (shaper, most) in
        [(&mut client as &mut dyn Shaper, up), (&mut bridge, down), (&mut unused, 0)]
    {
        let mut frames = 0;
        let ending = loop {
            let now = shaper.deadline();
            match shaper.poll(now) {
                Some(Event::Record(header)) => frames += u32::from(header.frames),
                Some(ending) => break (now, ending),
                None => {}
            }
        };
        assert_eq!(ending, (115 * SECOND, Event::PeerSilent));
        assert!(frames <= most, "{frames}");
    }
}
