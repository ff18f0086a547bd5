//! `atamaraw bridge-line`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use atamaraw_transport::platform::places;
use atamaraw_transport::setup::{PublicAddress, is_local, own_line};

use super::report::notice;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where clients reach the bridge [default: the address and port that tor has recorded]
    #[arg(long, value_name = "IP[:PORT]")]
    address: Option<PublicAddress>,

    #[command(flatten)]
    folders: Folders,
}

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
    let line = own_line(&arguments.folders.data(), &arguments.folders.state(), arguments.address)?;
    writeln!(out, "Bridge {line}")?;
    let ip = line.address.ip();
    if arguments.address.is_none() && is_local(ip) {
        notice(format_args!("{ip} is not a public address; name that one with --address."));
    }
    Ok(())
}
