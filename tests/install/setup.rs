//! `setup tor`

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use super::{BINARY, Desk, Run, assert_fails, line, outcome, settings};

const KEYS: [&str; 4] = ["Bridge", "ClientTransportPlugin", "ConfluxEnabled", "UseBridges"];
const OBFS4: &str = "Bridge obfs4 127.0.0.1:1 cert=x iat-mode=0";
const UNDO: &str = "setup tor --undo --config torrc";

fn write(desk: &Desk, options: &str, ports: &[u16]) -> Result<Run, String> {
    let bridges: Vec<_> = ports.iter().map(|&port| format!("--bridge={}", line(port))).collect();
    let bridges: Vec<_> = bridges.iter().map(String::as_str).collect();
    desk.at_home(&format!("setup tor --write --config torrc {options}"), &bridges)
}

fn expected(profile: &str, port: u16) -> [String; 4] {
    let plugin = format!("ClientTransportPlugin atamaraw exec {BINARY} --profile {profile}");
    [format!("Bridge {}", line(port)), plugin, "ConfluxEnabled 0".into(), "UseBridges 1".into()]
}

fn assert_uses(desk: &Desk, profile: &str, port: u16) {
    assert_eq!(settings(&desk.read_by_tor("torrc", "/dev/null"), &KEYS), expected(profile, port));
}

#[test]
fn tor_takes_the_printed_lines_as_they_are() {
    let desk = Desk::new();
    let pasted = format!(" 'Bridge {}'\n", line(2).replace(" cert", "\ncert"));
    let printed = desk.at_home("setup tor --profile budget --bridge", &[&pasted]).unwrap();
    assert!(desk.files("").is_empty());
    desk.put("torrc", printed.stdout);
    assert_uses(&desk, "budget", 2);

    desk.put("torrc", format!("{}Bridge {}\n", desk.run("setup tor").stdout, line(3)));
    assert_uses(&desk, "web", 3);
}

#[test]
fn tor_learns_no_circuit_timeout_until_the_edit_is_undone() {
    let (desk, key) = (Desk::new(), ["LearnCircuitBuildTimeout"]);
    desk.put("torrc", "LearnCircuitBuildTimeout 1\n");
    write(&desk, "", &[2]).unwrap();
    assert_eq!(
        settings(&desk.read_by_tor("torrc", "/dev/null"), &key),
        ["LearnCircuitBuildTimeout 0"]
    );
    desk.at_home(UNDO, &[]).unwrap();
    assert_eq!(desk.text("torrc"), "LearnCircuitBuildTimeout 1\n");
}

#[test]
fn two_bridges_turn_conflux_off() {
    let desk = Desk::new();
    desk.put("torrc", "ConfluxEnabled 1\n");
    let printed = write(&desk, "--profile tamaraw", &[2, 3]).unwrap().stdout;
    assert!(printed.contains("\n  Set ConfluxEnabled 0\n"), "{printed}");
    let read = desk.read_by_tor("torrc", "/dev/null");
    assert_eq!(settings(&read, &["ConfluxEnabled"]), ["ConfluxEnabled 0"]);
    assert_eq!(settings(&read, &["Bridge"]).len(), 2);
}

#[test]
fn an_edit_displaces_other_bridges_and_undo_restores_every_byte() {
    let split = OBFS4.replace(" cert", " \\\n# why\n cert");
    for original in [
        format!("SocksPort 0\nusebridges 0\n+{OBFS4}\n").into_bytes(),
        format!("SocksPort 0\r\nUseBridges 1\r\n{OBFS4}").into_bytes(),
        format!("UseBridges 1\n{split}\nBridge {}\nSocksPort 0\nContactInfo \\\n", line(9))
            .into_bytes(),
        b"# caf\xe9\nClientTransportPlugin \"atamaraw exec /old\"\nSocksPort 0\n\n".to_vec(),
    ] {
        let desk = Desk::new();
        desk.put("torrc", &original);
        write(&desk, "--profile tamaraw", &[2]).unwrap();
        assert_uses(&desk, "tamaraw", 2);
        assert!(desk.read_by_tor("torrc", "/dev/null").contains("SocksPort 0\n"));

        // Another profile, the same bridge, and still the first backup.
        write(&desk, "--profile budget", &[]).unwrap();
        assert_uses(&desk, "budget", 2);
        let once = desk.files("");
        write(&desk, "--profile budget", &[]).unwrap();
        assert_eq!(desk.files(""), once);
        assert_eq!(once["torrc.atamaraw-backup"], original);

        desk.run(UNDO);
        assert_eq!(desk.files("")["torrc"], original);
        assert!(!desk.files("").contains_key("torrc.atamaraw-backup"));
        desk.refuses(UNDO, "nothing to undo");
    }
}

