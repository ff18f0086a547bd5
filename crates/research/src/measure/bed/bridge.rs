//! A bridge of the test bed, with the line that leads to it and the one that leads on.

use std::env;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use atamaraw_transport::pt::socks::{self, Reply};
use tokio::net::TcpStream;

use super::conditions::Conditions;
use crate::measure::access::Access;
use crate::measure::tasks::{Task, listen};
use crate::measure::tor::{self, Network};
use crate::measure::wiring::{Line, Relay, SharedLine, blocking, splice};
use crate::pages::{CELL_BYTES, Circuit};

/// Dropping it ends its tor.
pub struct Bridge {
    _running: (Relay, tor::Bridge, Task),
}

impl Bridge {
    pub fn start(network: &Network, conditions: &Conditions) -> Result<(Self, Access)> {
        // Between the bridge and the other relays, where tor's congestion control feels it.
        let onward = SharedLine::from(line_of(Circuit::TYPICAL));
        let (listener, line) = (listen()?, onward.clone());
        let address = listener.local_addr()?;
        let proxy = Task::serve(listener, move |bridge| pass_on(bridge, line.clone()))?;
        let options = ["ServerTransportOptions atamaraw allow-unshaped=1"];
        let tor = match conditions.pages.len() {
            0 => network.bridge(&env::current_exe()?, &options)?,
            _ => network.bridge_behind(address, &env::current_exe()?, &options)?,
        };

        let link = SharedLine::from(conditions.link);
        let relay = Relay::start(listen()?, tor.address, link.clone())?;
        let conditions = conditions.clone();
        let before_load = move |place: usize, pass: usize| {
            if let Some(page) = conditions.pages.get(place) {
                onward.set(line_of(Circuit::for_load(page, pass as u64, 0)));
            }
            let dip = conditions.dip.map(|dip| {
                let from = Instant::now() + dip.after;
                (from, from + dip.length, dip.bytes_per_second)
            });
            link.set(Line { dip, ..conditions.link });
        };
        let access = Access {
            bridge: tor.lines.at(relay.address).parse()?,
            directory: network.directory.clone(),
            before_load: Some(Arc::new(before_load)),
        };
        Ok((Self { _running: (relay, tor, proxy) }, access))
    }
}

fn line_of(circuit: Circuit) -> Line {
    let bytes_per_second = Some([(circuit.rate * CELL_BYTES) as f64; 2]);
    Line { bytes_per_second, ..Line::delay(Duration::from_micros(circuit.round_trip)) }
}

/// Every relay of a private network is on loopback.
async fn pass_on(mut bridge: TcpStream, line: SharedLine) -> Result<()> {
    let port = socks::read_connect(&mut bridge).await?.0.port();
    let relay = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await;
    socks::reply(&mut bridge, Reply::for_outcome(relay.is_ok())).await?;
    splice(blocking(bridge)?, blocking(relay?)?, line, |_, _| {})
}
