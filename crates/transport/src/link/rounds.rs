//! The runtime for links. To wake for each message costs more than to read it, so a busy process
//! reads in rounds. How busy it is follows from the count of messages, which anyone can see.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;
use std::{io, thread};

use atamaraw_proto::shaper::{MILLISECOND, Micros, Records};
use tokio::runtime::{Builder, Runtime};

use super::crowding;
use super::pacer::clock;

/// One thread beside the pacer.
pub fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().on_thread_park(wait_for_round).build()
}

/// Counts a record that a bridge has sent or received.
pub fn count_record() {
    RECORDS.fetch_add(1, Relaxed);
}

fn wait_for_round() {
    let now = clock();
    if now >= PERIOD_ENDS.load(Relaxed) {
        let is_recent = now < PERIOD_ENDS.swap(now + PERIOD, Relaxed) + PERIOD;
        RECORDS_BEFORE.store(RECORDS.swap(0, Relaxed) * u32::from(is_recent), Relaxed);
    }
    let wait = if crowding::is_crowded() {
        crowding::ROUND - now % crowding::ROUND
    } else if RECORDS_BEFORE.load(Relaxed) > MANY_RECORDS {
        Records::GRID - (now + AHEAD_OF_GRID) % Records::GRID
    } else {
        return;
    };
    thread::sleep(Duration::from_micros(wait));
}

static RECORDS: AtomicU32 = AtomicU32::new(0);
static RECORDS_BEFORE: AtomicU32 = AtomicU32::new(0);
static PERIOD_ENDS: AtomicU64 = AtomicU64::new(0);

const PERIOD: Micros = 100 * MILLISECOND;
/// In a period: more than one link has.
const MANY_RECORDS: u32 = 25;
/// What is read then still makes the next slot, and the core is idle again when the pacer wakes.
const AHEAD_OF_GRID: Micros = 3 * MILLISECOND;
