//! A rover's card, in memory. The catalog on it runs the production rules.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Bound;

use caravan_core::catalog::{
    Author, Changes, Editor, Entry, Fact, Reply, Request, Tables, TablesMut, Visitor,
};
use caravan_core::{BootId, ShardId, Slot, Stripe, StripeId};

use super::Bug;

/// The shards and the catalog of one rover.
pub struct SimCard {
    pub(crate) capacity: u64,
    pub(super) author: Author,
    shards: BTreeMap<ShardId, Stripe>,
    /// How much has arrived of shards that aren't complete.
    pub(super) partial: BTreeMap<ShardId, u64>,
    pub(super) damaged: BTreeSet<ShardId>,
    /// The last shard to arrive, while a planted bug leaves it unsynced.
    pub(super) unsynced: Option<ShardId>,
    used: u64,
    log: Vec<Entry>,
    /// How much of the log would outlast a power cut.
    synced: usize,
    index: BTreeMap<Box<[u8]>, Box<[u8]>>,
}

impl SimCard {
    /// A blank card that takes `capacity` bytes of shards, and whose entries `author` writes.
    pub fn new(author: Author, capacity: u64) -> Self {
        let (shards, partial, damaged, unsynced, index) = Default::default();
        Self {
            capacity,
            author,
            shards,
            partial,
            damaged,
            unsynced,
            used: 0,
            log: Vec::new(),
            synced: 0,
            index,
        }
    }

    /// The bytes of complete shards.
    pub fn used(&self) -> u64 {
        self.used
    }

    /// The shards that it has of a stripe.
    pub fn slots(&self, stripe: StripeId) -> impl Iterator<Item = Slot> {
        let from_first = self.shards.range(ShardId { stripe, slot: Slot::WHOLE }..);
        from_first.take_while(move |(shard, _)| shard.stripe == stripe).map(|(shard, _)| shard.slot)
    }

    /// Every shard that it has.
    pub fn shards(&self) -> impl Iterator<Item = ShardId> {
        self.shards.keys().copied()
    }

    /// Whether it has the shard, undamaged.
    pub fn is_sound(&self, shard: ShardId) -> bool {
        self.shards.contains_key(&shard) && !self.damaged.contains(&shard)
    }

    pub(super) fn any_label(&self, stripe: StripeId) -> Option<&Stripe> {
        self.label(ShardId { stripe, slot: self.slots(stripe).next()? })
    }

    pub(super) fn room(&self) -> u64 {
        self.capacity.saturating_sub(self.used + self.partial.values().sum::<u64>())
    }

    pub(super) fn label(&self, shard: ShardId) -> Option<&Stripe> {
        self.shards.get(&shard)
    }

    /// Rebuilds the index from the log, as an agent does that has lost its own.
    pub(super) fn mount(&mut self, boot: BootId) {
        (self.author.boot, self.author.epoch) = (boot, self.author.epoch + 1);
        self.index.clear();
        let log = self.log.clone();
        self.edit(|editor| {
            for (position, entry) in (0..).zip(log) {
                editor.reindex(entry, position)?;
            }
            editor.name_rover(false)
        });
    }

    pub(super) fn lose_power(&mut self, bug: Option<Bug>) {
        self.log.truncate(self.synced);
        self.damaged.extend(self.unsynced.take().filter(|shard| self.shards.contains_key(shard)));
        for entry in self.log.iter_mut().filter(|_| bug == Some(Bug::ForgetDelete)) {
            if let Fact::Deleted(versions) = &mut entry.fact {
                versions.clear();
            }
        }
    }

    pub(super) fn hold(&mut self, stripe: &Stripe, slot: Slot) -> Changes {
        self.store_shard(stripe, slot);
        self.edit(|editor| editor.hold(stripe, slot)).1
    }

    fn store_shard(&mut self, stripe: &Stripe, slot: Slot) {
        let shard = ShardId { stripe: stripe.id, slot };
        self.partial.remove(&shard);
        self.damaged.remove(&shard);
        if self.shards.insert(shard, stripe.clone()).is_none() {
            self.used += slot.len(stripe.len);
        }
    }

    pub(super) fn serve(&mut self, request: &Request) -> (Option<Reply>, Changes) {
        self.edit(|editor| editor.serve(request))
    }

    /// Changes the catalog, and frees the shards that this releases.
    pub fn edit<R>(
        &mut self,
        edit: impl FnOnce(&mut Editor<'_, Self>) -> io::Result<R>,
    ) -> (R, Changes) {
        let author = self.author.clone();
        let mut editor = Editor::new(self, &author);
        let result = edit(&mut editor).expect("memory doesn't fail");
        let changes = editor.finish();
        if !changes.written.is_empty() {
            self.synced = self.log.len();
        }
        for shard in &changes.released {
            self.damaged.remove(shard);
            self.used -= self.shards.remove(shard).map_or(0, |stripe| shard.slot.len(stripe.len));
        }
        (result, changes)
    }
}

impl Tables for SimCard {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.index.get(key).map(|value| value.to_vec()))
    }

    fn scan(&self, start: &[u8], visit: &mut Visitor<'_>) -> io::Result<()> {
        for (key, value) in self.index.range::<[u8], _>((Bound::Included(start), Bound::Unbounded))
        {
            if visit(key, value)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn entry(&self, position: u64) -> io::Result<Entry> {
        Ok(self.log[position as usize].clone())
    }
}

impl TablesMut for SimCard {
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.index.insert(key.into(), value.into());
        Ok(())
    }

    fn remove(&mut self, key: &[u8]) -> io::Result<()> {
        self.index.remove(key);
        Ok(())
    }

    fn append(&mut self, entry: &Entry) -> io::Result<u64> {
        self.log.push(entry.clone());
        Ok(self.log.len() as u64 - 1)
    }
}
