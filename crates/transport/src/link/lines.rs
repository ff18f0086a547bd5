//! The bridge lines that a bridge answers.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use atamaraw_proto::wire::Token;
use tokio::sync::watch;

use super::allowance::Allowance;
use super::months::Usage;

/// By their tokens. The original line has none.
pub type Lines = HashMap<Option<Token>, Arc<Line>>;

/// What the links of one bridge line share.
pub struct Line {
    pub allowance: Arc<Allowance>,
    /// Each link holds a clone.
    pub(super) links: Arc<()>,
    revoked: watch::Sender<bool>,
    has_linked: AtomicBool,
}

impl Line {
    pub fn new(usage: Usage) -> Arc<Self> {
        let allowance = Arc::new(Allowance::unlimited(usage));
        Arc::new(Self {
            allowance,
            links: Arc::default(),
            revoked: watch::Sender::new(false),
            has_linked: false.into(),
        })
    }

    /// Whether it has had a link in this run. Neither a time nor an address is kept.
    pub fn has_linked(&self) -> bool {
        self.has_linked.load(Relaxed)
    }

    pub(super) fn note_link(&self) {
        self.has_linked.store(true, Relaxed);
    }

    pub(super) fn set_revoked(&self, is_revoked: bool) {
        self.revoked.send_if_modified(|old| std::mem::replace(old, is_revoked) != is_revoked);
    }

    pub(super) async fn revoked(&self) {
        let _ = self.revoked.subscribe().wait_for(|&is_revoked| is_revoked).await;
    }
}
