//! A header's bytes in version 2, as `docs/protocol.md` lays them out.

use bytes::{Buf, BufMut};

use super::header_flags::{
    ABANDONED, END, NONE, OPEN, RATE, REPORT, RESUME, SLOW, STOP, WAKE, flags, phase, standing,
};
use crate::shaper::{
    Command, Control, Feedback, Framing, HEADER_LEN, Header, Report, SECOND, Violation,
};

pub fn encode(header: &Header, feedback: &Feedback) -> [u8; HEADER_LEN] {
    let mut bytes = [0; HEADER_LEN];
    let mut rest = &mut bytes[1..];
    rest.put_u8(flags(header));
    rest.put_u16(header.length);
    rest.put_u32(header.consumed);
    rest.put_u32(feedback.acknowledged);
    rest.put_u32(feedback.stamp);
    rest.put_u8(feedback.segment);
    let mut command = |kind, at, interval_or_multiple, last_second| {
        rest.put_uint(at, TIME_LEN);
        rest.put_uint(interval_or_multiple, 3);
        rest.put_u32(last_second as u32);
        rest.put_u16(feedback.stretch);
        kind
    };
    bytes[0] = match header.control {
        Control::None => command(NONE, 0, 0, 0),
        Control::Command(Command::Open { interval }) => command(OPEN, 0, interval, 0),
        Control::Command(Command::Rate { at, interval }) => command(RATE, at, interval, 0),
        Control::Command(Command::Resume { at, interval }) => command(RESUME, at, interval, 0),
        Control::Command(Command::Stop { at, multiple, last_tick }) => {
            command(STOP, at, multiple.into(), last_tick / SECOND)
        }
        Control::Report(report) => {
            rest.put_uint(report.clock, TIME_LEN);
            rest.put_uint(feedback.setback.into(), 3);
            rest.put_u32(report.entered);
            rest.put_u16(report.late_commands);
            REPORT
        }
    };
    bytes
}

/// Fields that a kind does not use are ignored.
pub fn decode(bytes: &[u8; HEADER_LEN], framing: Framing) -> Result<Header, Violation> {
    let mut rest = &bytes[..];
    let (kind, flags, length) = (rest.get_u8(), rest.get_u8(), rest.get_u16());
    let (consumed, acknowledged, stamp) = (rest.get_u32(), rest.get_u32(), rest.get_u32());
    let segment = rest.get_u8();
    let mut feedback = Feedback { acknowledged, stamp, segment, ..Feedback::default() };
    let at = rest.get_uint(TIME_LEN);
    let control = match kind {
        _ if usize::from(length) > framing.capacity() => return Err(Violation::Malformed),
        NONE => Control::None,
        OPEN => Control::Command(Command::Open { interval: rest.get_uint(3) }),
        RATE => Control::Command(Command::Rate { at, interval: rest.get_uint(3) }),
        RESUME => Control::Command(Command::Resume { at, interval: rest.get_uint(3) }),
        STOP => Control::Command(Command::Stop {
            at,
            multiple: rest.get_uint(3) as u32,
            last_tick: u64::from(rest.get_u32()) * SECOND,
        }),
        REPORT => {
            feedback.setback = rest.get_uint(3) as u32;
            (feedback.phase, feedback.is_slow) = (phase(flags), flags & SLOW != 0);
            Control::Report(Report {
                segment,
                clock: at,
                entered: rest.get_u32(),
                late_commands: rest.get_u16(),
                wake: flags & WAKE != 0,
                standing: standing(flags),
            })
        }
        _ => return Err(Violation::Malformed),
    };
    if kind != REPORT {
        feedback.stretch = (&bytes[HEADER_LEN - 2..]).get_u16();
    }
    let (end, abandoned) = (flags & END != 0, flags & ABANDONED != 0);
    Ok(Header { framing, length, consumed, end, abandoned, control, feedback: Some(feedback) })
}

const TIME_LEN: usize = 6;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn whatever_decodes_round_trips(mut bytes: [u8; HEADER_LEN], kind in 0..7u8, frames in 1..=120u8) {
            bytes[0] = kind;
            let framing = Framing::Record { frames };
            if let Ok(header) = decode(&bytes, framing) {
                prop_assert!(usize::from(header.length) <= usize::from(frames) * 543);
                prop_assert_eq!(decode(&encode(&header, &header.feedback.unwrap()), framing), Ok(header));
            }
        }
    }
}
