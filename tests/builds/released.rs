//! The released commit, 919cebf, at one end of a link.

use crate::{assert_carries, other, todays};

const PROFILES: [&str; 7] = [
    "adaptive",
    "budget",
    "budget-fast",
    "budget-light",
    "budget-strong",
    "tamaraw",
    "tamaraw-5-2-100",
];

#[test]
fn the_released_client_works_with_todays_bridge() {
    assert_carries(other, todays, &PROFILES);
}

#[test]
fn todays_client_works_with_the_released_bridge() {
    assert_carries(todays, other, &PROFILES);
}
