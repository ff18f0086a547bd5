//! `atamaraw man` and `atamaraw completions`, both made from the definitions of the commands.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use atamaraw_profile::files::write_atomic_with;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

#[derive(clap::Args)]
pub struct ManArguments {
    /// Write a page for each command to this folder [default: print the main page]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct CompletionsArguments {
    /// The shell that will read the script
    #[arg(value_enum)]
    shell: Shell,
}

pub fn man(arguments: ManArguments, program: Command, out: &mut impl Write) -> Result<()> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let Some(folder) = arguments.out else { return Ok(page(&program).render(out)?) };
    fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
    write_pages(&program, &folder)
}

pub fn completions(
    arguments: CompletionsArguments,
    mut program: Command,
    out: &mut impl Write,
) -> Result<()> {
    // Through a buffer, since the generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut program, env!("CARGO_PKG_NAME"), &mut script);
    Ok(out.write_all(&script)?)
}

fn write_pages(command: &Command, folder: &Path) -> Result<()> {
    let page = page(command);
    write_atomic_with(&folder.join(page.get_filename()), |file| Ok(page.render(file)?))?;
    let mut shown = command.get_subcommands().filter(|command| !command.is_hide_set());
    shown.try_for_each(|command| write_pages(command, folder))
}

fn page(command: &Command) -> Man {
    Man::new(command.clone()).source(concat!(
        env!("CARGO_PKG_NAME"),
        " ",
        env!("CARGO_PKG_VERSION")
    ))
}
