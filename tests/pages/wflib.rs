//! The page that leads from `defend` to an attack in Python.

use std::env;
use std::process::Command;

use atamaraw_research::pages::synthetic;

use crate::command::Desk;

fn block(language: &str) -> &'static str {
    let page = include_str!("../../docs/wflib.md");
    page.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

#[test]
fn the_pages_own_commands_and_code_train_an_attack() {
    let desk = Desk::new();
    desk.write_pages("PAGES", &synthetic::pages(3, 0));
    let runs = block("sh").lines().map(|line| desk.run(line.strip_prefix("atamaraw ").unwrap()));
    assert!(String::from_iter(runs.map(|run| run.stderr)).contains("longer than the 5000 frames"));

    let python = env::var_os("ATAMARAW_PYTHON").unwrap_or("python3".into());
    let mut command = Command::new(python);
    let output = command.args(["-c", block("python")]).current_dir(desk.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let printed = String::from_utf8(output.stdout).unwrap();
    let lines = Vec::from_iter(printed.lines());
    assert_eq!(lines[0], "undefended: 100% of 6 loads; the first was taken for site0000");
    assert!(lines.len() == 2 && lines[1].starts_with("web: "), "{printed}");
}
