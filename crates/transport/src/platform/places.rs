//! Where each system keeps tor, Tor Browser and arti. All of it compiles on every system.

use std::env::{self, consts};
use std::fs;
use std::path::{Path, PathBuf};

/// The name of this program's file.
pub const PROGRAM_NAME: &str = if cfg!(windows) { "atamaraw.exe" } else { "atamaraw" };

/// The way to tor's data folder: from the folder that was unpacked, from its `Browser`, from that
/// one's `TorBrowser`, from macOS's `TorBrowser-Data`, and from the data folder itself.
pub const DATA_IN_BROWSER: [&str; 5] =
    ["Browser/TorBrowser/Data/Tor", "TorBrowser/Data/Tor", "Data/Tor", "Tor", ""];

/// The places of a torrc, in the order in which tor looks.
pub fn torrcs() -> Vec<PathBuf> {
    let own = if cfg!(windows) { under("APPDATA", "tor/torrc") } else { at_home(".torrc") };
    system_torrcs().into_iter().chain(own).collect()
}

/// The places of the torrc of a tor that the system runs for all its users.
pub fn system_torrcs() -> Vec<PathBuf> {
    let system = ["/etc/tor/torrc", "/opt/homebrew/etc/tor/torrc", "/usr/local/etc/tor/torrc"];
    if cfg!(windows) { Vec::new() } else { system.map(PathBuf::from).into() }
}

/// The data folder of the system's tor, or else of the user's.
pub fn tor_data() -> PathBuf {
    let found = tor_data_folders().into_iter().find(|folder| folder.is_dir());
    found.unwrap_or_else(|| "/var/lib/tor".into())
}

/// Where a tor outside Tor Browser usually keeps its data.
pub fn tor_data_folders() -> Vec<PathBuf> {
    let system =
        ["/var/lib/tor", "/opt/homebrew/var/lib/tor", "/usr/local/var/lib/tor", "/var/db/tor"];
    system.into_iter().map(PathBuf::from).chain(own_tor_data()).collect()
}

/// The data folder of a tor that the user starts, unless its settings name another.
pub fn own_tor_data() -> Option<PathBuf> {
    if cfg!(windows) { under("APPDATA", "tor") } else { at_home(".tor") }
}

/// Whether this is the torrc of a Linux system's tor service.
pub fn is_service_torrc(torrc: &Path) -> bool {
    torrc == "/etc/tor/torrc"
}

/// The defaults beneath this torrc, unless a command line names others: those that Debian's service
/// gives, or else tor's own.
pub fn tor_defaults(torrc: Option<&Path>) -> Option<PathBuf> {
    let service = torrc.filter(|torrc| is_service_torrc(torrc));
    let service = service.map(|_| "/usr/share/tor/tor-service-defaults-torrc".into());
    let own = torrcs().into_iter().map(|torrc| torrc.with_file_name("torrc-defaults"));
    service.into_iter().chain(own).find(|file| file.is_file())
}

/// The table of countries that is installed with tor, by the name of its file.
pub fn geoip(name: &str) -> Option<PathBuf> {
    let folders = ["/usr/share/tor", "/opt/homebrew/share/tor", "/usr/local/share/tor"];
    folders.into_iter().map(|folder| Path::new(folder).join(name)).find(|file| file.is_file())
}

/// The local rules of Debian's AppArmor profile for tor, if this system has the profile.
pub fn tor_apparmor_rules() -> Option<PathBuf> {
    let confined = Path::new("/etc/apparmor.d/system_tor").exists();
    confined.then(|| "/etc/apparmor.d/local/system_tor".into())
}

/// Folders that may each hold a Tor Browser.
pub fn tor_browsers() -> Vec<PathBuf> {
    if consts::OS == "macos" {
        return Vec::from_iter(at_home("Library/Application Support/TorBrowser-Data"));
    }
    let launcher = format!("torbrowser/tbb/{}", consts::ARCH);
    let parents = ["", "Desktop", "OneDrive/Desktop", "Downloads", "Applications"].map(at_home);
    let flatpaks = ["org.torproject", "com.github.micahflee"]
        .map(|owner| at_home(&format!(".var/app/{owner}.torbrowser-launcher/data")));
    let data = [xdg("XDG_DATA_HOME", ".local/share")].into_iter().chain(flatpaks).flatten();
    let parents = parents.into_iter().flatten().chain(data.map(|data| data.join(&launcher)));
    let entries = parents.filter_map(|parent| fs::read_dir(parent).ok()).flatten().flatten();
    let named = |entry: &fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().to_lowercase();
        name.replace(' ', "-").starts_with("tor-browser")
    };
    entries.filter(named).map(|entry| entry.path()).collect()
}

/// Where arti looks for its configuration.
pub fn arti_config() -> Option<PathBuf> {
    let folder = match consts::OS {
        "windows" => under("APPDATA", "torproject/Arti/config"),
        "macos" => at_home("Library/Application Support/org.torproject.Arti"),
        _ => xdg("XDG_CONFIG_HOME", ".config").map(|config| config.join("arti")),
    };
    folder.map(|folder| folder.join("arti.toml"))
}

/// Where arti keeps its state.
pub fn arti_data() -> Option<PathBuf> {
    match consts::OS {
        "windows" => under("LOCALAPPDATA", "torproject/Arti/data"),
        "macos" => at_home("Library/Application Support/org.torproject.Arti"),
        _ => xdg("XDG_DATA_HOME", ".local/share").map(|data| data.join("arti")),
    }
}

/// tor splits its command at spaces, and knows no quotes there. On Windows it also reads the command
/// in the local code page. A terminal would act on a control character when it shows the torrc.
pub fn tor_can_pass(word: &str) -> bool {
    !word.contains(|c: char| c.is_whitespace() || c.is_control())
        && (word.is_ascii() || !cfg!(windows))
}

/// A folder for programs that tor can run: if `personal`, the user's own where it can.
pub fn program_folder(personal: bool) -> PathBuf {
    let (own, shared) = if cfg!(windows) {
        (under("LOCALAPPDATA", "atamaraw"), r"C:\ProgramData\atamaraw")
    } else {
        (at_home(".local/bin"), "/usr/local/bin")
    };
    let plain = |path: &PathBuf| path.to_str().is_some_and(tor_can_pass);
    own.filter(|own| personal && plain(own)).unwrap_or_else(|| shared.into())
}

fn xdg(variable: &str, default: &str) -> Option<PathBuf> {
    under(variable, "").or_else(|| at_home(default))
}

/// A path within the user's home folder, or `None` if the user has none.
pub fn at_home(path: &str) -> Option<PathBuf> {
    env::home_dir().map(|home| home.join(path))
}

fn under(variable: &str, path: &str) -> Option<PathBuf> {
    let folder = env::var_os(variable).map(PathBuf::from).filter(|folder| folder.is_absolute());
    folder.map(|folder| folder.join(path))
}
