//! `measure --socks`

use std::collections::HashSet;
use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::command::{Desk, number};
use crate::proxy::{PAUSE, Proxy};

fn measure(proxy: &Proxy, urls: &[&str], options: &str) -> String {
    let urls: String = urls.iter().map(|url| format!(" --url {url}")).collect();
    format!("measure --socks {}{urls} {options}", proxy.address)
}

fn column<'a>(report: &'a Value, key: &str) -> Vec<&'a Value> {
    report["loads"].as_array().unwrap().iter().map(|load| &load[key]).collect()
}

#[test]
fn each_load_has_its_bytes_and_times_and_a_circuit_of_its_own() {
    let (desk, proxy) = (Desk::new(), Proxy::start());
    let urls = ["slow", "chunked", "unsized", "moved"].map(|path| format!("http://a.test/{path}"));
    fs::write(desk.path().join("list"), urls.join("\n")).unwrap();
    let report = desk.json(&measure(&proxy, &["http://a.test/"], "--urls list --repeat 2"));

    let sizes: Vec<_> = column(&report, "bytes").into_iter().map(number).collect();
    assert_eq!(sizes, [5.0, 4.0, 7.0, 3.0, 7.0].repeat(2));
    assert!(column(&report, "ok").iter().all(|ok| **ok == true));
    let slow = &report["loads"][1];
    assert_eq!(slow["url"], urls[0]);
    let [connect, first_byte, total] =
        ["connect_seconds", "first_byte_seconds", "seconds"].map(|key| number(&slow[key]));
    assert!(0.0 < connect && connect < first_byte && first_byte < total, "{slow}");
    assert!(first_byte >= PAUSE.as_secs_f64() && total >= 2.0 * PAUSE.as_secs_f64(), "{slow}");

    let mut totals: Vec<_> = column(&report, "seconds").into_iter().map(number).collect();
    totals.sort_by(f64::total_cmp);
    let median = number(&report["summaries"][0]["seconds"]["median"]["value"]);
    assert!((median - (totals[4] + totals[5]) / 2.0).abs() < 1e-9);

    let requests = proxy.requests.lock().unwrap();
    assert_eq!((&*requests[5].0, &requests[5].1), ("other.test", &requests[4].1));
    assert_eq!(requests.iter().map(|(_, password)| password).collect::<HashSet<_>>().len(), 10);
}

#[test]
fn every_failure_is_counted_and_explained() {
    let (desk, proxy) = (Desk::new(), Proxy::start());
    let cases = [
        ("http://a.test/missing", "status 404"),
        ("http://a.test/loop", "more than 10 redirects"),
        ("http://a.test/cut", "cut short"),
        ("http://a.test/garbled", "no HTTP answer"),
        ("http://a.test/silent", "timed out after 5s while waiting for the answer"),
        ("http://refusing.test/", "the host refused"),
        ("https://secure.test/", "certificate"),
    ];
    let line = measure(&proxy, &cases.map(|(url, _)| url), "--url http://a.test --timeout 5");
    let report = desk.json(&line);
    for ((url, cause), load) in cases.into_iter().zip(report["loads"].as_array().unwrap()) {
        assert!(load["url"] == url && load["ok"] == false, "{load}");
        assert!(load["error"].as_str().unwrap().contains(cause), "{load}");
    }
    let summary = &report["summaries"][0];
    assert!(summary["loads"] == 8 && summary["failed"] == 7, "{summary}");
    assert_eq!(summary["seconds"]["median"]["value"], report["loads"][7]["seconds"]);
}

#[test]
fn https_checks_the_name_against_a_trusted_authority() {
    let (desk, proxy) = (Desk::new(), Proxy::start());
    fs::write(desk.path().join("ca.pem"), &proxy.certificate).unwrap();
    let report = desk.json(&measure(&proxy, &["secure.test", "other.test"], "--ca-file ca.pem"));
    assert_eq!(report["loads"][0]["bytes"], 5);
    assert!(report["loads"][1]["error"].as_str().unwrap().contains("not valid for name"));
}

#[test]
fn the_table_and_the_plot_show_the_loads() {
    let (desk, proxy) = (Desk::new(), Proxy::start());
    let urls = ["http://a.test/", "http://a.test/missing"];
    let table = desk.run(&measure(&proxy, &urls, "--repeat 6 --plot times.svg")).stdout;
    for text in ["6 of 12 loads failed", "6 × the server answered with status 404", "First byte"] {
        assert!(table.contains(text), "{table}");
    }
    let plot = fs::read_to_string(desk.path().join("times.svg")).unwrap();
    assert_eq!(plot.matches("<polygon").count(), 6);
}

#[test]
fn with_no_success_the_loads_are_reported_and_the_command_fails() {
    let (desk, proxy) = (Desk::new(), Proxy::start());
    let output = desk.command(&measure(&proxy, &["refusing.test"], "--json")).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(!output.status.success() && report["loads"][0]["ok"] == false);
}

#[test]
fn an_interrupted_run_reports_what_it_has() {
    let (desk, proxy) = (Desk::new(), Proxy::start());
    let line = measure(&proxy, &["http://a.test/", "http://a.test/silent"], "--json");
    let child = desk.command(&line).stdout(Stdio::piped()).spawn().unwrap();
    let hanging = || Ok((proxy.requests.lock().unwrap().len() == 2).then_some(()));
    atamaraw_research::measure::interrupt::poll(Duration::from_secs(90), hanging).unwrap().unwrap();
    assert!(Command::new("kill").arg(child.id().to_string()).status().unwrap().success());
    let output = child.wait_with_output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(!output.status.success() && report["complete"] == false);
    assert_eq!(column(&report, "url"), ["http://a.test/"]);
}

#[test]
fn bad_input_is_refused_before_any_load() {
    let (desk, proxy) = (Desk::new(), Proxy::start());
    fs::write(desk.path().join("list"), "a.test\nftp://b.test\n").unwrap();
    for (options, cause) in [
        ("", "--url or --urls"),
        ("--url ftp://a.test", "only http and https"),
        ("--urls list", "list: line 2"),
        ("--urls absent", "cannot read absent"),
        ("--url a.test --repeat 0", "--repeat"),
        ("--url a.test --timeout 0", "--timeout"),
        ("--url a.test --timeout NaN", "--timeout"),
        ("--url a.test --ca-file list", "no PEM certificate"),
        ("--url a.test --plot absent/times.svg", "cannot write absent/times.svg"),
        ("--url a.test --firefox absent/firefox", "cannot start the browser absent/firefox"),
    ] {
        desk.refuses(&measure(&proxy, &[], options), cause);
    }
    assert!(proxy.requests.lock().unwrap().is_empty());
}
