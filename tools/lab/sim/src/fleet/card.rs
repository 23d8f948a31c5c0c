//! A rover's card, in memory. The catalog on it runs the production rules.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Bound;

use caravan_core::catalog::{
    Author, Catalog, Changes, Editor, Entry, Fact, Reply, Request, Tables, TablesMut, Visitor,
};
use caravan_core::{BootId, RoverId, ShardId, Slot, Stripe, StripeId};

use super::Bug;

/// The shards and the catalog of one rover.
#[derive(Clone)]
pub struct SimCard {
    pub(crate) capacity: u64,
    pub(super) author: Author,
    shards: BTreeMap<ShardId, Stripe>,
    /// How much has arrived of shards that aren't complete.
    pub(super) partial: BTreeMap<ShardId, u64>,
    pub(super) damaged: BTreeSet<ShardId>,
    /// The damaged shards that its rover has ever found, whatever it then did about them.
    pub(super) found_damaged: BTreeSet<ShardId>,
    /// If it is watched: the shards that have been deleted or found damaged since the last look.
    pub(crate) departures: Option<Vec<ShardId>>,
    /// Whether it has dropped off its rover, which can then neither read nor write it.
    pub(crate) is_gone: bool,
    pub(super) lost_rovers: BTreeSet<RoverId>,
    /// The last shard to arrive, while a planted bug leaves it unsynced.
    pub(super) unsynced: Option<ShardId>,
    used: u64,
    log: Vec<Entry>,
    /// How much of the log would outlast a power cut.
    synced: usize,
    /// Whether the index has entries that the log has lost.
    pub(super) is_index_stale: bool,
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
            found_damaged: BTreeSet::new(),
            departures: None,
            is_gone: false,
            lost_rovers: BTreeSet::new(),
            is_index_stale: false,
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
        !self.is_gone && self.shards.contains_key(&shard) && !self.damaged.contains(&shard)
    }

    /// Whether its rover has no reason to doubt a shard that it has.
    pub(crate) fn seems_sound(&self, shard: ShardId) -> bool {
        !self.is_gone && !self.found_damaged.contains(&shard)
    }

    /// The bytes of complete shards, and of those that are arriving.
    pub(crate) fn taken(&self) -> u64 {
        self.used + self.partial.values().sum::<u64>()
    }

    /// The catalog's entries, in the order in which it took them.
    pub(crate) fn log(&self) -> &[Entry] {
        &self.log
    }

    /// Compacts the log, if the fleet allows that.
    pub(super) fn compact(&mut self) {
        let (catalog, mut log) = (Catalog(&*self), Vec::new());
        if catalog.may_compact().expect("memory doesn't fail") {
            let keep = |entry| {
                log.push(entry);
                Ok(())
            };
            catalog.compact(self.author.rover, keep).expect("memory doesn't fail");
            self.log = log;
            self.sync();
            self.rebuild_index();
        }
    }

    fn rebuild_index(&mut self) {
        self.index.clear();
        let mut log = (0..).zip(self.log.clone());
        self.edit(|editor| log.try_for_each(|(at, entry)| editor.reindex(entry, at).map(drop)));
    }

    pub(super) fn any_label(&self, stripe: StripeId) -> Option<&Stripe> {
        self.label(ShardId { stripe, slot: self.slots(stripe).next()? })
    }

    pub(crate) fn room(&self) -> u64 {
        if self.is_gone { 0 } else { self.capacity.saturating_sub(self.taken()) }
    }

    pub(crate) fn label(&self, shard: ShardId) -> Option<&Stripe> {
        self.shards.get(&shard)
    }

    /// Begins a boot. A stale index is rebuilt from the log.
    pub(super) fn mount(&mut self, boot: BootId) {
        (self.author.boot, self.author.epoch) = (boot, self.author.epoch + 1);
        self.is_gone = false;
        if std::mem::take(&mut self.is_index_stale) {
            self.rebuild_index();
        }
        self.edit(|editor| editor.name_rover(false));
    }

    pub(super) fn sync(&mut self) {
        self.synced = self.log.len();
    }

    pub(super) fn lose_power(&mut self, bug: Option<Bug>) {
        self.is_index_stale |= self.synced < self.log.len() || bug == Some(Bug::ForgetDelete);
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
        self.found_damaged.remove(&shard);
        if self.shards.insert(shard, stripe.clone()).is_none() {
            self.used += slot.len(stripe.len);
        }
    }

    pub(super) fn serve(&mut self, request: &Request) -> (Option<Reply>, Changes) {
        if self.is_gone {
            return (request.failure(), Changes::default());
        }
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
            self.sync();
        }
        changes.released.iter().for_each(|&shard| self.delete_shard(shard));
        (result, changes)
    }

    pub(super) fn delete_shard(&mut self, shard: ShardId) {
        self.damaged.remove(&shard);
        self.found_damaged.remove(&shard);
        if let Some(stripe) = self.shards.remove(&shard) {
            self.used -= shard.slot.len(stripe.len);
            self.note_departure(shard);
        }
    }

    pub(super) fn note_departure(&mut self, shard: ShardId) {
        self.departures.iter_mut().for_each(|departures| departures.push(shard));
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
