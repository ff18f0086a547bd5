//! Shares a bridge's descriptors between links and callers who have yet to prove themselves.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    pub handshakes: usize,
    pub connections: usize,
    /// Those of one named line.
    pub line_connections: usize,
    /// For handshakes and connections together. A handshake takes one, and a connection two.
    pub descriptors: usize,
}

impl Capacity {
    /// The connections that leave descriptors for a few handshakes.
    pub fn usable_connections(&self) -> usize {
        self.connections.min((self.descriptors - self.descriptors / 8) / 2).max(1)
    }
}

impl Default for Capacity {
    fn default() -> Self {
        Self { handshakes: 1000, connections: 1000, line_connections: 16, descriptors: usize::MAX }
    }
}

#[derive(Clone)]
pub struct Admission(Arc<Mutex<Occupancy>>);

struct Occupancy {
    capacity: Capacity,
    connections: usize,
    /// The bytes a second that the connections may take together.
    promised_rate: u64,
    arrivals: u64,
    /// By order of arrival. Dropping a sender evicts its caller.
    waiting: BTreeMap<u64, (IpAddr, oneshot::Sender<()>)>,
    waiting_from: HashMap<IpAddr, usize>,
}

/// A place among the pending handshakes, until it is dropped.
pub struct HandshakePermit {
    admission: Admission,
    number: u64,
    eviction: oneshot::Receiver<()>,
}

/// A place among the connections, until it is dropped.
pub struct ConnectionPermit {
    admission: Admission,
    rate: u64,
}

impl Admission {
    pub fn new(capacity: Capacity) -> Self {
        let (waiting, waiting_from) = Default::default();
        let state = Occupancy {
            capacity,
            connections: 0,
            promised_rate: 0,
            arrivals: 0,
            waiting,
            waiting_from,
        };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Always succeeds, at the expense of an earlier caller: to refuse would let strangers who say
    /// nothing lock clients out.
    pub fn arrive(&self, from: IpAddr) -> HandshakePermit {
        let (evict, eviction) = oneshot::channel();
        let (mut state, source) = (self.lock(), source(from));
        let number = state.arrivals;
        state.arrivals += 1;
        state.waiting.insert(number, (source, evict));
        *state.waiting_from.entry(source).or_default() += 1;
        state.make_room();
        HandshakePermit { admission: self.clone(), number, eviction }
    }

    /// `grant` is told the rate that has been promised so far, and returns this connection's.
    pub fn permit(&self, grant: impl FnOnce(u64) -> Option<u64>) -> Option<ConnectionPermit> {
        let mut state = self.lock();
        let has_room = state.connections < state.capacity.usable_connections();
        let rate = has_room.then_some(state.promised_rate).and_then(grant)?;
        state.connections += 1;
        state.promised_rate += rate;
        state.make_room();
        Some(ConnectionPermit { admission: self.clone(), rate })
    }

    /// Connections beyond a smaller capacity stay.
    pub fn set_capacity(&self, capacity: Capacity) {
        self.lock().capacity = capacity;
    }

    pub fn connections(&self) -> usize {
        self.lock().connections
    }

    fn lock(&self) -> MutexGuard<'_, Occupancy> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Occupancy {
    /// Evicts the oldest callers of whichever source has the most.
    fn make_room(&mut self) {
        let free = self.capacity.descriptors.saturating_sub(2 * self.connections);
        while self.waiting.len() > self.capacity.handshakes.min(free).max(1) {
            let most = self.waiting_from.values().max();
            let is_crowding = |source| self.waiting_from.get(source) == most;
            match self.waiting.iter().find(|(_, (source, _))| is_crowding(source)) {
                Some((&number, _)) => self.leave(number),
                None => return,
            }
        }
    }

    fn leave(&mut self, number: u64) {
        let Some((source, _)) = self.waiting.remove(&number) else { return };
        match self.waiting_from.get_mut(&source) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.waiting_from.remove(&source)),
        }
    }
}

impl HandshakePermit {
    pub async fn evicted(&mut self) {
        let _ = (&mut self.eviction).await;
    }
}

impl Drop for HandshakePermit {
    fn drop(&mut self) {
        self.admission.lock().leave(self.number);
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let mut state = self.admission.lock();
        state.connections -= 1;
        state.promised_rate -= self.rate;
    }
}

/// One subscriber may have a whole IPv6 /48.
fn source(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 80 << 80).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot::error::TryRecvError;

    use super::*;

    fn evicted(waiting: &mut [HandshakePermit]) -> Vec<bool> {
        let closed =
            |permit: &mut HandshakePermit| permit.eviction.try_recv() == Err(TryRecvError::Closed);
        waiting.iter_mut().map(closed).collect()
    }

    #[test]
    fn a_crowd_from_one_network_evicts_its_own_oldest() {
        let admission = Admission::new(Capacity { handshakes: 3, ..Capacity::default() });
        let callers = ["192.0.2.1", "2001:db8::1", "2001:db8:0:1::2", "2001:db8::3", "2001:db8::4"];
        let mut waiting = callers.map(|address| admission.arrive(address.parse().unwrap()));
        assert_eq!(evicted(&mut waiting), [false, true, true, false, false]);
        drop(waiting);
        assert!(admission.lock().waiting_from.is_empty());
    }

    #[test]
    fn connections_take_descriptors_from_strangers_and_leave_some() {
        let admission = Admission::new(Capacity { descriptors: 16, ..Capacity::default() });
        let mut waiting = [[192, 0, 2, 1]; 16].map(|address| admission.arrive(address.into()));
        let permits: Vec<_> = std::iter::from_fn(|| admission.permit(|_| Some(1))).collect();
        assert_eq!(permits.len(), 7);
        assert_eq!(evicted(&mut waiting).iter().filter(|&&gone| !gone).count(), 2);
        drop(permits);
        assert!(admission.permit(|promised| (promised == 0).then_some(1)).is_some());
    }
}
