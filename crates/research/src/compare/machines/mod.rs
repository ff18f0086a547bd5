//! Maybenot's machines on a simulated link.
//!
//! The `maybenot` crate makes every decision. Its own simulator can only replay a trace, so this
//! module carries out the decisions on a link whose traffic may be a closed loop.

mod clock;
mod end;
mod file;
#[cfg(test)]
mod tests;
mod tunnel;

use maybenot::Machine;

pub use self::file::MachineFile;
pub use self::tunnel::Tunnel;

/// What the client and the bridge run for one page, in that order.
pub type Machines = [Side; 2];

/// The machines of one end, and the limits that they share.
#[derive(Clone, Default)]
pub struct Side {
    pub machines: Vec<Machine>,
    /// The most of the packets sent that are padding, or 0 for no limit.
    pub max_padding_share: f64,
    /// The most of the time that is blocked, or 0 for no limit.
    pub max_blocking_share: f64,
}

impl Side {
    pub fn unlimited(machines: Vec<Machine>) -> Self {
        Self { machines, ..Self::default() }
    }
}
