//! Connects the spool to the rest of the agent.

use std::io;

use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;
use caravan_config::spool::Flags;
use caravan_core::catalog::Fact;
use caravan_core::{BundleId, Event};
use caravan_spool::{Fleet, Problems};
use caravan_store::Synced;
use tokio::runtime::Handle;
use tokio::signal::unix::{SignalKind, signal};

struct SpoolAgent {
    queries: Queries,
    writer: CatalogWriter,
    runtime: Handle,
}

pub fn start(queries: Queries, writer: CatalogWriter, flags: Flags) -> io::Result<Problems> {
    // The handler outlasts its stream.
    drop(signal(SignalKind::io())?);
    let store = queries.store.clone();
    let ours = SpoolAgent { queries, writer, runtime: Handle::current() };
    caravan_spool::start(flags, store, Box::new(ours))
}

impl caravan_spool::Agent for SpoolAgent {
    fn fleet(&self) -> io::Result<Fleet> {
        let (view, mut fleet) = (self.runtime.block_on(self.queries.fleet())?, Fleet::default());
        fleet.room = view.peers.iter().filter(|peer| peer.in_reach).map(|peer| peer.free).collect();
        (fleet.presence, fleet.up_to_date) = (view.presence, view.up_to_date);
        Ok(fleet)
    }

    fn catch_up(&self) {
        self.runtime.block_on(self.queries.caught_up());
    }

    fn begin_put(&self) {
        self.queries.driver.blocking_event(Event::PutBegan);
    }

    fn record(&self, fact: Fact) -> io::Result<()> {
        self.writer.record(fact).block()
    }

    fn hold(&self, stripe: Synced) -> io::Result<()> {
        self.writer.hold(stripe).block()
    }

    fn abandon(&self, bundle: BundleId) -> io::Result<()> {
        self.writer.edit(move |store| store.abandon(bundle)).block()
    }
}
