//! Lets `record` see a client's demand. That is browsing history, so the transport makes no observer.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use atamaraw_proto::shaper::Cell;

use super::connection::{Connection, Role};

/// A view of one client's link.
pub struct Observer(Weak<Connection>);

/// A link's latest page, so far.
pub struct Observation {
    pub number: u64,
    pub opened: Instant,
    pub demand: Vec<Cell>,
    pub switched_to: Option<usize>,
}

impl Observer {
    pub(super) fn new(connection: &Arc<Connection>) -> Self {
        if let Role::Client(client) = &mut connection.lock().role {
            client.keep_whole_demand();
        }
        Self(Arc::downgrade(connection))
    }

    /// `None` once the link has gone.
    pub fn look(&self) -> Option<Observation> {
        // Read first, so that a delay cannot put the opening after its own frame.
        let instant = Instant::now();
        let (client, now) = self.0.upgrade()?.update(|state, now| match &state.role {
            Role::Client(client) => Some((client.clone(), now)),
            Role::Bridge(_) => None,
        })?;
        Some(Observation {
            number: client.pages(),
            opened: instant.checked_sub(Duration::from_micros(now - client.page_opened_at()))?,
            demand: client.demand().cells(),
            switched_to: client.switched_to(),
        })
    }
}
