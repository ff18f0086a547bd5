//! The first two bytes of a header, its kind and its flags, which both versions share.

use crate::shaper::{Control, Header, Phase, Standing};

pub fn flags(header: &Header) -> u8 {
    let mut flags = flag(header.end, END) | flag(header.abandoned, ABANDONED);
    if let Control::Report(report) = header.control {
        flags |= flag(report.wake, WAKE)
            | flag(report.standing != Standing::Welcome, SPENT)
            | flag(report.standing == Standing::Refused, REFUSED);
    }
    if let Some(feedback) = header.feedback {
        flags |= flag(feedback.phase != Phase::Shaping, STOPPED)
            | flag(feedback.phase == Phase::Asleep, ASLEEP)
            | flag(feedback.is_slow, SLOW);
    }
    flags
}

pub fn standing(flags: u8) -> Standing {
    match flags & (SPENT | REFUSED) {
        0 => Standing::Welcome,
        SPENT => Standing::Spent,
        _ => Standing::Refused,
    }
}

pub fn phase(flags: u8) -> Phase {
    match flags & (STOPPED | ASLEEP) {
        0 => Phase::Shaping,
        STOPPED => Phase::Cooling,
        _ => Phase::Asleep,
    }
}

fn flag(set: bool, bit: u8) -> u8 {
    if set { bit } else { 0 }
}

pub const NONE: u8 = 0;
pub const OPEN: u8 = 1;
pub const RATE: u8 = 2;
pub const STOP: u8 = 3;
pub const RESUME: u8 = 4;
pub const REPORT: u8 = 5;

pub const END: u8 = 1;
pub const ABANDONED: u8 = 2;
pub const WAKE: u8 = 4;
const SPENT: u8 = 8;
const REFUSED: u8 = 16;
const STOPPED: u8 = 32;
const ASLEEP: u8 = 64;
pub const SLOW: u8 = 128;
