//! What `study` and `compare` report with: one kind of table, one chart and one page.

mod chart;
mod exhibit;
mod page;
mod table;

pub use self::chart::Chart;
pub use self::exhibit::Exhibit;
pub use self::page::{HTML_FILE, Page, Section};
pub use self::table::Row;
