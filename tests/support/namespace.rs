//! Runs one test again in namespaces of its own, where it is root and has no route out.

use std::process::Command;
use std::{env, thread};

/// Says whether this is the run inside. The one outside has then passed or failed with it.
///
/// `script` prepares the namespaces, in which loopback is up and the test sees no other process.
pub fn is_inside(script: &str) -> bool {
    if env::var_os(MARK).is_some() {
        return true;
    }
    let script = format!(
        r#"set -e; PATH=$PATH:/usr/sbin:/sbin; ip link set lo up; {script}
        exec "$0" --nocapture --exact "$1""#
    );
    let mut again = Command::new("unshare");
    again.args([
        "--map-root-user",
        "--net",
        "--mount",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
    ]);
    again
        .args(["sh", "-c", &script])
        .arg(env::current_exe().unwrap())
        .arg(thread::current().name().unwrap());
    let output = again.env(MARK, "1").output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
    false
}

const MARK: &str = "ATAMARAW_TEST_IN_NAMESPACE";
