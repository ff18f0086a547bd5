//! How the two ends of a steady link keep time, which follows from its round trip alone.

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::Micros;

/// The delays and clocks of a simulated link. Times count from the client's first record.
#[derive(Clone, Copy)]
pub struct Clocks {
    /// The delay from the client to the bridge.
    pub(super) outward: Micros,
    /// The delay from the bridge to the client.
    pub(super) back: Micros,
    /// When the plan's clock reads 0 at the bridge.
    pub(super) bridge: Micros,
    /// The same at the client.
    pub(super) client: Micros,
    /// The round trip as the client allows for it, by deciding that much sooner.
    pub(super) allowance: Micros,
}

impl Clocks {
    pub fn new(round_trip: Micros) -> Self {
        let (outward, back) = (round_trip / 2, round_trip.div_ceil(2));
        // Each end starts its clock on the grid, once it has heard from the other.
        let bridge = outward.next_multiple_of(Records::GRID);
        let client = (bridge + back).next_multiple_of(Records::GRID);
        let allowance = (round_trip + Records::GRID / 2) / Records::GRID * Records::GRID;
        Self { outward, back, bridge, client, allowance }
    }

    /// How much older than a decision, on the plan's clock, a record of the bridge's must be for the
    /// client to have read it.
    pub fn report_delay(self) -> Micros {
        // A record that leaves in the very instant of a decision comes after it.
        (self.bridge + self.back.max(1) + self.allowance).saturating_sub(self.client)
    }
}
