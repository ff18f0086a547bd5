//! Loads a page through Tor, with one GET or in a browser, and times it.

mod browser;
mod fetch;
mod list;
mod method;
mod outcome;
mod trust;
mod url;

use anyhow::Result;

pub use self::browser::Browser;
use self::fetch::Fetcher;
pub use self::list::read_list;
pub use self::method::Method;
pub use self::outcome::Load;
pub use self::trust::Trust;
pub use self::url::Url;
use super::interrupt;
use super::route::Route;

/// Loads one page at a time.
pub enum Loader {
    Fetcher(Fetcher),
    Browser(Box<Browser>),
}

impl Loader {
    /// A browser if the method names one.
    pub fn new(method: &Method) -> Result<Self> {
        Ok(match &method.browser {
            None => Self::Fetcher(Fetcher::new(&method.trust, method.timeout)?),
            Some(program) => Self::Browser(Box::new(Browser::new(program, method)?)),
        })
    }

    /// Does all that should not count towards the next load. Call it before each.
    pub fn prepare(&mut self) -> Result<()> {
        match self {
            Self::Fetcher(_) => Ok(()),
            Self::Browser(browser) => browser.prepare(),
        }
    }

    /// A failed load is a result. An error means that the work cannot go on.
    pub fn load(&mut self, route: &Route, url: &Url) -> Result<Load> {
        let route = route.isolated();
        let load = match self {
            Self::Fetcher(fetcher) => {
                interrupt::block_on(async { Ok(fetcher.fetch(&route, url).await) })
            }
            Self::Browser(browser) => browser.visit(route, url),
        }?;
        if !load.ok {
            // Ctrl-C reaches tor and the browser too, and what it does to them is no result.
            interrupt::sleep(interrupt::PERIOD)?;
        }
        Ok(load)
    }
}
