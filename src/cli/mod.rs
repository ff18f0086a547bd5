//! The command line: one thin file per subcommand.

mod arguments;
mod bridge;
mod bridge_limits;
mod bridge_line;
mod check;
mod cost;
mod describe;
mod help;
mod inspect;
mod managed;
mod manual;
mod report;
#[cfg_attr(not(feature = "research"), path = "without_research.rs")]
mod research;
mod setup;
mod status;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use atamaraw_profile::classify::disable_onnx_runtime_telemetry;
use atamaraw_transport::pt;
use atamaraw_transport::setup::Fault;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use self::report::notice;

/// A Tor pluggable transport that defends against website fingerprinting.
///
/// When tor starts it with no command, it runs as the managed transport `atamaraw`.
#[derive(Parser)]
#[command(name = "atamaraw", version, args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,

    #[command(flatten)]
    transport: managed::TransportArguments,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant)]
enum Command {
    /// Print the lines that make tor, Tor Browser or arti use atamaraw, or tor a bridge, or add them
    Setup(setup::Arguments),
    /// Say whether tor's traffic is defended now, or on a bridge, whether it serves
    Status(status::Arguments),
    /// Try a bridge line's handshake, and say what is wrong
    Check(check::Arguments),
    /// Print what a client's links have cost, or a bridge's use of its month
    Cost(cost::Arguments),
    /// Run a bridge's transport without tor as its parent, for Sandbox 1 or systemd
    Bridge(bridge::Arguments),
    /// On a bridge, print the line that its clients need, or add, revoke and list named lines
    BridgeLine(bridge_line::Arguments),
    /// On a bridge, print its limits, or change them without a restart
    BridgeLimits(bridge_limits::Arguments),
    /// Print the man page, or write one for each command
    Man(manual::ManArguments),
    /// Print a script that completes atamaraw's commands in a shell
    Completions(manual::CompletionsArguments),
    /// List the built-in profiles, or show one profile
    Inspect(inspect::Arguments),
    #[command(flatten)]
    Research(research::Command),
}

/// Runs the program with this process's arguments and environment.
///
/// Call it from `main` before any thread is started: it sets an environment variable.
pub fn run() -> ExitCode {
    disable_onnx_runtime_telemetry();
    let program = || help::arranged(Arguments::command());
    let parsed = program().try_get_matches().and_then(|it| Arguments::from_arg_matches(&it));
    let command = match parsed {
        Ok(Arguments { command: Some(command), .. }) => command,
        Ok(arguments) if pt::is_managed() => return managed::run(arguments.transport),
        Ok(_) => return exit(program().print_long_help().map_err(Into::into)),
        Err(error) if pt::is_managed() && error.use_stderr() => return managed::refuse(&error),
        Err(error) => error.exit(),
    };
    let out = &mut io::stdout();
    let result = match command {
        Command::Setup(arguments) => setup::run(arguments, out),
        Command::Status(arguments) => {
            return status::run(arguments, out).unwrap_or_else(|error| exit(Err(error)));
        }
        Command::Check(arguments) => check::run(arguments, out),
        Command::Cost(arguments) => cost::run(arguments, out),
        Command::Bridge(arguments) => bridge::run(arguments),
        Command::BridgeLine(arguments) => bridge_line::run(arguments, out),
        Command::BridgeLimits(arguments) => bridge_limits::run(arguments, out),
        Command::Man(arguments) => manual::man(arguments, program(), out),
        Command::Completions(shell) => manual::completions(shell, program(), out),
        Command::Inspect(arguments) => inspect::run(arguments, out),
        Command::Research(command) => research::run(command, out),
    };
    exit(result.and_then(|()| Ok(out.flush()?)))
}

fn exit(result: Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    // Whoever read our output, such as `head`, has seen enough.
    let unread = error.chain().count() == 1
        && error.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe);
    if unread {
        return ExitCode::SUCCESS;
    }
    notice(format_args!("error: {error:#}"));
    error.downcast_ref::<Fault>().map_or(ExitCode::FAILURE, |&fault| ExitCode::from(fault as u8))
}
