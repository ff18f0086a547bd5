//! The program for Windows, under Wine. tor and the bridge are those of Linux.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use atamaraw_research::measure::tor::{Exits, Network};
use serde_json::Value;

use crate::managed::{BINARY, socks_connect};
use crate::web::{self, WebServer};
use crate::{assert_carries, other, todays};

const HOME: &str = "José Luis";

/// What it printed, and its exit status.
fn run(program: &mut Command) -> (String, i32) {
    let output = program.output().unwrap();
    let written = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (written, output.status.code().unwrap())
}

fn succeed(program: &mut Command) -> String {
    let (written, status) = run(program);
    assert_eq!(status, 0, "{written}");
    written
}

fn wine(program: &Path, folder: &Path, words: &str) -> Command {
    let mut wine = Command::new("wine");
    wine.arg(program).args(words.split_whitespace()).current_dir(folder);
    wine
}

/// A copy of the program among a user's downloads.
fn downloaded(top: &Path) -> PathBuf {
    let copy = top.join(HOME).join("Downloads/atamaraw.exe");
    fs::create_dir_all(copy.parent().unwrap()).unwrap();
    fs::copy(env::var("ATAMARAW_OTHER").unwrap() + ".exe", &copy).unwrap();
    copy
}

/// The word after `exec`.
fn named_program(torrc: &Path) -> String {
    let text = fs::read_to_string(torrc).unwrap();
    let word = text.split_once(" exec ").unwrap().1.split(' ').next().unwrap();
    assert!(word.is_ascii(), "{word}");
    word.to_owned()
}

#[test]
fn the_demo_runs() {
    let shown = succeed(other().args(["demo", "--profile", "tamaraw"]));
    // Whether two pages look alike depends on how late Wine's timers are.
    assert!(shown.contains("The 8 pages showed") && shown.contains("% more data"), "{shown}");
}

#[test]
fn it_carries_data_as_a_client_and_as_a_bridge() {
    assert_carries(other, todays, &["tamaraw"]);
    assert_carries(todays, other, &["tamaraw"]);
}

#[test]
fn setup_names_a_program_that_tor_can_run_from_a_home_with_a_space_and_an_accent() {
    let top = tempfile::tempdir().unwrap();
    let program = downloaded(top.path());
    let browser = top.path().join(HOME).join("Desktop/Tor Browser/Browser");
    let (home, torrc) = (top.path().join(HOME), browser.join("TorBrowser/Data/Tor/torrc"));
    fs::create_dir_all(torrc.parent().unwrap()).unwrap();
    fs::write(&torrc, "SocksPort 0\r\n").unwrap();
    let in_browser =
        |words: &str| run(wine(&program, &home, words).args(["--config", r"Desktop\Tor Browser"]));

    let (written, status) = in_browser("setup tor-browser --write --profile tamaraw");
    assert!(status == 0 && written.contains(HOME), "{written}");
    let named = named_program(&torrc);
    assert_eq!(named, r".\TorBrowser\Tor\PluggableTransports\atamaraw.exe");
    succeed(&mut wine(named.as_ref(), &browser, "--version"));
    let (written, status) = in_browser("status");
    assert!(status == 3 && written.contains("bridges are off"), "{written}");
    assert_eq!(in_browser("setup tor-browser --undo").1, 0);
    assert_eq!(fs::read_to_string(&torrc).unwrap(), "SocksPort 0\r\n");

    // A plain tor has no folder of its own, so it gets the path's short form.
    fs::write(home.join("torrc"), "").unwrap();
    let line = format!(
        "atamaraw 127.0.0.1:2 cert={}",
        atamaraw_proto::wire::BridgeKeys::from_bytes(&[7; 64]).cert()
    );
    succeed(
        wine(&program, &home, "setup tor --write --config torrc --profile tamaraw --bridge")
            .arg(line),
    );
    succeed(&mut wine(named_program(&home.join("torrc")).as_ref(), top.path(), "--version"));
}

#[test]
fn real_tor_browses_through_it_and_status_says_so() {
    let network = Network::start(Exits::Loopback).unwrap();
    let bridge = network.bridge(BINARY.as_ref(), &[]).unwrap();
    let line = bridge.lines.at(bridge.address);
    let checked = succeed(other().args(["check", "--profile", "tamaraw", &line]));
    assert!(checked.contains("timer is"), "{checked}");

    let mut node = network.informed_node("client").unwrap();
    let program = env::var("ATAMARAW_OTHER").unwrap();
    let transport = format!("exec {program} --profile tamaraw-10-4-100@20 --monthly-bytes 1G");
    let (socks, control) = (node.client(&line, &transport).unwrap(), node.reserve_port().unwrap());
    node.set([format!("ControlPort {control}\nCookieAuthentication 1")]);
    let tor = node.start().unwrap();
    tor.wait_for("log", "Bootstrapped 100%").unwrap();
    let mut page = vec![0; 200_000];
    rand::fill(&mut page[..]);
    let site = WebServer::serve(page.clone());
    assert!(web::get(socks_connect(socks, site.address, "").unwrap(), "/") == page);

    let status = succeed(
        other().args(["status", "--json", "--config", "torrc"]).current_dir(tor.node.folder()),
    );
    let status: Value = serde_json::from_str(&status).unwrap();
    assert_eq!(
        (&status["source"], &status["transport"]["wire_version"]),
        (&"control_port".into(), &3.into())
    );
}
