//! Holds the tunnel to Maybenot's specification, and to its own simulator.

use std::time::Duration;

use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, SECOND};
use maybenot::action::Action;
use maybenot::dist::{Dist, DistType};
use maybenot::event::Event;
use maybenot::state::{State, Trans};
use maybenot::{Machine, TriggerEvent};
use maybenot_machines::{StaticMachine, get_machine};
use maybenot_simulator::network::Network;
use maybenot_simulator::{SimulatorArgs, parse_trace, sim_advanced};
use rand_xoshiro::Xoshiro256StarStar;
use rand_xoshiro::rand_core::SeedableRng;

use super::{Machines, Side, Tunnel};
use crate::pages::Access;
use crate::trace::Replay;
use crate::trace::format::Frame;

fn replay(machines: &Machines, cells: &[Cell], last: Micros) -> Vec<Frame> {
    let mut tunnel = Tunnel::new(machines, Access::default(), SEED, 1_000_000);
    let (mut traffic, mut frames) = (Replay::new(cells), Vec::new());
    while tunnel.step(&mut traffic, last, &mut |frame| frames.push(frame)) {}
    frames
}

fn made(kinds: [StaticMachine; 2]) -> Machines {
    let mut chance = Xoshiro256StarStar::seed_from_u64(SEED);
    kinds.map(|kind| Side::unlimited(get_machine(&[kind], &mut chance)))
}

/// Schedules `action` for each event that `on` names.
fn machine(on: Event, action: Action) -> Machine {
    let mut transitions = State::new(Default::default()).get_transitions();
    transitions[on] = vec![Trans(0, 1.0)];
    let mut only = State::new(transitions);
    only.action = Some(action);
    Machine::new(0, 0.0, 0, 0.0, vec![only]).unwrap()
}

fn fixed(milliseconds: u64) -> Dist {
    let micros = (milliseconds * MILLISECOND) as f64;
    Dist::new(DistType::Uniform { low: micros, high: micros }, 0.0, 0.0)
}

#[test]
fn padding_is_exactly_what_maybenots_own_simulator_sends() {
    let way = |n: u64| if n.is_multiple_of(7) { Up } else { Down };
    let cells = Vec::from_iter((0..600).map(|n| Cell::new(n * n * 11 + n * 997, way(n))));
    // Its traces are the client's view, in nanoseconds.
    let line = |cell: &Cell| match cell.direction() {
        Up => format!("{},s\n", 1000 * cell.time()),
        Down => format!("{},r\n", 1000 * (cell.time() + 50 * MILLISECOND)),
    };
    let (trace, last) = (String::from_iter(cells.iter().map(line)), 4 * SECOND);
    let network = Network::new(Duration::from_millis(50), Some(1_000_000));
    let front = StaticMachine::Front {
        padding_budget_max: 3000,
        window_min: 1e6,
        window_max: 2e6,
        num_states: 10,
    };
    for kinds in [
        [front; 2],
        [StaticMachine::InterspaceClient, StaticMachine::InterspaceServer],
        [StaticMachine::BreakPadClient, StaticMachine::BreakPadServer],
    ] {
        let machines = made(kinds);
        let [client, server] = machines.each_ref().map(|side| &side.machines);
        let arguments =
            SimulatorArgs { insecure_rng_seed: Some(SEED), ..SimulatorArgs::new(network, 0, true) };
        let events = sim_advanced(client, server, &mut parse_trace(&trace, network), &arguments);
        let sent = events.iter().filter(|event| event.event == TriggerEvent::TunnelSent);
        let theirs = Vec::from_iter(sent.map(|event| Frame {
            time: (event.time - events[0].time).as_micros() as Micros,
            direction: if event.client { Up } else { Down },
            real: !event.contains_padding,
        }));
        let ours = replay(&machines, &cells, last);
        assert!(ours.iter().filter(|frame| !frame.real).count() > 20, "{kinds:?}");
        for direction in Direction::BOTH {
            let own = |frame: &&Frame| frame.direction == direction && frame.time <= last;
            assert!(ours.iter().filter(own).eq(theirs.iter().filter(own)), "{kinds:?}");
        }
    }
}

