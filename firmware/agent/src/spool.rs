//! Connects the spool to the rest of the agent.

use std::io;
use std::sync::Arc;

use caravan_config::spool::Flags;
use caravan_core::catalog::Fact;
use caravan_core::{BundleId, Event};
use caravan_spool::{Fleet, Problems};
use caravan_store::Synced;
use tokio::runtime::Handle;
use tokio::signal::unix::{SignalKind, signal};

use crate::Agent;
use crate::service::View;

struct SpoolAgent(Arc<Agent>, Handle);

pub fn start(agent: &Arc<Agent>, flags: Flags) -> io::Result<Problems> {
    // The handler outlasts its stream.
    drop(signal(SignalKind::io())?);
    let ours = SpoolAgent(agent.clone(), Handle::current());
    caravan_spool::start(flags, agent.store.clone(), Box::new(ours))
}

impl caravan_spool::Agent for SpoolAgent {
    fn fleet(&self) -> io::Result<Fleet> {
        let (view, mut fleet) = (self.1.block_on(View::now(&self.0))?, Fleet::default());
        fleet.room = view.peers.iter().filter(|peer| peer.in_reach).map(|peer| peer.free).collect();
        (fleet.lost, fleet.up_to_date) = (view.lost, view.up_to_date);
        Ok(fleet)
    }

    fn catch_up(&self) {
        self.1.block_on(View::caught_up(&self.0)).ok();
    }

    fn begin_put(&self) {
        self.0.driver.blocking_event(Event::PutBegan);
    }

    fn record(&self, fact: Fact) -> io::Result<()> {
        self.0.keeper.edit(|store| store.record(vec![fact])).block()
    }

    fn hold(&self, stripe: Synced) -> io::Result<()> {
        self.0.keeper.hold(stripe).block()
    }

    fn abandon(&self, bundle: BundleId) -> io::Result<()> {
        self.0.keeper.edit(move |store| store.abandon(bundle)).block()
    }
}
