//! The options that say what a file means, where it does not say so itself.

use clap::{Args, ValueEnum};

pub(super) const HEADING: &str = "Reading traces";

#[derive(Args, Clone, Debug, Default)]
#[command(about = None, long_about = None)]
pub struct Meaning {
    /// What each column of a text trace holds, whatever its header says, as in skip,time,direction
    #[arg(long, help_heading = HEADING, value_name = "LIST", value_delimiter = ',')]
    pub columns: Vec<Column>,

    /// The unit of the times, whatever a header says
    #[arg(long, help_heading = HEADING, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,

    /// The direction of outgoing cells, such as 0 or the client's address; -1 reverses all
    /// directions, and 1 confirms them
    #[arg(long, help_heading = HEADING, value_name = "VALUE", allow_negative_numbers = true)]
    pub outgoing: Option<String>,

    /// Where the site of each text trace or HAR file is named
    #[arg(long, help_heading = HEADING, value_name = "WHERE")]
    pub labels: Option<Labels>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Column {
    /// The time since any fixed moment
    Time,
    /// The time since the line before
    #[value(alias = "gaps")]
    Gap,
    /// 1 or -1, a signed size, or a word such as out or in
    Direction,
    /// Bytes; signed, unless there is a direction
    Size,
    /// A number of cells; signed, unless there is a direction
    Cells,
    /// 1 for data and 0 for padding
    Real,
    /// 1 for padding and 0 for data
    #[value(alias = "dummy")]
    Padding,
    /// Anything else
    #[value(aliases = ["-", "_", "ignore"])]
    Skip,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum TimeUnit {
    #[value(alias = "seconds")]
    S,
    #[value(alias = "milliseconds")]
    Ms,
    #[value(alias = "microseconds")]
    Us,
    #[value(alias = "nanoseconds")]
    Ns,
}

impl TimeUnit {
    /// How far the decimal point moves to give picoseconds.
    pub fn shift(self) -> i64 {
        12 - 3 * self as i64
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Labels {
    /// Each folder is a site
    #[value(alias = "folder")]
    Folders,
    /// Each folder of folders is a site, as in SITE/RUN/trace
    Parents,
    /// Only in the file's name: SITE-INSTANCE, or a number alone for an unmonitored page. In
    /// an array: every label is a site
    #[value(alias = "name")]
    Names,
    /// For HAR files: in the file's name, without the date or the number of a repeat
    Stems,
    /// Nowhere: every trace is an unmonitored page
    None,
}
