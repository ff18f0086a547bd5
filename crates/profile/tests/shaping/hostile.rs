//! What a peer that has the keys cannot get away with.

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{
    Bridge, Client, Event, Header, Limits, MILLISECOND as MS, Micros, Order, SECOND, Shaper,
    StandingOrder, Terms, Violation, record_len,
};
use atamaraw_proto::wire::{Acceptor, BridgeKeys, Greeting, Offer, Outbound, RecordWriter, Step};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use crate::loads::{check, plan, profile};

fn padding() -> Header {
    Header { frames: 1, ..Header::default() }
}

fn order(time: Micros, interval: Micros) -> Header {
    Header { time: time as u32, order: Some(Order { interval, standing: None }), ..padding() }
}

/// A bridge that was ordered at time 0 to send for a second, and has sent its first record.
fn begun(limits: Limits) -> Bridge {
    let mut bridge = Bridge::new(Terms { limits, ..Terms::new(profile("web").records) }, 0);
    bridge.receive(&Header { reach: SECOND as u32, ..order(0, 100 * MS) }, 0).unwrap();
    assert!(matches!(bridge.poll(0), Some(Event::Record(_))));
    bridge
}

#[test]
fn the_first_record_must_order_a_rate_for_time_0() {
    for first in [padding(), order(1, 10 * MS), Header { openings: 1, ..order(0, 10 * MS) }] {
        let mut bridge = Bridge::new(Terms::new(profile("web").records), 0);
        assert_eq!(bridge.receive(&first, 0), Err(Violation::BadOrder));
    }
}

#[test]
fn a_clients_lies_cost_it_the_link() {
    use Violation::{BadOrder, Miscount};
    let sound = StandingOrder { tick: 100 * MS, backlog: 8, interval: MS, reach: 1000 };
    let rest = |standing| Header {
        order: Some(Order { interval: SECOND, standing: Some(standing) }),
        ..order(SECOND, 0)
    };
    for (header, verdict) in [
        (Header { acknowledged: record_len(1) as u32, ..rest(sound) }, Ok(())),
        (Header { acknowledged: record_len(1) as u32 + 1, ..padding() }, Err(Miscount)),
        (Header { consumed: 1, ..padding() }, Err(Miscount)),
        (order(SECOND - 1, 10 * MS), Err(BadOrder)),
        (order(SECOND, 99), Err(BadOrder)),
        (order(SECOND, 10 * SECOND + 1), Err(BadOrder)),
        (rest(StandingOrder { tick: 10 * MS - 1, ..sound }), Err(BadOrder)),
        (rest(StandingOrder { interval: 0, ..sound }), Err(BadOrder)),
    ] {
        assert_eq!(begun(Limits::default()).receive(&header, 20 * MS), verdict, "{header:?}");
    }
}

#[test]
fn a_bridge_keeps_at_most_256_orders_waiting() {
    let mut bridge = begun(Limits::default());
    let is_refused = |n: &u64| bridge.receive(&order(SECOND + n, 10 * MS), 0).is_err();
    assert_eq!((0..1000).find(is_refused), Some(255));
}

#[test]
fn data_beyond_the_credit_or_after_the_end_of_stream_is_refused() {
    let mut bridge = begun(Limits::default());
    let full = |n: u32| Header { length: 543, entered: 543 * n, ..padding() };
    let refused = (1..2000).find_map(|n| Some((n, bridge.receive(&full(n), 0).err()?)));
    assert_eq!(refused, Some((1025, Violation::Overrun)));

    let mut bridge = begun(Limits::default());
    bridge.receive(&Header { end: true, ..full(1) }, 0).unwrap();
    assert_eq!(bridge.receive(&full(2), 0), Err(Violation::Overrun));
}

#[test]
fn upstream_records_may_catch_up_in_a_burst_but_not_run_ahead_of_the_limit() {
    let first_refused = |time_of: fn(u64) -> Micros| {
        let mut bridge = begun(Limits { bytes_per_second: [100 * record_len(1) as u64; 2] });
        (0..100_000).find(|&n| bridge.receive(&padding(), time_of(n)) == Err(Violation::RateLimit))
    };
    assert_eq!(first_refused(|n| n * 10 * MS), None);
    assert_eq!(first_refused(|n| (n / 12_000 + 1) * 120 * SECOND), None);
    assert_eq!(first_refused(|_| 0), Some(219));
    assert_eq!(first_refused(|_| 3600 * SECOND), Some(30_000));

    // A new link's credit is 2 s at 1.6 MB a second.
    let (mut bridge, flood) = (begun(Limits::default()), Header { frames: 120, ..padding() });
    assert_eq!((0..1000).find(|_| bridge.receive(&flood, 20 * MS).is_err()), Some(49));
}

#[test]
fn an_order_far_ahead_does_not_hold_a_place() {
    let mut bridge = begun(Limits::default());
    let far = i32::MAX as u32;
    bridge.receive(&Header { reach: far, ..order(far.into(), SECOND) }, 0).unwrap();
    assert!(!run(&mut bridge, 0, 120 * SECOND));
}

