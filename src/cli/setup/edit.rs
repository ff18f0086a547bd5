//! The steps around an edit that a client's set-up and a bridge's share.

use std::io::Write;

use anyhow::{Result, ensure};
use atamaraw_transport::setup::{Editor, Flags, Placement, Program, Written, service};

use super::arguments::Arguments;

/// The command that the host is to run. `earlier` is the path that its configuration names now.
pub fn program(
    arguments: &Arguments,
    editor: Option<&Editor>,
    earlier: Option<&str>,
    flags: &Flags,
) -> Result<Program> {
    let is_service = editor.is_some_and(Editor::is_of_service);
    check_restart(arguments, is_service)?;
    let placement = Placement {
        host: arguments.host(),
        file: editor.map(|editor| &editor.file),
        earlier,
        copy_to: arguments.copy_to.as_deref(),
        is_service: is_service && arguments.write,
    };
    Program::new(&placement, &flags.words())
}

pub fn check_restart(arguments: &Arguments, is_service: bool) -> Result<()> {
    ensure!(
        is_service || !arguments.restart,
        "--restart is only for the tor service that reads /etc/tor/torrc"
    );
    Ok(())
}

/// Has `write` edit the file if there is an `editor`, and else prints `lines`. Returns the notes.
pub fn write_or_print(
    arguments: &Arguments,
    editor: Option<&Editor>,
    program: &Program,
    lines: &str,
    write: impl FnOnce(&Editor) -> Result<Written>,
    out: &mut impl Write,
) -> Result<Vec<String>> {
    let Some(editor) = editor else {
        program.copy()?;
        write!(out, "{lines}")?;
        return Ok(Vec::new());
    };
    let written = write(editor)?;
    let (path, backup) = (editor.file.path().display(), editor.file.backup_path());
    writeln!(out, "Edited {path}\nThe backup is {}", backup.display())?;
    written.changes.iter().try_for_each(|change| writeln!(out, "  {change}"))?;
    if editor.is_of_service() {
        service::allow(program)?.into_iter().try_for_each(|change| writeln!(out, "  {change}"))?;
    }
    if arguments.restart {
        restart(out)?;
    }
    Ok(written.notes)
}

pub fn restart(out: &mut impl Write) -> Result<()> {
    service::restart()?;
    Ok(writeln!(out, "Restarted tor")?)
}