#[test]
fn undo_keeps_later_edits_even_inside_the_block() {
    let desk = Desk::new();
    desk.put("torrc", format!("UseBridges 1\n{OBFS4}\n"));
    let notes = write(&desk, "--profile tamaraw", &[2]).unwrap().stderr;
    assert!(notes.contains("other bridges are now comments"), "{notes}");
    desk.put("torrc", desk.text("torrc").replace("# End", "SocksPort 0\n# End") + "Nickname me\n");
    desk.run(UNDO);
    assert_eq!(desk.text("torrc"), format!("UseBridges 1\n{OBFS4}\nSocksPort 0\nNickname me\n"));
}

#[test]
fn undo_works_after_tor_has_saved_the_file_anew() {
    let desk = Desk::new();
    desk.put("torrc", format!("UseBridges 1\n{OBFS4}\n"));
    write(&desk, "--profile tamaraw", &[2, 3]).unwrap();
    desk.put("torrc", desk.read_by_tor("torrc", "/dev/null"));
    desk.run(UNDO);
    assert_eq!(settings(&desk.read_by_tor("torrc", "/dev/null"), &KEYS), [OBFS4, "UseBridges 1"]);
}

#[test]
fn a_link_and_a_mode_survive_and_the_backup_is_as_private() {
    let desk = Desk::new();
    desk.put("torrc.d/real", "SocksPort 0\n");
    let path = |file: &str| desk.path().join(file);
    fs::set_permissions(path("torrc.d/real"), Permissions::from_mode(0o640)).unwrap();
    symlink("torrc.d/real", path("torrc")).unwrap();
    write(&desk, "--profile tamaraw", &[2]).unwrap();
    assert!(path("torrc").is_symlink());
    for file in ["torrc.d/real", "torrc.d/.real.atamaraw-backup"] {
        assert_eq!(path(file).metadata().unwrap().permissions().mode() & 0o777, 0o640);
    }
    assert_uses(&desk, "tamaraw", 2);
}

#[test]
fn what_cannot_work_is_refused_and_nothing_changes() {
    let bad_line = format!("Bridge {}", &line(2)[..80]);
    for (torrc, options, ports, cause) in [
        ("Sandbox 1", "", &[2][..], "Sandbox 1, under which tor starts no transport"),
        ("NoExec \"1\" # why", "", &[2], "NoExec 1"),
        ("sandb 1", "", &[2], "Sandbox 1"),
        ("ClientTransportPlugin obfs4,atamaraw exec /bin/true", "", &[2], "in place of ours"),
        ("ORPort 9001", "", &[2], "is a relay"),
        ("EntryNodes {se}", "", &[2], "EntryNodes"),
        (
            "ReachableAddresses *:80,*:443",
            "",
            &[8443],
            "*:443, which shuts out 127.0.0.1 port 8443",
        ),
        ("FascistFirewall 1", "", &[8443], "FascistFirewall 1, which shuts out"),
        ("ClientUseIPv4 0", "", &[2], "ClientUseIPv4 0, which shuts out 127.0.0.1 port 2"),
        ("ExcludeNodes {ru},{??}", "", &[2], "ExcludeNodes {ru},{??}, which shuts out"),
        ("%include gone", "", &[2], "gone, which is missing"),
        ("%include torrc", "", &[2], "in a circle"),
        ("S\0o\0", "", &[2], "not plain text"),
        ("SocksPort 0\rUseBridges 0\r", "", &[2], "CR alone"),
        (OBFS4, "", &[], "add --bridge"),
        (&bad_line, "", &[], "bad bridge line: cert has"),
        ("", "", &[0], "bad bridge line"),
        ("", "--profile tamarow", &[2], "cannot load the profile"),
        (&"#\n".repeat(600_000), "", &[2], "larger than the limit"),
    ] {
        let desk = Desk::new();
        desk.put("torrc", torrc);
        let before = desk.files("");
        assert_fails(write(&desk, options, ports), cause);
        assert_eq!(desk.files(""), before);
    }
    assert_fails(write(&Desk::new(), "", &[2]), "there is no torrc");
}

#[test]
fn a_path_with_a_space_gets_the_offer_of_a_copy_that_runs() {
    let desk = Desk::new();
    let spaced = desk.path().join("My Programs/atamaraw");
    // Not fs::copy: a file that this process has had open for writing may be too busy to run.
    outcome(Command::new("mkdir").arg(spaced.parent().unwrap())).unwrap();
    outcome(Command::new("cp").arg(BINARY).arg(&spaced)).unwrap();
    let setup = |options: &[&str]| {
        let mut command = Command::new(&spaced);
        command.args(["setup", "tor", "--profile", "tamaraw", "--bridge", &line(2)]);
        outcome(command.args(options).current_dir(desk.path()))
    };
    assert_fails(setup(&[]), "Add `--copy-to /usr/local/bin`");
    assert_fails(setup(&["--copy-to", "Still Spaced"]), "has a space");

    desk.put("torrc", setup(&["--copy-to", "no#1"]).unwrap().stdout);
    let copy = desk.path().canonicalize().unwrap().join("no#1/atamaraw");
    let read = desk.read_by_tor("torrc", "/dev/null");
    assert!(read.contains(&format!("exec {} --profile tamaraw", copy.display())), "{read}");
    assert!(outcome(Command::new(copy).arg("--version")).unwrap().stdout.starts_with("atamaraw "));
}