#[test]
fn padding_during_a_block_follows_the_table_in_maybenots_manual() {
    // The first cell begins a block of 100 ms, the second waits in it, and padding is due at 30 ms.
    let cells = [Cell::new(0, Up), Cell::new(10 * MILLISECOND, Up)];
    let (data, padding) = (true, false);
    for (may_be_bypassed, bypass, replace, expected) in [
        (false, false, false, &[(100, data), (100, padding)][..]),
        (false, true, false, &[(100, data), (100, padding)]),
        (false, true, true, &[(100, data)]),
        (true, false, false, &[(100, data), (100, padding)]),
        (true, false, true, &[(100, data)]),
        (true, true, false, &[(30, padding), (100, data)]),
        (true, true, true, &[(30, data)]),
    ] {
        let (timeout, duration, once) =
            (fixed(0), fixed(100), Some(Dist { start: 1.0, ..fixed(0) }));
        let block = Action::BlockOutgoing {
            bypass: may_be_bypassed,
            replace: false,
            timeout,
            duration,
            limit: once,
        };
        let pad = Action::SendPadding { bypass, replace, timeout: fixed(30), limit: None };
        let client = vec![machine(Event::NormalSent, block), machine(Event::BlockingBegin, pad)];
        let frames = replay(&[Side::unlimited(client), Side::default()], &cells, SECOND);
        let seen =
            Vec::from_iter(frames.iter().map(|frame| (frame.time / MILLISECOND, frame.real)));
        assert_eq!(seen[1..], *expected, "{may_be_bypassed} {bypass} {replace}");
    }
}

#[test]
fn a_timer_begins_only_when_it_changes() {
    // Each cell sets a timer of 100 ms or of 10 ms, and each beginning sends padding.
    let cells = [Cell::new(0, Up), Cell::new(20 * MILLISECOND, Up)];
    for (second, replace, expected) in [(10, false, 1), (10, true, 2), (100, false, 2)] {
        let timer = |length| Action::UpdateTimer { replace, duration: fixed(length), limit: None };
        let pad =
            Action::SendPadding { bypass: false, replace: false, timeout: fixed(1), limit: None };
        let state = |action, on, next| {
            let mut transitions = State::new(Default::default()).get_transitions();
            transitions[on] = vec![Trans(next, 1.0)];
            let mut state = State::new(transitions);
            state.action = action;
            state
        };
        let states = vec![
            state(None, Event::NormalSent, 1),
            state(Some(timer(100)), Event::TimerBegin, 2),
            state(Some(pad), Event::NormalSent, 3),
            state(Some(timer(second)), Event::TimerBegin, 2),
        ];
        let client = Side::unlimited(vec![Machine::new(0, 0.0, 0, 0.0, states).unwrap()]);
        let frames = replay(&[client, Side::default()], &cells, SECOND);
        assert_eq!(
            frames.iter().filter(|frame| !frame.real).count(),
            expected,
            "{second} {replace}"
        );
    }
}

#[test]
fn regulator_sends_at_its_rate_and_the_client_at_its_share_of_that() {
    let server = StaticMachine::RegulatorServer { r: 500.0, d: 0.99, t: 100.0, n: 1e9, b: 100 };
    let machines = made([StaticMachine::RegulatorClient { u: 4.0, c: 0.3 }, server]);
    // The bridge is silent for longer than the client's cap, which lifts its block for an instant.
    let mut cells = vec![Cell::new(0, Up), Cell::new(500 * MILLISECOND, Down)];
    cells.extend([Down, Up].map(|way| [Cell::new(2 * SECOND, way); 900]).concat());
    let frames = replay(&machines, &cells, 3 * SECOND);
    let count = |direction| {
        frames
            .iter()
            .filter(|frame| frame.time >= 2 * SECOND && frame.direction == direction)
            .count()
    };
    assert!((480..=490).contains(&count(Down)), "{}", count(Down));
    // The port counts its own packet as one of the U.
    assert!(count(Up).abs_diff(count(Down) / 3) <= 1, "{}", count(Up));
}

#[test]
fn a_machine_that_loops_in_no_time_is_given_up() {
    let pad = Action::SendPadding { bypass: false, replace: false, timeout: fixed(0), limit: None };
    let machines = [Side::unlimited(vec![machine(Event::TunnelSent, pad)]), Side::default()];
    let frames = replay(&machines, &[Cell::new(0, Up)], SECOND);
    assert_eq!((frames.len(), frames.last().unwrap().time), (500_000, 0));
}

const SEED: u64 = 7;
