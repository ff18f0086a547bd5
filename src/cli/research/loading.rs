//! The options of the commands that load pages.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use atamaraw_research::measure::load::{Browser, Method, Trust, Url, read_list};
use clap::{Args, value_parser};

#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct PageArguments {
    /// An http or https address; may be given several times
    #[arg(long, value_name = "URL")]
    url: Vec<Url>,

    /// A file with a URL or host name on each line, or a list from Tranco, CrUX or Citizen Lab
    #[arg(long, value_name = "FILE")]
    urls: Option<PathBuf>,

    /// Go through the pages this many times
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    repeat: u32,

    /// Count a load as failed after this long
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = timeout)]
    timeout: Duration,

    /// Trust the certificate authorities in this PEM file too
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,

    /// The browser's program [default: firefox-esr or firefox, on PATH]
    #[arg(long, value_name = "PATH")]
    firefox: Option<PathBuf>,
}

impl PageArguments {
    pub fn urls(&self) -> Result<Vec<Url>> {
        let listed = self.urls.as_deref().map(read_list).transpose()?;
        Ok(self.url.iter().cloned().chain(listed.unwrap_or_default()).collect())
    }

    pub fn rounds(&self, urls: &[Url]) -> Result<usize> {
        let rounds = urls.len().saturating_mul(self.repeat as usize);
        ensure!(rounds <= MOST_ROUNDS, "that is {rounds} loads, and the limit is {MOST_ROUNDS}");
        Ok(rounds)
    }

    pub fn method(&self, in_browser: bool) -> Result<Method> {
        let mut trust = Trust::default();
        self.ca_file.iter().try_for_each(|path| trust.add_file(path))?;
        let browser = self.firefox.clone().map(Ok).or_else(|| in_browser.then(Browser::find));
        let (timeout, linger) = (self.timeout, Duration::ZERO);
        Ok(Method { browser: browser.transpose()?, trust, timeout, linger })
    }
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number of seconds, up to 86400")
}

fn timeout(text: &str) -> Result<Duration, &'static str> {
    Some(seconds(text)?).filter(|time| time.as_millis() > 0).ok_or("no load is that quick")
}

const MOST_ROUNDS: usize = 10_000_000;
