//! What holds for every plan, load and round trip.

use std::sync::Arc;

use atamaraw_proto::shaper::{
    Arrivals, Bridge, Cell, Client, Control, Direction, Event, FastReplay, Header, Micros, SECOND,
    Shaper, Staged,
};
use atamaraw_research::trace::format::Frame;
use atamaraw_research::trace::{Defence, Outcome, Told};
use proptest::prelude::*;

use crate::link::{Conditions, VirtualLink};
use crate::loads::{live, load, plan, plan_of_any_speed, round_trip};

fn seen(frames: &[Frame]) -> Vec<(Micros, Direction)> {
    frames.iter().map(|frame| (frame.time, frame.direction)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(96))]

    #[test]
    fn every_cell_leaves_once_and_never_early(plan in plan_of_any_speed(), cells in load(), rtt in round_trip()) {
        let frames = live(plan, rtt).frames(&cells);
        prop_assert!(frames.is_sorted_by_key(|frame| frame.time));
        for direction in [Direction::Up, Direction::Down] {
            let real: Vec<_> = frames.iter().filter(|f| f.real && f.direction == direction).collect();
            let own: Vec<_> = cells.iter().filter(|cell| cell.direction() == direction).collect();
            prop_assert_eq!(real.len(), own.len());
            prop_assert!(real.iter().zip(own).all(|(frame, cell)| frame.time >= cell.time()));
        }
    }

    #[test]
    fn padding_ends(plan in plan_of_any_speed(), cells in load(), rtt in round_trip()) {
        let to_stop = match plan.stages {
            // The rest of a path, a steady period, and the idle rate's first gap or its longest.
            None if plan.tree.is_some() => 45 * SECOND,
            None => 300 * (200_000 + 40_000),
            Some(_) => 30 * SECOND + Staged::LONGEST_STAGE,
        };
        let limit = plan.lead + 2 * rtt + to_stop + 26 * SECOND;
        let outcome = live(plan, rtt).outcome(&cells);
        prop_assert!(outcome.last_frame <= outcome.last_real + limit);
    }

    /// Whatever happens after a moment, the frames up to it are the same.
    #[test]
    fn no_decision_depends_on_the_future(
        plan in plan_of_any_speed(), cells in load(), future in load(), rtt in round_trip(), share in 0.0..1.5,
    ) {
        let moment = (cells.last().unwrap().time() as f64 * share) as Micros;
        let past = cells.iter().copied().filter(|cell| cell.time() <= moment);
        let shifted = future.iter().map(|cell| Cell::new(moment + 1 + cell.time(), cell.direction()));
        let other: Vec<_> = past.chain(shifted).collect();
        let defence = live(plan, rtt);
        let [a, b] = [&cells, &other].map(|cells| {
            let mut frames = defence.frames(cells);
            frames.retain(|frame| frame.time <= moment);
            frames.iter().map(|frame| (frame.time, frame.direction, frame.real)).collect::<Vec<_>>()
        });
        prop_assert_eq!(a, b);
    }

    /// The commands are the signature: a bridge with nothing to send, given the same ones, sends
    /// at the same times until it sleeps.
    #[test]
    fn the_bridges_times_follow_from_commands_alone(plan in plan(), cells in load(), seed: u64) {
        let mut link = VirtualLink::new(plan, Conditions { jitter: 600_000, seed, is_version_1: true, ..Conditions::default() });
        link.offer_cells(&cells);
        link.run_until_first_sleep();

        let (mut idle, mut now, mut times) = (Bridge::new(0, 0), 0, Vec::new());
        for &(arrival, header) in &link.heard_by_bridge {
            while let Some(due) = idle.deadline().map(|due| due.max(now)).filter(|&due| due < arrival) {
                times.extend(idle.poll(due).map(|_| due));
            }
            now = arrival;
            idle.receive(&Header { length: 0, consumed: 0, ..header }, now).unwrap();
        }
        prop_assert!(!times.is_empty());
        let sent = link.send_times(Direction::Down);
        prop_assert_eq!(&sent[..times.len()], times);
    }

    /// Thinning a load changes which frames hold data. If it changes no decision, it changes no time.
    #[test]
    fn equal_signatures_give_equal_send_times(plan in plan(), cells in load(), keep in 2..9usize) {
        let thinned = cells.iter().enumerate().filter(|(index, _)| index % keep != 1);
        let [full, thin] = [cells.clone(), thinned.map(|(_, &cell)| cell).collect()].map(|cells| {
            let mut link = VirtualLink::new(plan.clone(), Conditions::default());
            link.offer_cells(&cells);
            link.run_until_first_sleep();
            link
        });
        let commands = |link: &VirtualLink| -> Vec<_> {
            let heard = link.heard_by_bridge.iter().map(|&(time, header)| (time, header.control));
            heard.filter(|&(_, control)| control != Control::None).collect()
        };
        prop_assume!(commands(&full) == commands(&thin));
        for direction in [Direction::Up, Direction::Down] {
            prop_assert_eq!(full.send_times(direction), thin.send_times(direction));
        }
    }

    /// An idle tor never falls silent.
    #[test]
    fn padding_ends_though_lone_cells_go_on(plan in plan(), pauses in prop::collection::vec(1_500_000..9_500_000u64, 600)) {
        let mut time = 0;
        let lone = pauses.iter().enumerate().map(|(index, pause)| {
            time += pause;
            Cell::new(time, [Direction::Up, Direction::Down][index % 2])
        });
        let cells: Vec<_> = [Cell::new(0, Direction::Up); 50].into_iter().chain(lone).collect();
        let frames = live(plan, 100_000).frames(&cells);
        prop_assert!(frames.iter().rev().take(20).all(|frame| frame.real));
    }

    #[test]
    fn a_signature_is_exactly_the_times_and_directions(
        plan in plan(), a in load(), b in load(), rtt in round_trip(),
    ) {
        let defence = live(plan, rtt);
        for b in [&b[..], &a[..a.len().div_ceil(2)]] {
            let same_signature = defence.outcome(&a).signature == defence.outcome(b).signature;
            prop_assert_eq!(same_signature, seen(&defence.frames(&a)) == seen(&defence.frames(b)));
        }
    }

    #[test]
    fn the_fast_model_equals_the_shaper(
        plan in plan_of_any_speed(), cells in load(), rtt in prop_oneof![Just(0), 0..900_000u64], set in 0..3usize,
    ) {
        // The fast model takes credit never to run out.
        let rtt = rtt.min(600 * plan.shortest_interval());
        let fast = FastReplay::run(&plan, &Arrivals::new(&cells).unwrap(), rtt, Some(set));
        // Without cooling, one end may send lone frames before the other's last slot.
        prop_assume!(fast.unsent == 0 || plan.idle.is_none());
        let defence = Defence { oracle: Some(Arc::new(Told(set))), ..live(plan, rtt) };
        let outcome = defence.outcome(&cells);
        prop_assert_eq!(fast.switched_to, outcome.switched_to);
        let frames = defence.frames(&cells);
        let unsent = frames.iter().filter(|frame| frame.real && frame.time > fast.last_frame);
        prop_assert_eq!(fast.unsent, unsent.count() as u64);
        if let Some(replayed) = Outcome::of_fast_replay(fast) {
            prop_assert_eq!(replayed, outcome);
        }
    }

    /// Neither end may panic or spin, whatever an authenticated peer says.
    #[test]
    fn hostile_headers_are_refused_or_survived(plan in plan(), headers in prop::collection::vec((crate::link::header(), 0..3_000_000u64), 1..30)) {
        let ends: [Box<dyn Shaper>; 2] = [Box::new(Client::new(plan.into(), 0)), Box::new(Bridge::new(1000, 0))];
        for (mut end, wants_reports) in ends.into_iter().zip([true, false]) {
            let mut now = 0;
            for (header, pause) in &headers {
                let fits = matches!(header.control, Control::Report(_)) == wants_reports;
                if fits && end.receive(header, now).is_err() {
                    break;
                }
                now += pause;
                let mut steps = 0;
                while end.deadline().is_some_and(|deadline| deadline <= now) {
                    steps += 1;
                    prop_assert!(steps < 100);
                    if matches!(end.poll(now), Some(Event::Close | Event::PeerSilent)) {
                        break;
                    }
                }
            }
        }
    }
}