#[test]
fn a_client_that_keeps_resuming_cannot_put_off_the_close() {
    let writer = || {
        let keys = BridgeKeys::generate().unwrap();
        let (_, hello) =
            Greeting::new(&keys.cert(), Offer::shaped(Records::OF_ONE_FRAME), 0).unwrap();
        Acceptor::new(keys, Limits::default()).accept(&hello, 0).unwrap().0.sealer
    };
    let mut bridge = Bridge::new(Terms::new(Records::OF_ONE_FRAME), 0);
    let mut outbound = Outbound::new(writer());
    outbound.receive(&mut bridge, &Header { reach: 1, ..order(0, SECOND) }, 0).unwrap();
    assert_eq!(outbound.step(&mut bridge, 0).unwrap(), Some(Step::Send));
    bridge.end_mut().close(0);
    let steps = [SECOND / 2, SECOND].map(|now| {
        outbound.resume(RecordWriter::new(writer()), &padding()).unwrap();
        outbound.step(&mut bridge, now).unwrap()
    });
    assert_eq!(steps, [Some(Step::Send), Some(Step::Close)]);
}

#[test]
fn a_bridges_lies_cost_it_the_link() {
    let honest = Header { time: 500_000, reach: 700_000, ..padding() };
    for (header, verdict) in [
        (honest, Ok(())),
        (Header { order: order(0, MS).order, ..honest }, Err(Violation::Malformed)),
        // Its clock runs backwards, or past the plan's first decision.
        (Header { time: 99_999, ..honest }, Err(Violation::Miscount)),
        (Header { time: 1_200_001, ..honest }, Err(Violation::Miscount)),
        // It opens a link that is not at rest.
        (Header { openings: 1, ..honest }, Err(Violation::Miscount)),
    ] {
        let plan = profile("tamaraw");
        let mut client = Client::new(plan.clone(), Terms::new(plan.records), 0);
        run(&mut client, 0, 0);
        client.receive(&Header { time: 100_000, ..honest }, 40 * MS).unwrap();
        assert_eq!(client.receive(&header, 50 * MS), verdict, "{header:?}");
    }
}

/// Neither end may panic or spin, whatever an authenticated peer says.
#[test]
fn hostile_headers_are_refused_or_survived() {
    let cases = (plan(), vec((header(), 0..3 * SECOND), 1..60));
    let lasting = check(256, cases, |(plan, headers)| {
        let terms = Terms::new(plan.records);
        let (mut client, mut bridge) = (Client::new(plan.into(), terms, 0), Bridge::new(terms, 0));
        bridge.receive(&order(0, 10 * MS), 0).unwrap();
        let ends = [(&mut client as &mut dyn Shaper, false), (&mut bridge, true)];
        let accepted = ends.map(|(end, takes_orders)| {
            let (mut now, mut accepted) = (0, 0);
            for &(header, pause) in &headers {
                if !run(end, now, now + pause) {
                    break;
                }
                now += pause;
                let header = Header { order: header.order.filter(|_| takes_orders), ..header };
                // A refusal would end a real link, but here the peer may try again.
                accepted += usize::from(end.receive(&header, now).is_ok());
            }
            accepted
        });
        accepted.iter().all(|&count| count > 3)
    });
    assert!(lasting > 64, "only {lasting} cases got past their first few headers");
}

/// Polls from `now` to `until`, and says whether the link is still open.
fn run(end: &mut dyn Shaper, mut now: Micros, until: Micros) -> bool {
    let mut polls_at_once = 0;
    while end.deadline() <= until {
        polls_at_once = if end.deadline() > now { 0 } else { polls_at_once + 1 };
        assert!(polls_at_once < 10_000, "it spins at {now}");
        now = now.max(end.deadline());
        if let Some(Event::Close | Event::PeerSilent) = end.poll(now) {
            return false;
        }
    }
    true
}

/// Mostly plausible, so that many are accepted.
fn header() -> impl Strategy<Value = Header> {
    let time = || prop_oneof![4 => 0..500_000u32, 5 => 0..30_000_000u32, 1 => any::<u32>()];
    let interval = || prop_oneof![9 => 100..500_000u64, 1 => 0..1u64 << 24];
    let standing =
        (prop_oneof![0..SECOND, 0..1u64 << 32], 0..3u16, interval(), any::<u16>()).prop_map(
            |(tick, backlog, interval, reach)| StandingOrder { tick, backlog, interval, reach },
        );
    let order = (interval(), option::of(standing))
        .prop_map(|(interval, standing)| Order { interval, standing });
    let flag = || prop::bool::weighted(0.1);
    let acknowledgement = (prop_oneof![9 => Just(601u32), 1 => any::<u32>()], any::<u16>());
    let flags = [flag(), flag(), flag(), flag()];
    (time(), time(), option::of(order), acknowledgement, flags).prop_map(
        |(
            time,
            reach,
            order,
            (acknowledged, ack_delay),
            [end, abandoned, asks_to_open, opened],
        )| {
            Header {
                time,
                reach,
                order,
                acknowledged,
                ack_delay,
                end,
                abandoned,
                asks_to_open,
                openings: opened.into(),
                ..padding()
            }
        },
    )
}
