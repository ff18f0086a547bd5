//! The command line: one thin file per subcommand.

use std::process::ExitCode;

/// Runs the program with this process's arguments and environment.
pub fn run() -> ExitCode {
    ExitCode::SUCCESS
}
