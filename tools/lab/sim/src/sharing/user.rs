//! What users do with a shared file, by the same steps as the agent.

use std::time::Duration;

use caravan_core::catalog::{Fact, File, Sharing};
use caravan_core::replicas::{self, Limits};
use caravan_core::{Event, Name, Scheme, StripeId};

use crate::fleet::{Fleet, SimPut, World};

const CHUNK: u64 = 1 << 20;

impl<W: World> Fleet<W> {
    /// Stores a shared file through a rover that is on, and returns its stripes.
    pub fn put_shared(
        &mut self,
        index: usize,
        name: &Name,
        size: u64,
        limits: Limits,
    ) -> Vec<StripeId> {
        let (code, scheme) = (limits.code(), Scheme::Replicate);
        let stripes =
            self.put(index, SimPut { name: name.clone(), size, code, chunk: CHUNK, scheme });
        // The card has yet to take the first stripe.
        let sharing = Sharing { name: name.clone(), most: limits.max() };
        self.edit(index, |editor| editor.record(Fact::Shared(stripes[0].bundle, sharing)));
        stripes
    }

    /// Reads a shared file through a rover that is on, and returns the version and the time taken.
    pub fn get_shared(&mut self, index: usize, name: &Name) -> Option<(File, Duration)> {
        let peers = self.rover(index)?.peers(self.clock(index));
        let in_reach = |rover| {
            rover == self.id(index) || peers.iter().any(|peer| peer.rover == rover && peer.in_reach)
        };
        self.catalog(index).shared(name).expect("memory doesn't fail")?;
        let file =
            self.catalog(index).version_at_hand(name, in_reach).expect("memory doesn't fail")?;
        self.handle(index, Event::Replicas(replicas::Event::Read(name.clone())));
        let takes = file.stripe_ids().map(|stripe| self.read(index, stripe)).sum::<Option<_>>()?;
        Some((file, takes))
    }
}
