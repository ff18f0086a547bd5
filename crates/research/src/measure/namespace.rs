//! A network namespace with no route out.

use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use super::system::run;

/// Runs this process again from its start, in a namespace of its own, and returns only there.
pub fn enter() -> Result<()> {
    if env::var_os(MARK).is_none() {
        return restart().context(
            "cannot make a network namespace; the test bed needs Linux, unshare, and either root \
             or unprivileged user namespaces",
        );
    }
    check()?;
    run(Command::new("ip").args(["link", "set", "lo", "up"]))
}

/// Fails unless every route leads to loopback.
pub fn check() -> Result<()> {
    let routes = fs::read_to_string("/proc/self/net/route").context("cannot read the routes")?;
    // A kernel without IPv6 has no such file.
    let routes_v6 = fs::read_to_string("/proc/self/net/ipv6_route").unwrap_or_default();
    ensure!(only_loopback(&routes, &routes_v6), "this network namespace has a route out");
    Ok(())
}

fn only_loopback(routes: &str, routes_v6: &str) -> bool {
    let devices = routes.lines().skip(1).filter_map(|route| route.split_whitespace().next());
    let devices_v6 = routes_v6.lines().filter_map(|route| route.split_whitespace().last());
    devices.chain(devices_v6).all(|device| device == "lo")
}

#[cfg(target_os = "linux")]
fn restart() -> Result<()> {
    use std::os::unix::process::CommandExt;

    let unshare = |options: &[&str]| {
        let mut command = Command::new("unshare");
        command.args(options).arg("--");
        command
    };
    // Tried first, since after the exec nobody would be left to explain a refusal.
    let allowed = |options: &'static [&str]| run(unshare(options).arg("true")).map(|()| options);
    let options = allowed(&["--net"]).or_else(|_| allowed(&["--net", "--map-root-user"]))?;
    let mut command = unshare(options);
    Err(command.arg(env::current_exe()?).args(env::args_os().skip(1)).env(MARK, "1").exec())?
}

#[cfg(not(target_os = "linux"))]
fn restart() -> Result<()> {
    anyhow::bail!("this is not Linux")
}

/// Set for the process that was started in the new namespace.
const MARK: &str = "ATAMARAW_IN_NAMESPACE";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_route_of_either_family_counts_as_a_way_out() {
        let (titles, unreachable) = ("Iface\tDestination\n", "00 00 ffffffff 00200200       lo\n");
        assert!(only_loopback(titles, unreachable) && only_loopback("", ""));
        assert!(!only_loopback(&format!("{titles}eth0\t00000000\n"), unreachable));
        assert!(!only_loopback(titles, &format!("{unreachable}fe80 40 00000001     eth0\n")));
    }
}
