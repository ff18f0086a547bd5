//! `atamaraw check`

use std::io::{self, IsTerminal, Read, Write};
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_profile::Profile;
use atamaraw_proto::shaper::{Direction, Micros, milliseconds};
use atamaraw_transport::link::slowdown;
use atamaraw_transport::platform::timer::Lateness;
use atamaraw_transport::pt::Dialer;
use atamaraw_transport::pt::proxy::Proxy;
use atamaraw_transport::setup::{Answer, BridgeLine, Fault, MAX_PASTED, check};

use super::arguments::ProfileLimit;
use super::report::notice;

#[derive(clap::Args)]
#[command(after_long_help = "Exit status: 0 the bridge answered, 3 bad line, 4 unreachable, \
    5 silent (wrong cert or clock), 6 incompatible version, 7 refused, 8 not a bridge.")]
pub struct Arguments {
    /// The bridge line, as it was pasted [default: read it from standard input]
    #[arg(value_name = "LINE")]
    line: Vec<String>,

    /// Connect through socks5://, socks4a:// or http://[USER:PASSWORD@]IP:PORT [default: directly]
    #[arg(long, value_name = "URL")]
    proxy: Option<String>,

    /// How long to wait for the connection, and again for the reply
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=25))]
    timeout: u64,

    /// The profile whose rates the bridge should allow: a built-in one, or a profile's folder
    #[arg(long, value_name = "P", default_value = "web")]
    profile: String,

    #[command(flatten)]
    limit: ProfileLimit,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let pasted = match arguments.line.join(" ") {
        words if arguments.line.is_empty() || words == "-" => read_pasted()?,
        words => words,
    };
    let line: BridgeLine = pasted.parse().context(Fault::BadLine)?;
    let proxy = arguments.proxy.as_deref().map(Proxy::parse).transpose().context("bad --proxy")?;
    let dialer = Dialer::from_env(proxy)?;
    let profile = &arguments.profile;
    let plan = Profile::load(profile, arguments.limit.max_profile_size)?.manifest.plan;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let patience = Duration::from_secs(arguments.timeout);
    let Answer { round_trip, terms } =
        runtime.block_on(check(&line, plan.records, &dialer, patience))?;
    if let Some(slowdown) = slowdown(&plan, &terms) {
        notice(format_args!("note: {slowdown}"));
    }
    let [up, down] = Direction::BOTH.map(|direction| plan.shortest_interval(direction));
    let gap = up.min(down).max(plan.records.slot);
    let timer = judge_timer(&Lateness::measure().context("cannot try the timer")?, gap, profile);
    let round_trip = round_trip.as_millis();
    writeln!(out, "OK: the bridge answered in {round_trip} ms, and allows the profile {profile}.")?;
    writeln!(out, "{timer}")?;
    Ok(writeln!(out, "Bridge {line}")?)
}

/// `gap` is the least time between two writes to the link.
fn judge_timer(lateness: &Lateness, gap: Micros, profile: &str) -> String {
    let [median, most] =
        [lateness.median, lateness.ninth_decile].map(|late| late.as_secs_f64() * 1e3);
    let measured = format!("timer is {median:.2} ms late, and 9 times in 10 under {most:.2} ms");
    if lateness.ninth_decile <= Duration::from_micros(gap) {
        return format!("This machine's {measured}, which is good enough.");
    }
    format!(
        "Warning: this machine's {measured}, but {profile} may write every {} ms. Pages will be \
         slower. Close busy programs, leave any power-saving mode, or choose a slower profile.",
        milliseconds(gap)
    )
}

fn read_pasted() -> Result<String> {
    if io::stdin().is_terminal() {
        notice(
            "Paste the bridge line, press Enter, and then Ctrl-D (Ctrl-Z and Enter on Windows).",
        );
    }
    let mut bytes = Vec::new();
    let read = io::stdin().take(MAX_PASTED as u64 + 1).read_to_end(&mut bytes);
    read.context("cannot read standard input")?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
