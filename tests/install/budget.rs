//! A bridge's limits on bytes and rate: `cost`, the warnings, and `bridge-limits`.

use std::io::Write;
use std::time::{SystemTime, UNIX_EPOCH};

use atamaraw_proto::wire::Utc;
use atamaraw_transport::link::Period;

use super::managed::{Client, Launch, QUICK_PROFILE, dial, echo_server, eventually, socks_connect};
use super::standalone::{Standalone, assert_echoes};
use super::{Desk, metrics};

const LIMITS: &str = "bridge-limits --data-dir .";
const USAGE: &str = "pt_state/atamaraw_usage.json";

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

/// As the first release wrote it.
fn put_usage(desk: &Desk, bytes: u64) {
    let resets_at = Period::default().end(now());
    desk.put(USAGE, format!(r#"{{"version": 1, "bytes": {bytes}, "resets_at": {resets_at}}}"#));
}

#[test]
fn cost_and_the_metrics_show_the_use_the_limit_the_date_and_a_forecast() {
    let desk = Desk::new();
    put_usage(&desk, 1_234_567_890);
    let options = "--limit monthly-bytes=2GB --limit billing-day=31 --metrics 0";
    let bridge = Standalone::echoing(&desk, options);
    let (cost, resets_at) = (desk.json("cost ."), Period::MonthFrom(31).end(now()));
    let month = &cost["month"];
    assert_eq!(
        [&month["used_bytes"], &month["limit_bytes"], &month["resets_at"]],
        [1_234_567_890, 2_000_000_000, resets_at]
    );
    assert!(month["forecast_bytes"].as_u64().unwrap() > 1_234_567_890);
    assert_eq!(cost["lines"][0]["resets_at"], resets_at);

    let version = env!("CARGO_PKG_VERSION");
    let printed = desk.run("cost --data-dir .").stdout;
    for part in [version, "1.23 GB", "2 GB", &Utc(resets_at).to_string(), "Line original"] {
        assert!(printed.contains(part), "{printed}");
    }
    let page = metrics::get(bridge.port("serving metrics"), "/metrics");
    for sample in [
        &format!("build_info{{version=\"{version}\"}} 1\n"),
        "month_used_bytes 1200000000\n",
        "month_limit_bytes 2000000000\n",
        &format!("month_reset_timestamp_seconds {resets_at}\n"),
        "month_forecast_bytes ",
        "line_forecast_bytes{line=\"original\"} 0\n",
    ] {
        assert!(page.contains(&format!("\natamaraw_{sample}")), "{sample}: {page}");
    }
}

#[test]
fn the_log_warns_on_the_way_to_the_cap_and_a_raised_cap_needs_no_restart() {
    let (desk, mut client) = (Desk::new(), Client::start(QUICK_PROFILE));
    put_usage(&desk, 79_990_000);
    let bridge = Standalone::echoing(&desk, "--limit monthly-bytes=100MB");
    assert!(!desk.text("log").contains("warning"));
    let cert = bridge.cert("");
    let open = bridge.try_link(&client, &cert).unwrap();
    bridge.logs("80% of monthly-bytes (100 MB) is used");
    desk.run(&format!("{LIMITS} monthly-bytes=84MB"));
    bridge.logs("95% of monthly-bytes (84 MB) is used");
    assert_echoes(&open, 100);

    desk.run(&format!("{LIMITS} monthly-bytes=80MB"));
    let date = Utc(Period::default().end(now()));
    bridge.logs(&format!("monthly-bytes is reached (80 MB): no new links or pages until {date}"));
    assert!(bridge.try_link(&client, &cert).is_none());
    client.process.wait_for(&format!("for this month; there are more from {date}"));

    // It outlasts a restart, which says that it overrides the option.
    drop(bridge);
    let bridge = Standalone::echoing(&desk, "--limit monthly-bytes=100MB");
    bridge.logs("monthly-bytes=100MB has no effect");
    assert!(bridge.try_link(&client, &cert).is_none());
    let printed = desk.run(&format!("{LIMITS} --unset monthly-bytes")).stdout;
    for line in [
        "monthly-bytes=100MB  (set at the start)",
        "max-down-rate=4.5MB  (default)",
        "daily-bytes=none  (default)",
    ] {
        assert!(printed.lines().any(|it| it == line), "{printed}");
    }
    assert_echoes(&eventually("the old cap", || bridge.try_link(&client, &cert)), 100);

    bridge.signal("HUP");
    bridge.logs("SIGHUP reloads nothing");
    desk.refuses(&format!("{LIMITS} billing-day=32"), "a day of the month");
    desk.refuses(&format!("{LIMITS} speed=1"), "unknown option speed");
    bridge.stop();
}

#[test]
fn a_daily_cap_that_is_set_under_tor_outlasts_a_kill() {
    let (desk, mut client) = (Desk::new(), Client::start(QUICK_PROFILE));
    let start = || {
        Launch::bridge(echo_server())
            .env("TOR_PT_STATE_LOCATION", desk.path().join("pt_state"))
            .start_bridge()
    };
    let mut bridge = start();
    assert_echoes(&client.connect(&bridge), 30_000);
    desk.run(&format!("{LIMITS} daily-bytes=50kB"));
    bridge.process.wait_for("daily-bytes is reached");
    drop(bridge);
    let bridge = start();
    let cert = format!("cert={}", bridge.cert);
    socks_connect(client.socks, bridge.address, &cert).unwrap_err();
    client.process.wait_for(&format!("today; there are more from {}", Utc(Period::Day.end(now()))));
}

#[test]
fn a_total_rate_is_shared_out_to_new_links_and_leaves_open_ones_alone() {
    let desk = Desk::new();
    let bridge = Standalone::echoing(&desk, "--limit max-total-rate=800kB");
    let cert = bridge.cert("");
    let [mut first, mut second] = [(); 2].map(|()| Client::start("web"));
    let links = [&first, &second].map(|client| bridge.try_link(client, &cert).unwrap());
    first.process.wait_for("500 kB/s down");
    second.process.wait_for("300 kB/s down");
    assert!(bridge.try_link(&first, &cert).is_none());

    desk.run(&format!("{LIMITS} max-total-rate=1kB"));
    bridge.logs("max-total-rate=1kB");
    links.iter().for_each(|link| assert_echoes(link, 100_000));
    desk.run(&format!("{LIMITS} max-total-rate=default"));
    eventually("room", || bridge.try_link(&first, &cert));
}

#[test]
fn strangers_count_but_cannot_use_up_the_month() {
    let (desk, client) = (Desk::new(), Client::start(QUICK_PROFILE));
    let bridge = Standalone::echoing(&desk, "--limit monthly-bytes=2MB --limit max-handshakes=1");
    let mut stranger = dial(bridge.address());
    stranger.write_all(&vec![7; 20_000_000]).unwrap();
    // It is counted as it makes way for this caller.
    assert!(bridge.try_link(&Client::start("tamaraw-1000-1000-10"), &bridge.cert("")).is_some());
    if cfg!(target_os = "linux") {
        bridge.logs("strangers have sent a tenth");
        let used = || desk.json("cost . --exact")["month"]["used_bytes"].as_u64().unwrap();
        assert!(eventually("a count", || Some(used()).filter(|&used| used >= 200_000)) < 250_000);
    }
    assert_echoes(&bridge.try_link(&client, &bridge.cert("")).unwrap(), 100);
}
