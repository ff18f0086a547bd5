//! The packaging scripts, given the binary under test.

use std::process::Command;

use super::{BINARY, Desk, Run, assert_fails, outcome};

/// `$TOP` is the checkout, and `$BINARY` the program.
fn shell(desk: &Desk, script: &str) -> Result<Run, String> {
    let mut bash = Command::new("bash");
    bash.args(["-euo", "pipefail", "-c", script]).current_dir(desk.path());
    outcome(bash.env("TOP", env!("CARGO_MANIFEST_DIR")).env("BINARY", BINARY))
}

#[test]
fn the_archive_matches_its_checksum_and_its_program_has_the_profiles() {
    let desk = Desk::new();
    let script = r#"
        "$TOP/scripts/release-archive" --binary "$BINARY" --out 'my dist' >/dev/null
        (cd 'my dist' && sha256sum -c ./*.sha256)
        mkdir prefix && tar -xzf 'my dist'/*.tar.gz --strip-components 1 -C prefix
        prefix/bin/atamaraw inspect"#;
    assert!(shell(&desk, script).unwrap().stdout.contains("budget-strong"));
    assert_eq!(desk.files("my dist").len(), 2);
    assert!(desk.text("prefix/share/man/man1/atamaraw-check.1").contains("Exit status"));
    let notices = desk.text("prefix/share/doc/atamaraw/THIRD-PARTY-NOTICES");
    for part in
        ["\narti-client v", "\n==== ring-", "/third_party/fiat/LICENSE\n", "Tokio Contributors"]
    {
        assert!(notices.contains(part), "{part}");
    }

    assert!(!notices.contains("\natamaraw-") && !notices.contains(env!("CARGO_MANIFEST_DIR")));

    let other = r#""$TOP/scripts/release-archive" --binary "$(command -v bash)" --out none"#;
    assert_fails(shell(&desk, other), "is not atamaraw");
    assert!(desk.files("none").is_empty());
}

#[cfg(target_os = "linux")]
#[test]
fn the_debian_package_adds_its_apparmor_rule_once_and_takes_it_away() {
    const RULES: &str = "root/etc/apparmor.d/local/system_tor";
    // Into a folder with a database of its own, which lacks the C library.
    const DPKG: &str = "PATH=$PATH:/usr/sbin:/sbin dpkg --root \"$PWD/root\" --log /dev/null \
                        --force-script-chrootless --force-not-root --force-depends";
    let desk = Desk::new();
    desk.put("root/var/lib/dpkg/status", "");
    desk.put(RULES, "/srv/** r,");
    let script = format!(
        r#"DPKG_DEB_COMPRESSOR_TYPE=none "$TOP/scripts/debian-package" --binary "$BINARY" --out . >/dev/null
        mkdir root/var/lib/dpkg/{{info,updates}}
        {DPKG} --install ./*.deb ./*.deb >/dev/null
        dpkg-deb --field ./*.deb Depends
        root/usr/bin/atamaraw inspect"#
    );
    let printed = shell(&desk, &script).unwrap().stdout;
    assert!(printed.contains("libc6") && printed.contains("budget-strong"), "{printed}");
    assert_eq!(desk.text(RULES), "/srv/** r,\ninclude if exists <abstractions/atamaraw>\n");
    for file in [
        "etc/apparmor.d/abstractions/atamaraw",
        "usr/lib/systemd/system/atamaraw-bridge.service",
        "usr/share/bash-completion/completions/atamaraw",
        "usr/share/man/man1/atamaraw.1.gz",
    ] {
        assert!(!desk.text(&format!("root/{file}")).is_empty());
    }

    assert!(
        desk.text("root/usr/lib/systemd/system/atamaraw-bridge.service")
            .contains("\nKillSignal=SIGINT\n")
    );

    shell(&desk, &format!("{DPKG} --purge atamaraw")).unwrap();
    assert_eq!(desk.text(RULES), "/srv/** r,\n");
    assert!(!desk.path().join("root/usr/bin/atamaraw").exists());
}

#[test]
fn the_containers_settings_reach_tor_as_they_are_or_are_refused() {
    let desk = Desk::new();
    desk.put("torrc", "");
    // This only parses, and starts nothing.
    let start = |settings: &str| {
        let script = format!(
            r#"OR_PORT=9001 PT_PORT=8443 EMAIL=me {settings} "$TOP/packaging/container/start-bridge" \
               --defaults-torrc "$TOP/packaging/container/torrc" -f torrc --DataDirectory data \
               --DisableNetwork 1 --dump-config full"#
        );
        shell(&desk, &script)
    };
    let read = start(
        "EMAIL='me #1' LIMITS='monthly-bytes=2TB max-connections=9' METRICS_PORT=9052 TRANSPORT_OPTIONS=--tor-has-proxy",
    );
    let read = read.unwrap().stdout;
    for line in [
        "BridgeRelay 1",
        "ContactInfo me #1",
        "ORPort 9001",
        "ServerTransportListenAddr atamaraw [::]:8443",
        "ServerTransportOptions atamaraw monthly-bytes=2TB max-connections=9",
        "ServerTransportPlugin atamaraw exec /usr/local/bin/atamaraw --tor-has-proxy --metrics 9052",
    ] {
        assert!(read.lines().any(|other| other.replace('"', "") == line), "{line}: {read}");
    }
    for (settings, cause) in [
        ("OR_PORT=", "set OR_PORT"),
        ("PT_PORT=65536", "set PT_PORT"),
        ("PT_PORT=9001", "must differ"),
        ("METRICS_PORT='1 2'", "set METRICS_PORT"),
        ("EMAIL=", "set EMAIL"),
        (r"EMAIL=$'me\nSocksPort 1'", "set EMAIL"),
    ] {
        assert_fails(start(settings), cause);
    }
}
