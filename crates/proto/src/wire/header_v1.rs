//! A header's bytes in version 1, as `docs/protocol.md` lays them out.

use super::header_flags::{
    ABANDONED, END, NONE, OPEN, RATE, REPORT, RESUME, STOP, WAKE, flags, standing,
};
use crate::shaper::{Command, Control, Framing, HEADER_LEN, Header, PAYLOAD, Report, Violation};

pub fn encode(header: &Header) -> [u8; HEADER_LEN] {
    let (kind, time, short_value, long_value) = match header.control {
        Control::None => (NONE, 0, 0, 0),
        Control::Command(Command::Open { interval }) => (OPEN, 0, interval as u32, 0),
        Control::Command(Command::Rate { at, interval }) => (RATE, at, interval as u32, 0),
        Control::Command(Command::Resume { at, interval }) => (RESUME, at, interval as u32, 0),
        Control::Command(Command::Stop { at, multiple, last_tick }) => {
            (STOP, at, multiple, last_tick)
        }
        Control::Report(report) => {
            let counts = u64::from(report.late_commands) << 8 | u64::from(report.segment);
            (REPORT, report.clock, report.entered, counts)
        }
    };
    let mut bytes = [0; HEADER_LEN];
    bytes[0] = kind;
    bytes[1] = flags(header);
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
            standing: standing(flags),
        }),
        _ => return Err(Violation::Malformed),
    };
    Ok(Header {
        framing: Framing::Frame,
        feedback: None,
        length,
        consumed: u32::from_be_bytes(field(bytes, 4)),
        end: flags & END != 0,
        abandoned: flags & ABANDONED != 0,
        control,
    })
}

fn field<const N: usize>(bytes: &[u8; HEADER_LEN], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_specifications_example_holds() {
        let stop = Command::Stop { at: 2_400_000, multiple: 100, last_tick: 23_000_000 };
        let control = Control::Command(stop);
        let header = Header { length: 536, consumed: 1086, end: true, control, ..Header::PADDING };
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
