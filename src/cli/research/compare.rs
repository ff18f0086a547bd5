//! `atamaraw compare`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use atamaraw_profile::classify::Engine;
use atamaraw_profile::shown::shown;
use atamaraw_profile::{Loaded, Profile};
use atamaraw_research::compare::{
    self, CSV_FILE, CURVE_FILE, Comparison, Folder, HTML_FILE, MachineFile, PLOT_FILE,
};
use atamaraw_research::{neural, pages};

use super::arguments::{LinkArguments, TraceArguments, data_name};
use super::attack::trainer;
use crate::cli::arguments::ProfileLimit;
use crate::cli::report;

#[derive(clap::Args)]
#[command(mut_arg("path", |path| path.value_name("PAGES").help("A folder or an archive of HAR files")))]
#[command(mut_arg("preset", |networks| networks.long("networks").value_name("NETWORKS")))]
#[command(mut_arg("bfloat16", |holmes_only| holmes_only.hide(true)))]
#[command(mut_arg("temperature", |holmes_only| holmes_only.hide(true)))]
#[command(mut_arg("attribution_epochs", |holmes_only| holmes_only.hide(true)))]
#[command(mut_args(|it| if FOR_TRACES.contains(&it.get_id().as_str()) { it.hide(true) } else { it }))]
pub struct Arguments {
    /// A folder for the report: a new or empty one, or that of an earlier run to resume
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The profiles to compare, with commas between them
    #[arg(long, alias = "profile", value_name = "LIST", value_delimiter = ',')]
    #[arg(default_value = "web-light,web,web-strong")]
    profiles: Vec<String>,

    /// Add a defence of your own: JSON with lists of "client" and "server" machines; may be repeated
    #[arg(long, value_name = "FILE")]
    machines: Vec<PathBuf>,

    #[command(flatten)]
    options: compare::Options,

    #[command(flatten)]
    timing: LinkArguments,

    #[command(flatten)]
    limit: ProfileLimit,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: TraceArguments,

    #[command(flatten)]
    networks: neural::Options,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let Arguments { options, input: TraceArguments { path, limits }, .. } = &arguments;
    // Whatever can be refused is refused before the long work begins.
    let (folder, timing) = (Folder::new(&arguments.out)?, arguments.timing.timing()?);
    let attacks = options.attacks();
    ensure!(
        !attacks.iter().all(|attack| attack.needs_defence()),
        "tau-aware and table read only the shaper's decisions; add another attack, such as kfp"
    );
    let machines = arguments.machines.iter().map(|path| MachineFile::read(path));
    let machines = machines.collect::<Result<Vec<_>>>()?;
    let profiles = arguments.profiles.iter().map(|name| arguments.load(name));
    let profiles = profiles.collect::<Result<Vec<_>>>()?;
    let trainer = trainer(&arguments.networks, &attacks)?;
    let training = arguments.networks.training().replacen("--preset", "--networks", 1);

    let comparison = Comparison {
        data: data_name(path),
        pages: &pages::read(path, limits)?,
        limits,
        timing,
        profiles: &profiles,
        machines: &machines,
        options,
        trainer: trainer.as_ref().map(|trainer| (trainer, &*training)),
    };
    let results = comparison.run(&folder)?;
    if arguments.json {
        return report::json(out, &results);
    }
    let compare::Results { sites, sessions, test_loads, method, .. } = &results;
    writeln!(
        out,
        "{sessions} sessions and {test_loads} test loads of {sites} sites, {method}, with 95% intervals\n"
    )?;
    report::table(out, &compare::summary(&results))?;
    writeln!(out, "\n{}\n", compare::verdicts(&results).join("\n"))?;
    if !results.is_complete {
        writeln!(out, "The time is up, and the same command resumes the comparison.")?;
    }
    let page = arguments.out.join(HTML_FILE);
    Ok(writeln!(
        out,
        "The report is {}, beside {CSV_FILE}, {PLOT_FILE} and {CURVE_FILE}",
        page.display()
    )?)
}

impl Arguments {
    /// A folder's path is left out of its name, since a report is meant to be shared.
    fn load(&self, name: &str) -> Result<(String, Loaded)> {
        let loaded = Profile::load(name, self.limit.max_profile_size)?.start(&Engine::BuiltIn)?;
        let is_folder = Profile::names_a_folder(name);
        Ok((if is_folder { data_name(name.as_ref()) } else { shown(name) }, loaded))
    }
}

/// The readers' options that mean nothing for HAR files.
const FOR_TRACES: [&str; 6] = [
    "columns",
    "keep_padding",
    "last_label_unmonitored",
    "max_array_size",
    "outgoing",
    "time_unit",
];
