//! `setup arti`

use toml_edit::DocumentMut;

use super::{BINARY, Desk, FINGERPRINT, assert_fails, line};

const WRITE: &str = "setup arti --write --config arti.toml --profile tamaraw --bridge";
const UNDO: &str = "setup arti --undo --config arti.toml";

/// The bridges, and the first protocol of each transport.
fn summary(text: &str) -> (Vec<String>, Vec<String>) {
    let document: DocumentMut = text.parse().unwrap();
    let section = &document["bridges"];
    assert_eq!(section["enabled"].as_bool(), Some(true));
    let bridges = section["bridges"].as_array().unwrap().iter().map(|b| b.as_str().unwrap().into());
    let transports = section["transports"].as_array_of_tables().unwrap().iter();
    (bridges.collect(), transports.map(|t| t["protocols"][0].as_str().unwrap().into()).collect())
}

#[test]
fn it_prints_artis_tables() {
    let printed = Desk::new().at_home("setup arti --profile budget --bridge", &[&line(2)]).unwrap();
    let expected = format!(
        "[bridges]\nenabled = true\nbridges = [\n    \"{}\",\n]\n\n[[bridges.transports]]\n\
         protocols = [\"atamaraw\"]\npath = \"{BINARY}\"\narguments = [\"--profile\", \"budget\"]\n\n\
         [override_net_params]\ncbtdisabled = 1\nguard-n-primary-guards-to-use = 1\n",
        line(2)
    );
    assert_eq!(printed.stdout, expected);
}

#[test]
fn a_missing_file_is_made_in_artis_own_folder() {
    let desk = Desk::new();
    desk.at_home("setup arti --write --profile tamaraw --bridge", &[&line(2)]).unwrap();
    let folder = match cfg!(target_os = "macos") {
        true => "Library/Application Support/org.torproject.Arti",
        false => ".config/arti",
    };
    let file = format!("{folder}/arti.toml");
    assert_eq!(summary(&desk.text(&file)), (vec![line(2)], vec!["atamaraw".into()]));
    desk.at_home("setup arti --undo", &[]).unwrap();
    assert_eq!(desk.text(&file), "");
}

#[test]
fn each_way_to_write_the_section_is_edited_and_restored() {
    let obfs4 = "protocols = [\"obfs4\"]\npath = \"/usr/bin/obfs4proxy\"";
    for original in [
        format!(
            "# Mine\n[bridges]\n# Why\nenabled = \"auto\"\nbridges = '''\nobfs4 127.0.0.1:1\n'''\n\n\
             [[bridges.transports]]\n{obfs4}\n\n[proxy]\nsocks_listen = 9150\n"
        ),
        format!("[[bridges.transports]]\n{obfs4}\n").replace('\n', "\r\n"),
        format!("bridges.transports = [{{ {} }}]\n", obfs4.replace('\n', ", ")),
        format!("bridges = {{ transports = [{{ {} }}] }}\n", obfs4.replace('\n', ", ")),
    ] {
        let desk = Desk::new();
        desk.put("arti.toml", &original);
        for port in [2, 3] {
            desk.at_home(WRITE, &[&line(port)]).unwrap();
            let both = vec!["obfs4".into(), "atamaraw".into()];
            assert_eq!(summary(&desk.text("arti.toml")), (vec![line(port)], both));
        }
        assert_eq!(desk.text("arti.toml").contains("# Why"), original.contains("# Why"));
        desk.run(UNDO);
        assert_eq!(desk.text("arti.toml"), original);
    }
}

#[test]
fn undo_keeps_later_edits() {
    let desk = Desk::new();
    desk.put("arti.toml", "[proxy]\nsocks_listen = 9150\n");
    desk.at_home(WRITE, &[&line(2)]).unwrap();
    desk.put("arti.toml", desk.text("arti.toml").replace("9150", "9151"));
    desk.run(UNDO);
    assert_eq!(desk.text("arti.toml"), "[proxy]\nsocks_listen = 9151\n");
}

#[test]
fn what_arti_would_refuse_is_refused_here() {
    let desk = Desk::new();
    assert_fails(
        desk.at_home(WRITE, &[&line(2).replace(FINGERPRINT, "")]),
        "needs the fingerprint",
    );
    for (text, cause) in [("[bridges", "not valid TOML"), ("bridges = 1", "not a table")] {
        desk.put("arti.toml", text);
        assert_fails(desk.at_home(WRITE, &[&line(2)]), cause);
        assert_eq!(desk.files("").into_values().collect::<Vec<_>>(), [text.as_bytes()]);
    }
}

#[test]
fn arti_learns_no_circuit_timeout_until_the_edit_is_undone() {
    let (desk, original) =
        (Desk::new(), "[override_net_params]\ncbtdisabled = 0\ncircwindow = 500\n");
    desk.put("arti.toml", original);
    let printed = desk.at_home(WRITE, &[&line(2)]).unwrap().stdout;
    assert!(printed.contains("Set override_net_params.cbtdisabled = 1"), "{printed}");
    assert!(desk.text("arti.toml").contains("cbtdisabled = 1\ncircwindow = 500\n"));
    desk.run(UNDO);
    assert_eq!(desk.text("arti.toml"), original);
}

#[test]
fn a_drop_in_that_overrides_the_bridges_stops_setup_and_shows_in_status() {
    let desk = Desk::new();
    desk.at_home(WRITE, &[&line(2)]).unwrap();
    desk.put("arti.d/50.toml", "[bridges]\nbridges = [\"obfs4 127.0.0.1:1\"]\n");
    assert_fails(desk.at_home(WRITE, &[&line(3)]), "50.toml has a [bridges] of its own");
    assert_fails(desk.at_home("status --config arti.toml", &[]), "obfs4 127.0.0.1:1: undefended");
}

/// A shell stands in for the program, and starts the transport as arti would.
#[cfg(target_os = "linux")]
#[test]
fn status_goes_by_the_files_and_options_that_the_running_arti_was_given() {
    use super::managed::{Bridge, Launch, QUICK_PROFILE, echo_server};

    let (desk, bridge) = (Desk::new(), Bridge::start(echo_server()));
    let path = |file: &str| desk.path().join(file).display().to_string();
    desk.put("arti.toml", format!("[storage]\nstate_dir = {:?}\n", path("state")));
    desk.at_home(WRITE, &[&line(2)]).unwrap();
    desk.put("other.toml", "[bridges]\nenabled = false\n");
    desk.put("proxy", format!("{BINARY} --profile {QUICK_PROFILE}\nexit\n"));
    std::os::unix::fs::symlink("/bin/sh", path("arti")).unwrap();
    let other = format!("--config={}", path("other.toml"));
    for (more, verdict) in [
        (&[][..], "protected"),
        (&[&*other], "bridges_off"),
        (&["-o", "bridges.enabled=false"], "unknown"),
    ] {
        let mut arti = std::process::Command::new(path("arti"));
        arti.args([&path("proxy"), "-c", &path("arti.toml")]).args(more);
        let launch = Launch::client_from(arti, QUICK_PROFILE);
        let mut client =
            launch.env("TOR_PT_STATE_LOCATION", path("state/pt_state/atamaraw")).start_client();
        let _link = client.connect(&bridge);
        assert_eq!(super::status::status(path("arti.toml").as_ref())["verdict"], verdict);
        client.process.stop();
    }
}
