//! What users do through a rover: put and delete.

use std::io;

use caravan_core::catalog::Editor;
use caravan_core::{
    Attributes, BundleId, Code, Event, FileVersion, Name, Scheme, Stripe, StripeId,
};
use rand::Rng;

use super::{CardJob, Fleet, SimCard, World};

/// A file to store. Only its size is simulated, not its contents.
#[derive(Clone, Debug)]
pub struct SimPut {
    /// What to store it as.
    pub name: Name,
    /// Its length.
    pub size: u64,
    /// The code to use when the fleet is large enough.
    pub code: Code,
    /// The size of each of that code's shards.
    pub chunk: u64,
    /// How the shards are laid over groups.
    pub scheme: Scheme,
}

impl<W: World> Fleet<W> {
    /// Stores a file through a rover that is on, and returns its stripes.
    pub fn put(&mut self, index: usize, put: SimPut) -> Vec<StripeId> {
        self.handle(index, Event::PutBegan);
        let (code, copies) = put.scheme.apply(put.code);
        let (bundle, stripe_len) =
            (BundleId(self.rng.random()), put.chunk * u64::from(code.data()));
        let count = put.size.div_ceil(stripe_len).max(1);
        let file = self.new_version(index, put.name, 0, put.size);
        let ids: Vec<_> = (0..count as u32).map(|index| StripeId { bundle, index }).collect();
        for &id in &ids {
            let len = stripe_len.min(put.size - u64::from(id.index) * stripe_len);
            let files = if ids.last() == Some(&id) { vec![file.clone()] } else { Vec::new() };
            let stripe = Stripe { id, len, origin: self.id(index), code, copies, files };
            self.queue_for_card(index, len, CardJob::Ingest(stripe));
        }
        ids
    }

    /// Stores small files of one size together, and returns their pack.
    pub fn put_pack(&mut self, index: usize, names: &[Name], size: u64) -> StripeId {
        let version =
            |(place, name): (u64, &Name)| self.new_version(index, name.clone(), place * size, size);
        let (files, len) = ((0..).zip(names).map(version).collect(), names.len() as u64 * size);
        let id = StripeId { bundle: BundleId(self.rng.random()), index: 0 };
        let stripe =
            Stripe { id, len, origin: self.id(index), code: Code::DEFAULT, copies: 1, files };
        self.queue_for_card(index, len, CardJob::Ingest(stripe));
        id
    }

    /// Lays a file of one stripe on these rovers, a shard each, as if it had been put long ago.
    pub fn plant(&mut self, holders: &[usize], name: Name, len: u64, code: Code) -> StripeId {
        let id = StripeId { bundle: BundleId(self.rng.random()), index: 0 };
        let files = vec![self.new_version(holders[0], name, 0, len)];
        let stripe = Stripe { id, len, origin: self.id(holders[0]), code, copies: 1, files };
        for (index, &holder) in (0..).zip(holders) {
            let changes = self.nodes[holder].card.hold(&stripe, code.slot(index));
            self.report(holder, changes);
        }
        self.written.push(stripe);
        id
    }

    /// Deletes a file through a rover that is on.
    pub fn delete(&mut self, index: usize, name: &Name) {
        self.edit(index, |editor| editor.delete(std::slice::from_ref(name)));
    }

    /// Changes the catalog of a rover that is on, as its agent does for an operator.
    pub fn edit<R>(
        &mut self,
        index: usize,
        edit: impl FnOnce(&mut Editor<'_, SimCard>) -> io::Result<R>,
    ) -> R {
        let (result, changes) = self.nodes[index].card.edit(edit);
        self.report(index, changes);
        result
    }

    /// Has a rover that is on say that it can take part in compaction, and compact its log if all can.
    pub(crate) fn compact(&mut self, index: usize) {
        if !self.is_old_release(index) {
            self.edit(index, |editor| editor.announce_release());
            self.nodes[index].card.compact();
        }
    }

    fn new_version(&mut self, index: usize, name: Name, offset: u64, size: u64) -> FileVersion {
        let (clock, replaces) = self.catalog(index).succession(&name).expect("memory doesn't fail");
        let (hash, attributes) = (self.rng.random(), Attributes::default());
        FileVersion { name, clock, replaces, offset, size, hash, attributes, moved: None }
    }
}
