//! Records of several frames, and slow links, between real processes. `tests/shaping` has the times.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::{fs, thread};

use atamaraw_proto::shaper::Direction;
use atamaraw_research::measure::Tap;
use atamaraw_research::measure::wiring::{Line, SharedLine};

use crate::managed::{self, Client};

const PROFILE: &str = "tamaraw-5-1-200@10";

fn echo(mut stream: &TcpStream, length: usize) {
    let sent: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
    thread::scope(|scope| {
        let (mut writer, sent) = (stream, &sent);
        scope.spawn(move || writer.write_all(sent).unwrap());
        let mut received = vec![0; length];
        stream.read_exact(&mut received).unwrap();
        assert!(received == *sent);
    });
}

fn lines_with(client: &mut Client, text: &str) -> usize {
    client.process.stop().iter().filter(|line| line.contains(text)).count()
}

#[test]
fn the_month_counts_the_bytes_that_records_take() {
    let counting =
        crate::bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", "atamaraw:monthly-bytes=1GB");
    let (client, bridge) = (Client::start(PROFILE), counting.start_bridge());
    let tap = Tap::start(bridge.address).unwrap();
    let mut stream = client.connect_via(tap.address(), &bridge.cert);
    echo(&stream, 100_000);
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    let capture = tap.finish().unwrap();
    assert!(capture.frames(Direction::Down).len() >= 185);
    let passed: usize = capture.sizes().sum();
    let counted = bridge.used_bytes();
    // TCP's and IP's headers count too. They add about 2%.
    let with_headers = passed as u64 + 1..passed as u64 * 11 / 10;
    assert!(with_headers.contains(&counted), "{counted} {passed}");
}

#[test]
fn a_plan_beyond_the_limit_runs_and_the_log_says_so_once() {
    let limited =
        crate::bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", "atamaraw:max-down-rate=100kB");
    let (mut client, bridge) = (Client::start(PROFILE), limited.start_bridge());
    (0..2).for_each(|_| echo(&client.connect(&bridge), 20_000));
    assert_eq!(lines_with(&mut client, "and 100 kB/s down"), 1);
}

#[test]
fn a_slow_link_loses_nothing_and_the_log_says_so_once() {
    for profile in [PROFILE, "tamaraw-5-1-200"] {
        let (mut client, bridge) = (Client::start(profile), crate::bridge().start_bridge());
        let ((listener, address), far) = (managed::listen(), managed::dial(bridge.address));
        let line = Line { bytes_per_second: Some([200_000.0, 100_000.0]), ..Line::default() };
        thread::spawn(move || {
            SharedLine::from(line).join(&managed::accept(&listener), &far, |_, _| {})
        });
        echo(&client.connect_via(address, &bridge.cert), 500_000);
        assert_eq!(lines_with(&mut client, "slower than the profile's plan"), 1, "{profile}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_window_that_a_client_advertises_does_not_show_that_it_has_stopped_reading() {
    let (client, bridge) = (Client::start("web"), managed::Bridge::start(managed::echo_server()));
    let stream = client.connect(&bridge);
    let figure = |name: &str| {
        let filter = format!("sport = :{}", bridge.address.port());
        let listed =
            std::process::Command::new("ss").args(["-Hti", &filter]).output().unwrap().stdout;
        let listed = String::from_utf8(listed).unwrap();
        let mut words = listed.split_whitespace();
        words.find_map(|word| word.strip_prefix(name)?.parse::<u32>().ok()).expect(&listed)
    };
    let (window, delivered) = (|| figure("snd_wnd:"), || figure("bytes_acked:"));
    // The page's records grow several times, and the window has had time to open fully.
    echo(&stream, 500_000);
    let full = managed::eventually("the window is at its cap", || {
        echo(&stream, 20_000);
        Some(window()).filter(|window| *window == 0xffff << 4)
    });
    managed::signal(client.process.id(), "STOP");
    let before = delivered();
    managed::eventually("unread records", || (delivered() > before + 8000).then_some(()));
    let unread = window();
    managed::signal(client.process.id(), "CONT");
    assert_eq!(unread, full);
}

/// The writer's own buffer counts too. Under BBR that grows whatever the reader does.
#[cfg(target_os = "linux")]
#[test]
fn little_of_tors_backlog_waits_in_the_kernel() {
    use std::time::Duration;

    let (orport, address) = managed::listen();
    let (client, bridge) = (Client::start("tamaraw-4-4-100000"), managed::Bridge::start(address));
    let mut tors = [client.connect(&bridge), managed::accept(&orport)];
    for tor in &tors {
        tor.set_nonblocking(true).unwrap();
    }
    let (mut buffer, mut most) = ([0; 4096], [0; 2]);
    for turn in 1..=600 {
        for (tor, most) in tors.iter_mut().zip(&mut most) {
            while tor.write(&buffer).is_ok() {}
            if turn % 40 == 0 {
                *most = queued_in_the_kernel(tor).unwrap_or(0).max(*most);
            }
            while tor.read(&mut buffer).is_ok_and(|length| length > 0) {}
        }
        thread::sleep(Duration::from_millis(5));
    }
    assert!(most.iter().all(|waiting| (1..=64_000).contains(waiting)), "{most:?} bytes");
}

/// What `tor` has written, and its peer has not read. A table that is changing can miss a row.
#[cfg(target_os = "linux")]
fn queued_in_the_kernel(tor: &TcpStream) -> Option<u64> {
    let [own, peer] =
        [tor.local_addr(), tor.peer_addr()].map(|at| format!(":{:04X}", at.unwrap().port()));
    let table = fs::read_to_string("/proc/net/tcp").unwrap();
    let queue = |from: &str, to: &str, column: usize| {
        let mut rows = table.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        let row = rows.find(|row| row[1].ends_with(from) && row[2].ends_with(to))?;
        u64::from_str_radix(row[4].split(':').nth(column).unwrap(), 16).ok()
    };
    Some(queue(&own, &peer, 0)? + queue(&peer, &own, 1)?)
}
