//! `atamaraw bridge-line`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use atamaraw_profile::size::{Size, parse_size};
use atamaraw_transport::platform::places;
use atamaraw_transport::pt::lines::{LineEntry, LineList, ORIGINAL};
use atamaraw_transport::pt::running::is_running;
use atamaraw_transport::setup::{
    BridgeLine, PublicAddress, doubt_about, find_bridges, is_local, own_line,
};

use super::report::{notice, table};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("action").args(["add", "show", "change", "revoke", "list"]))]
#[command(group = clap::ArgGroup::new("limited").args(["add", "change"]))]
pub struct Arguments {
    /// Make a line for one person, which has its own count and can be revoked alone
    #[arg(long, value_name = "NAME")]
    add: Option<String>,

    /// Print that line again [default: the line named original, which every bridge starts with]
    #[arg(long, value_name = "NAME")]
    show: Option<String>,

    /// Give that line another --monthly-bytes
    #[arg(long, value_name = "NAME", requires = "monthly_bytes")]
    change: Option<String>,

    /// End that line and its links, for good
    #[arg(long, value_name = "NAME")]
    revoke: Option<String>,

    /// List the lines and their limits; `cost` has their use
    #[arg(long)]
    list: bool,

    /// The most that the line may use in a month, such as 100GB, or none
    #[arg(long, value_name = "SIZE", value_parser = parse_limit, requires = "limited")]
    monthly_bytes: Option<Limit>,

    /// Where clients reach the bridge [default: what `setup bridge` was told, or tor has recorded]
    #[arg(long, value_name = "IP[:PORT]")]
    address: Option<PublicAddress>,

    #[command(flatten)]
    folders: Folders,
}

#[derive(Clone, Copy)]
struct Limit(Option<u64>);

#[derive(clap::Args)]
pub struct Folders {
    /// The DataDirectory of the bridge's tor [default: the system tor's, such as /var/lib/tor]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,

    /// The folder with the transport's keys [default: pt_state in the data folder]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
}

impl Folders {
    pub fn data(&self) -> PathBuf {
        self.data_dir.clone().unwrap_or_else(places::tor_data)
    }

    pub fn state(&self) -> PathBuf {
        self.state.clone().unwrap_or_else(|| self.data().join("pt_state"))
    }
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let state = &arguments.folders.state();
    let limit = arguments.monthly_bytes.and_then(|Limit(bytes)| bytes);
    if arguments.list {
        return list(state, out);
    } else if let Some(name) = &arguments.revoke {
        let unwritten = LineList::revoke(state, name)?;
        writeln!(out, "Revoked {name}.")?;
        if let Some(error) = unwritten {
            notice(format_args!(
                "warning: {error:#}. The revocation holds all the same, also after a restart."
            ));
        }
    } else if let Some(name) = &arguments.change {
        LineList::edit(state, |lines| lines.valid(name).map(|line| line.monthly_bytes = limit))?;
        writeln!(out, "The monthly limit of {name} is now {}.", shown_limit(limit))?;
    } else {
        print(&arguments, limit, out)?;
        if arguments.add.is_some() && is_running(state) {
            notice("The bridge takes the new line up within two seconds.");
        }
        return Ok(());
    }
    warn_unless_running(state);
    Ok(())
}

/// The first release reads neither lines nor limits from its folder.
pub fn warn_unless_running(state: &Path) {
    if !is_running(state) {
        notice(format_args!(
            "warning: no bridge of this version runs on {}, so this takes effect only when one \
             starts. If an older one is running, restart it now.",
            state.display()
        ));
    }
}

pub fn shown_limit(bytes: Option<u64>) -> String {
    bytes.map_or_else(|| "none".to_owned(), |bytes| Size(bytes).to_string())
}

fn print(arguments: &Arguments, limit: Option<u64>, out: &mut impl Write) -> Result<()> {
    let state = &arguments.folders.state();
    // First, so that no line is added that cannot be printed.
    let original = own_line(&arguments.folders.data(), state, arguments.address)?;
    let cert = match &arguments.add {
        Some(name) => LineList::edit(state, |lines| lines.add(name, limit)?.named_cert(state))?,
        None => LineList::read(state)?
            .valid(arguments.show.as_deref().unwrap_or(ORIGINAL))?
            .named_cert(state)?,
    };
    let line = BridgeLine { cert: cert.unwrap_or(original.cert), ..original };
    writeln!(out, "Bridge {line}")?;
    let ip = line.address.ip();
    if arguments.address.is_none() && is_local(ip) {
        notice(format_args!("{ip} is not a public address; name that one with --address."));
    }
    match doubt_about(line.address, state) {
        Some(doubt) => notice(format_args!("warning: {doubt}.")),
        None if arguments.add.is_some() => warn_unless_running(state),
        None => {}
    }
    Ok(())
}

fn list(state: &Path, out: &mut impl Write) -> Result<()> {
    ensure!(
        !find_bridges(state).is_empty(),
        "found no bridge in {}; name its folder with --data-dir, as its user or root",
        state.display()
    );
    let row = |line: &LineEntry| {
        let standing = if line.revoked { "revoked" } else { "valid" };
        vec![line.name.clone(), standing.to_owned(), shown_limit(line.monthly_bytes)]
    };
    let mut rows = vec![["Line", "State", "Monthly limit"].map(String::from).to_vec()];
    rows.extend(LineList::read(state)?.entries().iter().map(row));
    Ok(table(out, &rows)?)
}

fn parse_limit(text: &str) -> Result<Limit, String> {
    (text != "none").then(|| parse_size(text)).transpose().map(Limit)
}
