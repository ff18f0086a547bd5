//! A frame header's bytes, as `docs/protocol.md` lays them out.

use super::frame::BODY_LEN;
use crate::shaper::{Command, Control, Header, PAYLOAD, Report, Standing, Violation};

pub const HEADER_LEN: usize = BODY_LEN - PAYLOAD;

pub fn encode(header: &Header) -> [u8; HEADER_LEN] {
    let mut flags = flag(header.end, END) | flag(header.abandoned, ABANDONED);
    let (kind, time, short_value, long_value) = match header.control {
        Control::None => (NONE, 0, 0, 0),
        Control::Command(Command::Open { interval }) => (OPEN, 0, interval as u32, 0),
        Control::Command(Command::Rate { at, interval }) => (RATE, at, interval as u32, 0),
        Control::Command(Command::Resume { at, interval }) => (RESUME, at, interval as u32, 0),
        Control::Command(Command::Stop { at, multiple, last_tick }) => {
            (STOP, at, multiple, last_tick)
        }
        Control::Report(report) => {
            flags |= flag(report.wake, WAKE)
                | flag(report.standing != Standing::Welcome, SPENT)
                | flag(report.standing == Standing::Refused, REFUSED);
            let counts = u64::from(report.late_commands) << 8 | u64::from(report.segment);
            (REPORT, report.clock, report.entered, counts)
        }
    };
    let mut bytes = [0; HEADER_LEN];
    bytes[0] = kind;
    bytes[1] = flags;
    bytes[2..4].copy_from_slice(&header.length.to_be_bytes());
    bytes[4..8].copy_from_slice(&header.consumed.to_be_bytes());
    bytes[8..16].copy_from_slice(&time.to_be_bytes());
    bytes[16..20].copy_from_slice(&short_value.to_be_bytes());
    bytes[20..28].copy_from_slice(&long_value.to_be_bytes());
    bytes
}

/// Unknown flags and unused fields are ignored, which leaves room for later versions.
pub fn decode(bytes: &[u8; HEADER_LEN]) -> Result<Header, Violation> {
    let flags = bytes[1];
    let length = u16::from_be_bytes(field(bytes, 2));
    let time = u64::from_be_bytes(field(bytes, 8));
    let short_value = u32::from_be_bytes(field(bytes, 16));
    let long_value = u64::from_be_bytes(field(bytes, 20));
    let control = match bytes[0] {
        _ if usize::from(length) > PAYLOAD => return Err(Violation::Malformed),
        NONE => Control::None,
        OPEN => Control::Command(Command::Open { interval: short_value.into() }),
        RATE => Control::Command(Command::Rate { at: time, interval: short_value.into() }),
        RESUME => Control::Command(Command::Resume { at: time, interval: short_value.into() }),
        STOP => Control::Command(Command::Stop {
            at: time,
            multiple: short_value,
            last_tick: long_value,
        }),
        REPORT => Control::Report(Report {
            segment: long_value as u8,
            clock: time,
            entered: short_value,
            late_commands: (long_value >> 8) as u16,
            wake: flags & WAKE != 0,
            standing: match flags & (SPENT | REFUSED) {
                0 => Standing::Welcome,
                SPENT => Standing::Spent,
                _ => Standing::Refused,
            },
        }),
        _ => return Err(Violation::Malformed),
    };
    Ok(Header {
        length,
        consumed: u32::from_be_bytes(field(bytes, 4)),
        end: flags & END != 0,
        abandoned: flags & ABANDONED != 0,
        control,
    })
}

fn flag(set: bool, bit: u8) -> u8 {
    if set { bit } else { 0 }
}

fn field<const N: usize>(bytes: &[u8; HEADER_LEN], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

const NONE: u8 = 0;
const OPEN: u8 = 1;
const RATE: u8 = 2;
const STOP: u8 = 3;
const RESUME: u8 = 4;
const REPORT: u8 = 5;

const END: u8 = 1;
const ABANDONED: u8 = 2;
const WAKE: u8 = 4;
const SPENT: u8 = 8;
const REFUSED: u8 = 16;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_specifications_example_holds() {
        let stop = Command::Stop { at: 2_400_000, multiple: 100, last_tick: 23_000_000 };
        let control = Control::Command(stop);
        let header = Header { length: 536, consumed: 1086, end: true, abandoned: false, control };
        let hex: String = encode(&header).iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(hex, "030102180000043e0000000000249f000000006400000000015ef3c000000000");
    }

    proptest! {
        #[test]
        fn whatever_decodes_round_trips(mut bytes: [u8; HEADER_LEN], kind in 0..7u8) {
            bytes[0] = kind;
            bytes[2] %= 3;
            if let Ok(header) = decode(&bytes) {
                prop_assert!(usize::from(header.length) <= PAYLOAD);
                prop_assert_eq!(decode(&encode(&header)), Ok(header));
            }
        }
    }
}
