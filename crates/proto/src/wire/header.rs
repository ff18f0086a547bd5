//! A header's bytes, as `docs/protocol.md` lays them out.

use bytes::{Buf, BufMut};

use crate::shaper::{HEADER_LEN, Header, Order, StandingOrder, Violation};

/// Writes a header. An order or a standing order that is absent is written as zeros.
pub fn encode_header(header: &Header) -> [u8; HEADER_LEN] {
    let mut bytes = [0; HEADER_LEN];
    let mut rest = &mut bytes[..];
    rest.put_u8(
        (u8::from(header.end) * END)
            | (u8::from(header.abandoned) * ABANDONED)
            | (u8::from(header.asks_to_open) * OPEN)
            | (u8::from(header.spent) * SPENT)
            | (u8::from(header.window_full) * FULL),
    );
    rest.put_u8(header.openings);
    rest.put_u16(header.length);
    rest.put_u32(header.entered);
    rest.put_u32(header.consumed);
    rest.put_u32(header.acknowledged);
    rest.put_u32(header.read_at);
    rest.put_u16(header.ack_delay);
    rest.put_u32(header.time);
    rest.put_u32(header.reach);
    let Some(order) = header.order else { return bytes };
    rest.put_uint(order.interval, INTERVAL_LEN);
    let Some(standing) = order.standing else { return bytes };
    rest.put_u32(standing.tick as u32);
    rest.put_u16(standing.backlog);
    rest.put_uint(standing.interval, INTERVAL_LEN);
    rest.put_u16(standing.reach);
    bytes
}

/// Reads the header of a record of so many frames. Unknown flags are ignored.
pub fn decode_header(bytes: &[u8; HEADER_LEN], frames: u8) -> Result<Header, Violation> {
    let mut rest = &bytes[..];
    let flags = rest.get_u8();
    let header = Header {
        frames,
        end: flags & END != 0,
        abandoned: flags & ABANDONED != 0,
        asks_to_open: flags & OPEN != 0,
        spent: flags & SPENT != 0,
        window_full: flags & FULL != 0,
        openings: rest.get_u8(),
        length: rest.get_u16(),
        entered: rest.get_u32(),
        consumed: rest.get_u32(),
        acknowledged: rest.get_u32(),
        read_at: rest.get_u32(),
        ack_delay: rest.get_u16(),
        time: rest.get_u32(),
        reach: rest.get_u32(),
        order: decode_order(rest),
    };
    (usize::from(header.length) <= header.capacity()).then_some(header).ok_or(Violation::Malformed)
}

fn decode_order(mut rest: &[u8]) -> Option<Order> {
    let interval = rest.get_uint(INTERVAL_LEN);
    let standing = StandingOrder {
        tick: rest.get_u32().into(),
        backlog: rest.get_u16(),
        interval: rest.get_uint(INTERVAL_LEN),
        reach: rest.get_u16(),
    };
    (interval > 0).then_some(Order { interval, standing: (standing.tick > 0).then_some(standing) })
}

const END: u8 = 1;
const ABANDONED: u8 = 2;
const OPEN: u8 = 4;
const SPENT: u8 = 8;
const FULL: u8 = 16;
const INTERVAL_LEN: usize = 3;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn whatever_decodes_round_trips(bytes: [u8; HEADER_LEN], frames in 1..=120u8) {
            if let Ok(header) = decode_header(&bytes, frames) {
                prop_assert!(usize::from(header.length) <= usize::from(frames) * 543);
                prop_assert_eq!(decode_header(&encode_header(&header), frames), Ok(header));
            }
        }
    }
}
