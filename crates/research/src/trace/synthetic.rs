//! Generated page loads, for the demo, tests and benchmarks. They come from no real site.

use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Trace;

/// `loads` loads of each of `sites` sites, in the readers' order.
pub fn data_set(sites: u64, loads: u64, seed: u64) -> Vec<Trace> {
    let site = |site| (0..loads).map(move |instance| load(site, instance, seed));
    (0..sites).flat_map(site).collect()
}

/// A page is a few rounds of requests and replies. Each site has two variants of its page, and
/// each load of one varies in size and pace.
pub fn load(site: u64, instance: u64, seed: u64) -> Trace {
    let generator = |stream: u64| {
        let mut generator = ChaCha8Rng::seed_from_u64(seed ^ site << 20);
        generator.set_stream(stream);
        generator
    };
    let (mut page, mut chance) = (generator(instance % 2), generator(2 + instance));
    let weight = generator(u64::MAX).random_range(20.0..220.0);
    let mut vary = |value: f64| value * chance.random_range(0.9..1.1);

    let mut cells = Vec::new();
    let mut now = 0.0;
    let mut burst = |now: &mut f64, count: f64, gap: f64, direction| {
        for _ in 0..count.ceil() as usize {
            cells.push(Cell::new((*now * MILLISECOND as f64) as Micros, direction));
            *now += gap;
        }
    };
    for _ in 0..page.random_range(5..12) {
        burst(&mut now, vary(page.random_range(1.0..14.0)), 2.0, Direction::Up);
        now += vary(page.random_range(150.0..450.0));
        let size = vary(weight * page.random_range(0.1..2.0));
        burst(&mut now, size, vary(page.random_range(1.0..5.0)), Direction::Down);
        now += vary(page.random_range(20.0..500.0));
    }
    Trace { name: format!("{site}-{instance}"), site: Some(site), instance, part: None, cells }
}
