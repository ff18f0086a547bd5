//! Times long downloads through real tor on a private loopback network, and a second stream that
//! is opened during each. Needs `tor` and `tor-gencert` on `PATH`.
//!
//!     cargo bench --bench download [-- PROFILE...]

#![allow(clippy::print_stdout)]

#[path = "../tests/support/tornet/mod.rs"]
mod tornet;

use std::thread;
use std::time::{Duration, Instant};

use tornet::{Client, Network, WebServer};

fn main() {
    let mut profiles: Vec<_> = std::env::args().skip(1).filter(|name| name != "--bench").collect();
    if profiles.is_empty() {
        profiles = ["adaptive", "budget", "budget-strong", "budget-light", "budget-fast"]
            .map(String::from)
            .into();
    }
    let network = Network::start();
    let bridge = network.bridge(&[]);
    thread::scope(|scope| {
        for (profile, size) in
            profiles.iter().flat_map(|name| [(name, 3_500_000), (name, 20_000_000)])
        {
            let (network, bridge) = (&network, &bridge);
            scope.spawn(move || {
                let client = network.client(bridge, profile, &["Log [app]info notice stdout"]);
                let (download, second) = download_with_a_second_stream(&client, size);
                let retries = client.tor.log().matches("Retrying on a new circuit").count();
                println!(
                    "{profile}: {:.1} MB in {download:.1} s; a second stream's 10 kB in {second:.1} s, \
                     with {retries} retries",
                    size as f64 / 1e6
                );
            });
        }
    });
}

/// The second stream opens before the ladder has stepped up, when the queue is slowest.
fn download_with_a_second_stream(client: &Client, size: usize) -> (f64, f64) {
    let fetch = |size: usize| {
        let server = WebServer::serve(vec![0; size]);
        let started = Instant::now();
        assert_eq!(client.fetch(&server).len(), size);
        started.elapsed().as_secs_f64()
    };
    thread::scope(|scope| {
        let second = scope.spawn(|| {
            thread::sleep(Duration::from_secs(15));
            fetch(10_000)
        });
        (fetch(size), second.join().expect("the second stream failed"))
    })
}
