//! Other loads of a recorded page, as another day might bring them.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::pages::{Page, Request};

/// `count` loads of each page. The first is the page as it was recorded.
pub fn vary(pages: &[Page], count: u64, seed: u64) -> Vec<Page> {
    let varied = |(page, number): (&Page, u64)| {
        let mut chance = ChaCha8Rng::seed_from_u64(page.fingerprint() ^ seed);
        chance.set_stream(number);
        // Some pages hardly change from day to day, and some a lot.
        let strength = if number == 0 { 0.0 } else { chance.random() };
        let requests = (0..).zip(page.requests()).map(|(index, request)| {
            change(*request, page.children(index).is_empty(), strength, &mut chance)
        });
        let mut load = Page::new(&page.site, requests.collect());
        (load.folder, load.instance) = (page.folder.clone(), page.instance * count + number);
        load
    };
    pages.iter().flat_map(|page| (0..count).map(move |number| (page, number))).map(varied).collect()
}

fn change(request: Request, is_leaf: bool, strength: f64, chance: &mut ChaCha8Rng) -> Request {
    // Pictures and advertisements are replaced; what names other requests is only edited.
    let is_replaced = is_leaf && chance.random_bool(REPLACED * strength);
    let mut scale = |value: u64, spread: f64| {
        (value as f64 * (strength * chance.random_range(-spread..spread)).exp()).round() as u64
    };
    Request {
        received: scale(request.received, if is_replaced { NEW_SIZE } else { EDITED_SIZE }),
        sent: scale(request.sent, EDITED_SIZE),
        think: scale(request.think, TIME),
        delay: scale(request.delay, TIME),
        ..request
    }
}

/// The share of leaves, at full strength.
const REPLACED: f64 = 0.4;
/// Each is the natural logarithm of the largest factor of change, at full strength.
const NEW_SIZE: f64 = 1.5;
const EDITED_SIZE: f64 = 0.15;
const TIME: f64 = 1.5;

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::pages::synthetic;

    #[test]
    fn loads_differ_in_sizes_but_keep_the_pages_graph() {
        let page = synthetic::page(3, 0);
        let loads = vary(std::slice::from_ref(&page), 20, 1);
        assert_eq!(loads[0], page);
        assert_eq!(BTreeSet::from_iter(loads.iter().map(Page::fingerprint)).len(), 20);
        let graph =
            |page: &Page| Vec::from_iter(page.requests().iter().map(|r| (r.parent, r.origin)));
        for (instance, load) in (0..).zip(&loads) {
            assert_eq!((load.instance, graph(load)), (instance, graph(&page)));
        }
    }
}
