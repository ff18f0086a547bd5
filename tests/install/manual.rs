//! The help, `man` and `completions`

use std::process::Command;

use super::{Desk, outcome};

fn listed_commands(desk: &Desk) -> Vec<String> {
    let help = desk.run("--help").stdout;
    let groups = help.split("\n\n").filter(|group| group.starts_with("For "));
    let rows = groups.flat_map(|group| group.lines().skip(1));
    rows.map(|row| row.split_whitespace().next().unwrap().to_owned()).collect()
}

#[test]
fn each_commands_help_leads_with_an_example_that_parses_and_ends_with_its_rare_flags() {
    let desk = Desk::new();
    let commands = listed_commands(&desk);
    assert_eq!(commands.len(), 21);
    for name in commands {
        let help = desk.run(&format!("{name} -h")).stdout;
        let example = help.lines().nth(2).unwrap().strip_prefix("Example: atamaraw ").unwrap();
        assert_eq!(example.split(' ').next(), Some(&*name));
        // With `--help` last, all before it is parsed and nothing is run.
        desk.run(&format!("{example} --help"));
        let usual = help.split("Rarely needed:").next().unwrap();
        assert!(!usual.contains("--max-profile-size"), "{name}");
    }
    assert!(desk.run("defend -h").stdout.contains("--max-profile-size"));
}

#[test]
fn every_command_in_the_help_has_a_page() {
    let desk = Desk::new();
    desk.run("man --out pages");
    let pages = listed_commands(&desk).into_iter().map(|name| format!("atamaraw-{name}.1"));
    let mut pages: Vec<String> = pages.chain(["atamaraw.1".into()]).collect();
    pages.sort();
    assert_eq!(desk.files("pages").into_keys().collect::<Vec<_>>(), pages);
    assert!(desk.text("pages/atamaraw-setup.1").contains(r"\-\-undo"));
    assert_eq!(desk.run("man").stdout, desk.text("pages/atamaraw.1"));
}

#[test]
fn bash_completes_commands_and_their_values() {
    let desk = Desk::new();
    desk.put("script", desk.run("completions bash").stdout);
    let complete = |before: &str, typed: &str| {
        let script = format!(
            "source ./script; COMP_WORDS=({before} {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             _atamaraw atamaraw {typed} \"${{COMP_WORDS[COMP_CWORD - 1]}}\"; echo \"${{COMPREPLY[@]}}\""
        );
        outcome(Command::new("bash").args(["-c", &script]).current_dir(desk.path())).unwrap().stdout
    };
    assert_eq!(complete("atamaraw", "se"), "setup\n");
    assert_eq!(complete("atamaraw setup", "tor-"), "tor-browser\n");
    assert_eq!(complete("atamaraw bridge-line", "--d"), "--data-dir\n");
}
