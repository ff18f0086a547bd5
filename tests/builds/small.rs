//! The program with `--no-default-features`.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use atamaraw_profile::built_in_names;

use crate::managed::{self, Launch};
use crate::{assert_carries, other, todays};

const KEPT: [&str; 10] = [
    "bridge",
    "bridge-limits",
    "bridge-line",
    "check",
    "completions",
    "cost",
    "inspect",
    "man",
    "setup",
    "status",
];

/// What it printed, or on failure its complaint. `line` is split at spaces.
fn run(mut program: Command, folder: &Path, line: &str) -> Result<String, String> {
    let output = program.args(line.split(' ')).current_dir(folder).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    if output.status.success() { Ok(stdout) } else { Err(stderr) }
}

fn commands(program: Command) -> BTreeSet<String> {
    let help = run(program, Path::new("."), "-h").unwrap();
    let groups = help.split("\n\n").filter(|group| group.starts_with("For "));
    let rows = groups.flat_map(|group| group.lines().skip(1));
    rows.map(|row| row.split_whitespace().next().unwrap().to_owned()).collect()
}

#[test]
fn every_built_in_profile_is_there_and_carries_data() {
    let listing = |program| run(program, Path::new("."), "inspect --json").unwrap();
    assert!(listing(other()) == listing(todays()));
    assert_carries(other, other, &built_in_names());
}

#[test]
fn each_research_command_says_how_to_get_it() {
    let (folder, kept) = (tempfile::tempdir().unwrap(), commands(other()));
    assert_eq!(Vec::from_iter(&kept), KEPT);
    let left_out = Vec::from_iter(commands(todays()).difference(&kept).cloned());
    assert!(left_out.contains(&"defend".to_owned()));
    let forms = |name| ["", " --help", " traces --out x"].map(|rest| format!("{name}{rest}"));
    for line in left_out.iter().flat_map(forms).chain(["inspect --plot x".into()]) {
        let complaint = run(other(), folder.path(), &line).unwrap_err();
        assert!(complaint.contains("without --no-default-features"), "{line}: {complaint}");
    }
}

#[test]
fn the_unshaped_control_is_refused() {
    let launch = Launch::client_from(other(), "tamaraw").args(["--unshaped-control"]);
    let mut process = launch.spawn();
    assert_eq!(process.exit_status().code(), Some(1));
    let refusal = process.seen.last().unwrap();
    assert!(refusal.contains("unexpected argument '--unshaped-control'"), "{refusal}");
}

#[test]
fn an_operator_and_a_user_have_their_commands() {
    let folder = tempfile::tempdir().unwrap();
    let (path, run) = (folder.path(), |line: &str| run(other(), folder.path(), line));
    fs::write(path.join("fingerprint"), format!("Unnamed {}\n", "AB".repeat(20))).unwrap();
    let orport = managed::echo_server().to_string();
    let mut bridge = other();
    bridge.args(["bridge", "--data-dir", ".", "--listen", "127.0.0.1:0", "--orport", &orport]);
    let _bridge = Killed(bridge.current_dir(path).stderr(Stdio::null()).spawn().unwrap());
    let line = managed::eventually("a bridge line", || {
        run("bridge-line --data-dir .").ok().map(|line| line.trim_end().to_owned())
    });
    assert!(run(&format!("check {line}")).unwrap().contains("OK"));

    fs::write(path.join("torrc"), "").unwrap();
    let mut setup = other();
    setup.args(["setup", "tor", "--write", "--config", "torrc", "--bridge", &line]);
    assert!(setup.current_dir(path).output().unwrap().status.success());
    let torrc = fs::read_to_string(path.join("torrc")).unwrap();
    assert!(torrc.contains(&line) && torrc.contains("ClientTransportPlugin atamaraw"), "{torrc}");

    let mut client = Launch::client_from(other(), "budget").args(["--keep-totals"]).start_client();
    client.process.stop();
    let totals = run(&format!("cost {}", client.process.state_folder().display())).unwrap();
    assert!(totals.starts_with("Real "), "{totals}");
    assert!(run("inspect adaptive").unwrap().contains("Set "));
    assert!(run("man").unwrap().contains("bridge\\-line"));
    assert!(run("completions bash").unwrap().contains("bridge-line"));
}

struct Killed(std::process::Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