#[test]
fn a_profile_folder_is_named_by_its_whole_path() {
    let desk = Desk::new();
    let budget = concat!(env!("CARGO_MANIFEST_DIR"), "/models/budget");
    for name in ["mine", "my own", "tamaraw-20-6-100"] {
        symlink(budget, desk.path().join(name)).unwrap();
    }
    let whole = desk.path().canonicalize().unwrap().join("mine");
    let printed = desk.run("setup tor --profile mine --max-profile-size 1000000").stdout;
    let options = format!("--profile {} --max-profile-size 1000000\n", whole.display());
    assert!(printed.contains(&options), "{printed}");
    assert_fails(desk.at_home("setup tor --profile", &["my own"]), "has a space");
    let printed = desk.run("setup tor --profile tamaraw-20-6-100").stdout;
    assert!(printed.contains("--profile tamaraw-20-6-100\n"), "{printed}");
}

#[test]
fn what_is_not_named_is_kept_and_each_change_is_printed() {
    for (host, file) in [("tor", "torrc"), ("arti", "arti.toml")] {
        let desk = Desk::new();
        desk.put(file, "");
        let changes = |options: &str, bridge: &[&str]| {
            let words = format!("setup {host} --write --config {file} {options}");
            let printed = desk.at_home(&words, bridge).unwrap().stdout;
            printed.lines().skip(2).map(str::trim).collect::<Vec<_>>().join("; ")
        };
        changes(
            "--profile budget --keep-totals --max-profile-size 9M --copy-to bin --bridge",
            &[&line(2)],
        );
        assert_eq!(
            changes("--bridge", &[&line(3)]),
            "Removed the bridge atamaraw 127.0.0.1:2; Added the bridge atamaraw 127.0.0.1:3"
        );
        assert_eq!(changes("--profile tamaraw", &[]), "Changed --profile budget to tamaraw");
        let text = desk.text(file).replace(['"', ','], "");
        assert!(
            text.contains("--profile tamaraw --max-profile-size 9000000 --keep-totals"),
            "{text}"
        );
        assert!(text.contains("/bin/atamaraw") && text.contains(&line(3)), "{text}");
        assert_eq!(changes("--monthly-bytes", &["1.5 G"]), "Added --monthly-bytes 1.5G");
        assert_eq!(changes("", &[]), "");
        assert_eq!(changes("--monthly-bytes none", &[]), "Removed --monthly-bytes 1.5G");
        assert_eq!(
            changes("--no-keep-totals --max-profile-size 512M", &[]),
            "Removed --keep-totals; Removed --max-profile-size 9000000"
        );
    }
}

#[test]
fn included_files_are_read_as_tor_reads_them() {
    let plugin = "ClientTransportPlugin atamaraw exec /old";
    for (include, file, text, cause) in [
        (
            "./bridges.conf",
            "bridges.conf",
            OBFS4,
            Some("bridges.conf sets Bridge obfs4 127.0.0.1:1,"),
        ),
        ("./torrc.d/", "torrc.d/50.conf", "Sandbox 1", Some("torrc.d/50.conf sets Sandbox 1")),
        (
            "\"my d/*.conf\"",
            "my d/a.conf",
            "Bridge 127.0.0.1:1",
            Some("a.conf sets Bridge 127.0.0.1:1"),
        ),
        ("outer", "inner", "ReachableAddresses *:443", Some("inner sets ReachableAddresses")),
        ("outer", "inner", plugin, Some("inner sets ClientTransportPlugin atamaraw")),
        ("torrc.d", "torrc.d/.hidden", "Sandbox 1", None),
        ("torrc.d", "torrc.d/deeper/a", OBFS4, None),
        ("torrc.d/*.conf", "torrc.d/a.old", OBFS4, None),
        ("a\nSandbox 0", "a", "Sandbox 1\nUseBridges 0\nReachableAddresses *:1-2", None),
    ] {
        let desk = Desk::new();
        desk.put("torrc", format!("%include {include}\n"));
        desk.put("outer", "%include inner\n");
        desk.put(file, format!("{text}\n"));
        let (before, outcome) = (desk.files(""), write(&desk, "--profile tamaraw", &[2]));
        if let Some(cause) = cause {
            assert_fails(outcome, cause);
            assert_eq!(desk.files(""), before);
        } else {
            outcome.unwrap();
            assert_uses(&desk, "tamaraw", 2);
        }
    }
}

#[test]
fn setup_says_what_the_profile_shows_and_warns_of_a_weak_or_rare_one() {
    let desk = Desk::new();
    desk.put("torrc", "");
    let said = |options| write(&desk, options, &[2]).unwrap().stderr;
    let default = said("");
    assert!(
        default.contains("can see that you use atamaraw") && !default.contains("is rare"),
        "{default}"
    );
    assert!(said("--profile web-strong").contains("is rare, so it marks you"));
    for options in ["--profile tamaraw", "--profile adaptive", ""] {
        assert!(said(options).contains("hides next to nothing"), "{options}");
    }
}
