//! Arranges the help: commands by who needs them, an example first, and rare flags last.

use std::fmt::Write;

use clap::Command;

/// The program's definition, with its help arranged.
pub fn arranged(mut program: Command) -> Command {
    let (bold, heading) = (*program.get_styles().get_literal(), *program.get_styles().get_header());
    let mut list = String::new();
    for (audience, commands) in GROUPS {
        let mut rows = String::new();
        for (name, example) in commands.iter().map(|example| (name_of(example), example)) {
            // A build without the research commands shows none of them.
            let shown = program.find_subcommand(name).filter(|command| !command.is_hide_set());
            let Some(about) = shown.and_then(Command::get_about) else { continue };
            let _ = writeln!(rows, "  {bold}{name:15}{bold:#}{about}");
            let template = format!(
                "{{about-with-newline}}\n{heading}Example:{heading:#} atamaraw {example}\n\n\
                 {{usage-heading}} {{usage}}\n\n{{all-args}}{{after-help}}"
            );
            program = program.mut_subcommand(name, |it| with_rare_last(it).help_template(template));
        }
        if !rows.is_empty() {
            let _ = writeln!(list, "{heading}{audience}:{heading:#}\n{rows}");
        }
    }
    program.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{list}\
         `atamaraw COMMAND --help` gives an example, and the command's options.\n\n\
         {heading}Options for tor's plugin line:{heading:#}\n{{options}}"
    ))
}

fn with_rare_last(command: Command) -> Command {
    let is_rare = |it: &&clap::Arg| {
        it.get_help_heading().is_none() && it.get_long().is_some_and(|long| RARE.contains(&long))
    };
    let rare =
        Vec::from_iter(command.get_arguments().filter(is_rare).map(|it| it.get_id().clone()));
    // Each change moves its flag to the end, and so the heading too.
    let move_last =
        |command: Command, id| command.mut_arg(id, |it| it.help_heading("Rarely needed"));
    rare.into_iter().fold(command, move_last)
}

fn name_of(example: &str) -> &str {
    example.split(' ').next().unwrap_or(example)
}

/// An example of each command.
const GROUPS: [(&str, &[&str]); 4] = [
    (
        "For people who use Tor",
        &[
            "demo --out demo.svg",
            "setup tor-browser --write",
            "status",
            "check \"$LINE\"",
            "cost",
            "inspect web --plot web.svg",
        ],
    ),
    (
        "For bridge operators, who also use setup, status and cost",
        &[
            "bridge-line --add friend --monthly-bytes 100GB",
            "bridge-limits monthly-bytes=2TB",
            "bridge --listen 0.0.0.0:8443 --ext-orport 127.0.0.1:6669",
        ],
    ),
    (
        "For researchers",
        &[
            "evaluate pages --profile web --sessions 50 --visits 50",
            "defend traces --profile adaptive --out defended",
            "attack traces --profile adaptive --attacks kfp,rf",
            "offline pages --out my-web",
            "tune pages --signatures 40 --weight 3 --out my-web",
            "compare pages --out comparison",
            "study traces --out study",
            "measure --bridge \"$LINE\"",
            "record --bed --unshaped --sites 10 --out traces",
            "replay traces --loads 20",
        ],
    ),
    ("For packagers", &["man --out man1", "completions bash"]),
];

/// Flags that most runs of their commands do without.
const RARE: &[&str] = &[
    "affinity",
    "alpha",
    "attack-pairs",
    "ca-file",
    "cookie",
    "copy-to",
    "familiar",
    "firefox",
    "front-pairs",
    "global",
    "holmes-of",
    "ignore-lone-cells",
    "link",
    "max-delay",
    "max-leak",
    "max-patterns",
    "max-profile-size",
    "max-resume-wait",
    "max-wrong",
    "min-down-rate",
    "min-gain",
    "min-quiet",
    "min-up-rate",
    "neighbours",
    "no-bulk",
    "no-controls",
    "no-keep-totals",
    "onnx-runtime",
    "orport",
    "outlast-price",
    "perfect-classifier",
    "plot-pages",
    "proxy",
    "rtt",
    "rule",
    "score-sets",
    "seed",
    "split",
    "state",
    "stop-seconds",
    "tail",
    "timeout",
    "timing",
    "trees",
    "unsafe-logging",
    "work",
];
