//! The Python code against its definitions.

use crate::loads::python;

#[test]
fn the_networks_losses_and_attribution_meet_their_definitions() {
    python(&["-m", "unittest", "checks.definitions"]);
}
