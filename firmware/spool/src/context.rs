//! What the spool's two threads share.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use caravan_config::patterns::Patterns;
use caravan_store::{Layout, Store};

use crate::agent::Agent;
use crate::folder::SpoolDir;
use crate::ledger::Ledger;
use crate::problems::Problems;
use crate::removal::Remover;

pub struct Spool {
    pub agent: Box<dyn Agent>,
    pub store: Arc<Store>,
    pub problems: Problems,
    pub folder: SpoolDir,
    pub ledger: Ledger,
    pub patterns: Patterns,
    pub layout: Layout,
    pub remover: Remover,
    /// Holds one request at most, so that any number of them cost one sweep.
    pub sweep_requests: SyncSender<()>,
}

impl Spool {
    /// Says that the folder or the ledger has changed.
    pub fn request_sweep(&self) {
        self.sweep_requests.try_send(()).ok();
    }
}
