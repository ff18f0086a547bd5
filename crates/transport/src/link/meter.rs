//! Running totals over all the links of one client or bridge.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// The difference of two readings of `data_bytes` can be one page's size. So nothing may publish
/// them, except coarsely and at times that do not depend on them.
#[derive(Debug, Default)]
pub struct Meter {
    pub sent: Flow,
    pub received: Flow,
    late_frames: AtomicU64,
}

/// Each has a cache line of its own, since each has its own thread.
#[derive(Debug, Default)]
#[repr(align(64))]
pub struct Flow {
    messages: AtomicU64,
    wire_bytes: AtomicU64,
    data_bytes: AtomicU64,
}

impl Meter {
    /// Records that left over 5 ms after their time.
    pub fn late_frames(&self) -> u64 {
        self.late_frames.load(Relaxed)
    }

    pub(super) fn count_late_frame(&self) {
        self.late_frames.fetch_add(1, Relaxed);
    }
}

impl Flow {
    /// The count of records.
    pub fn messages(&self) -> u64 {
        self.messages.load(Relaxed)
    }

    /// Without TCP's and IP's headers.
    pub fn wire_bytes(&self) -> u64 {
        self.wire_bytes.load(Relaxed)
    }

    /// What tor wrote.
    pub fn data_bytes(&self) -> u64 {
        self.data_bytes.load(Relaxed)
    }

    pub(super) fn count(&self, wire_bytes: usize, data_bytes: u64) {
        self.messages.fetch_add(1, Relaxed);
        self.wire_bytes.fetch_add(wire_bytes as u64, Relaxed);
        self.data_bytes.fetch_add(data_bytes, Relaxed);
    }
}
