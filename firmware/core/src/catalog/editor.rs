//! Adds to the catalog: this rover's own facts, and entries from peers and from the log.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use caravan_policy::groups::GroupId;
use serde::{Deserialize, Serialize};

use super::{Catalog, Entry, Fact, Head, Holding, TablesMut, rows};
use crate::{BootId, BundleId, Name, RoverId, ShardId, Slot, Stripe, StripeId, StripeState};

/// Keeps a `Deleted` entry to about a megabyte with the longest names.
pub(super) const DELETES_PER_ENTRY: usize = 256;
/// How often in one boot a rover claims a stripe's shards again. Its forgotten claims may come back
/// one at a time.
const MOST_RECLAIMS: u8 = 16;

/// The rover and boot in whose name an [`Editor`] writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Author {
    /// The rover.
    pub rover: RoverId,
    /// Its journal. A new one each boot means that a restored or cloned card never reuses a place.
    pub boot: BootId,
    /// How many times the rover has started.
    pub epoch: u32,
    /// What people call it.
    pub name: String,
    /// The group that it is in now.
    pub group: GroupId,
}

/// What a transaction did, for [`Event::Changed`](crate::Event::Changed).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Changes {
    /// The journals that grew.
    pub heads: Vec<Head>,
    /// This rover's new entries. They must be synced before the core hears of them.
    pub written: Vec<Entry>,
    /// The changed stripes in which this rover has, had or is to have a part.
    pub stripes: Vec<StripeState>,
    /// Shards that this rover no longer claims. The driver deletes them after the sync.
    pub released: Vec<ShardId>,
    /// Whether a pack has become worth repacking.
    pub untidy: bool,
    /// Whether a rover has been declared lost or drained, or has come back.
    pub roster_changed: bool,
}

/// One transaction on a catalog. After an error, the transaction must be dropped.
pub struct Editor<'a, T> {
    pub(super) tables: &'a mut T,
    pub(super) author: &'a Author,
    pub(super) stripes: BTreeMap<StripeId, StripeState>,
    pub(super) untidy: bool,
    pub(super) roster_changed: bool,
    heads: BTreeMap<BootId, u64>,
    written: Vec<Entry>,
    pub(super) released: Vec<ShardId>,
}

impl<'a, T: TablesMut> Editor<'a, T> {
    /// Starts editing.
    pub fn new(tables: &'a mut T, author: &'a Author) -> Self {
        let (stripes, untidy, roster_changed, heads, written, released) = Default::default();
        Self { tables, author, stripes, untidy, roster_changed, heads, written, released }
    }

    /// The catalog with the edits so far.
    pub fn catalog(&self) -> Catalog<'_, T> {
        Catalog(self.tables)
    }

    /// Records this rover's name if that has changed.
    ///
    /// Until it `holds` something, no distant rover needs its name. Leaving it out keeps a large
    /// fleet from sending every name to every rover.
    pub fn name_rover(&mut self, holds: bool) -> io::Result<()> {
        let Author { rover, epoch, ref name, .. } = *self.author;
        let is_news = rows::rover(rover).read(self.tables)?.map_or(holds, |row| row.name != *name);
        if is_news { self.record(Fact::Named { rover, epoch, name: name.clone() }) } else { Ok(()) }
    }

    /// Records a shard that is synced on this rover's disk.
    ///
    /// A stripe that is new here is recorded too, so that its files stay known even if its origin
    /// is lost before anyone has copied the origin's journal.
    pub fn hold(&mut self, stripe: &Stripe, slot: Slot) -> io::Result<()> {
        self.name_rover(true)?;
        if self.catalog().stripe(stripe.id)?.is_none() {
            self.record(Fact::Stripe(stripe.clone()))?;
        }
        let mut slots = self.own_slots(stripe.id)?;
        self.released.retain(|&shard| shard != ShardId { stripe: stripe.id, slot });
        if slots.insert(slot) {
            self.claim(stripe.id, slots)?;
        }
        self.clear_damage(ShardId { stripe: stripe.id, slot }).map(drop)
    }

    /// Gives up this rover's claim to some shards of a stripe.
    pub fn release(&mut self, stripe: StripeId, gone: &[Slot]) -> io::Result<()> {
        let (gone, kept): (BTreeSet<_>, _) =
            self.own_slots(stripe)?.into_iter().partition(|slot| gone.contains(slot));
        self.released.extend(gone.iter().map(|&slot| ShardId { stripe, slot }));
        if gone.is_empty() { Ok(()) } else { self.claim(stripe, kept) }
    }

    /// Records a whole copy that is synced here, in place of a shard that has failed its check.
    pub fn replace(&mut self, stripe: &Stripe, damaged: Slot) -> io::Result<()> {
        self.hold(stripe, Slot::WHOLE)?;
        if damaged == Slot::WHOLE { Ok(()) } else { self.release(stripe.id, &[damaged]) }
    }

    /// Deletes every version of these names that is known here. One written elsewhere meanwhile
    /// lives on: nobody has asked to delete it.
    pub fn delete(&mut self, names: &[Name]) -> io::Result<()> {
        let mut versions = Vec::new();
        for name in names {
            let row = rows::name(name.as_bytes()).read(self.tables)?.unwrap_or_default();
            let ids: BTreeSet<_> = (row.versions.into_iter())
                .flat_map(|version| version.file.replaces.into_iter().chain([version.id]))
                .collect();
            versions.extend(ids.into_iter().map(|id| (name.clone(), id)));
        }
        let mut batches = versions.chunks(DELETES_PER_ENTRY);
        batches.try_for_each(|batch| self.record(Fact::Deleted(batch.to_vec())))
    }

    /// Tells the fleet to drop the stripes of a put that will never finish.
    pub fn abandon(&mut self, bundle: BundleId) -> io::Result<()> {
        if self.catalog().is_finished(bundle)? {
            Ok(())
        } else {
            self.record(Fact::Abandoned(bundle))
        }
    }

    /// Declares a rover lost, or takes that back.
    pub fn forget(&mut self, rover: RoverId, lost: bool) -> io::Result<()> {
        let turn = rows::forgotten().read(self.tables)?.unwrap_or_default().next(rover, lost);
        turn.map_or(Ok(()), |turn| self.record(Fact::Forgotten { rover, turn }))
    }

    /// Indexes an entry that is already in the log, at `position`.
    ///
    /// If damage to the log has left a gap before the entry, its journal can't be passed on from
    /// here. The fact is then returned, for [`record`](Self::record) to publish again.
    pub fn reindex(&mut self, entry: Entry, position: u64) -> io::Result<Option<Fact>> {
        let next = self.next_in(entry.at.boot)?;
        if entry.covers(next.seq) {
            self.index(&entry, position)?;
        }
        Ok((entry.at.seq > next.seq).then_some(entry.fact))
    }

    /// Writes a fact to this boot's journal.
    pub fn record(&mut self, fact: Fact) -> io::Result<()> {
        let entry = Entry { at: self.next_in(self.author.boot)?, fact };
        self.learn(&entry)?;
        self.written.push(entry);
        Ok(())
    }

    /// Ends the edits. The caller commits the tables.
    pub fn finish(self) -> Changes {
        Changes {
            heads: self.heads.into_iter().map(|(boot, seq)| Head { boot, seq }).collect(),
            written: self.written,
            stripes: self.stripes.into_values().collect(),
            released: self.released,
            untidy: self.untidy,
            roster_changed: self.roster_changed,
        }
    }

    /// Takes entries from a peer.
    ///
    /// Some may be this rover's own, from boots that its card doesn't remember because it was
    /// restored from an image. What those say of its shards is then put right.
    pub(super) fn learn_all(&mut self, entries: &[Entry]) -> io::Result<()> {
        let mut on_card = BTreeMap::new();
        for entry in entries {
            if let Fact::Holds(stripe, holding) = &entry.fact
                && holding.rover == self.author.rover
                && !on_card.contains_key(stripe)
            {
                on_card.insert(*stripe, self.own_slots(*stripe)?);
            }
            self.learn_keeping_damaged(entry)?;
        }
        for (stripe, mut slots) in on_card {
            let claimed = self.own_slots(stripe)?;
            // Two running clones of one card would otherwise contradict each other for ever.
            let (boot, earlier) = (self.author.boot, rows::reclaimed(stripe).read(self.tables)?);
            let times = earlier.filter(|it| it.0 == boot).map_or(0, |it| it.1);
            if times == MOST_RECLAIMS {
                slots = &slots & &claimed;
            } else if !slots.is_subset(&claimed) {
                rows::reclaimed(stripe).write(self.tables, &(boot, times + 1))?;
            }
            if slots != claimed {
                self.claim(stripe, slots)?;
            }
        }
        Ok(())
    }

    /// Takes an entry if it stands for the next place in its journal.
    pub(super) fn learn(&mut self, entry: &Entry) -> io::Result<()> {
        let next = self.next_in(entry.at.boot)?;
        let position = if entry.at == next {
            self.tables.append(entry)?
        } else if entry.covers(next.seq) {
            self.tables.append(&Entry { at: next, fact: entry.fact.clone() })?
        } else {
            return Ok(());
        };
        self.index(entry, position)
    }

    fn index(&mut self, entry: &Entry, position: u64) -> io::Result<()> {
        let head = Head { seq: entry.last_seq(), ..entry.at };
        rows::position(head).write(self.tables, &position)?;
        rows::head(head.boot).write(self.tables, &head)?;
        self.heads.insert(head.boot, head.seq);
        self.apply(&entry.fact, position)
    }

    fn next_in(&self, boot: BootId) -> io::Result<Head> {
        let known = rows::head(boot).read(self.tables)?.map_or(0, |head| head.seq);
        Ok(Head { boot, seq: known + 1 })
    }

    pub(super) fn own_slots(&self, stripe: StripeId) -> io::Result<BTreeSet<Slot>> {
        let row = rows::stripe(stripe).read(self.tables)?;
        Ok(row.map(|row| row.slots_of(self.author.rover)).unwrap_or_default())
    }

    pub(super) fn claim(&mut self, stripe: StripeId, slots: BTreeSet<Slot>) -> io::Result<()> {
        let earlier = rows::stripe(stripe).read(self.tables)?.map(|row| row.holdings);
        let holding = self.next_holding(&earlier.unwrap_or_default(), slots)?;
        self.record(Fact::Holds(stripe, holding))
    }

    /// A holding of this rover's that outranks its `earlier` ones, even if its card has forgotten
    /// how often it had started.
    pub(super) fn next_holding(
        &self,
        earlier: &[Holding],
        slots: BTreeSet<Slot>,
    ) -> io::Result<Holding> {
        let Author { rover, boot, epoch, group, .. } = *self.author;
        let mut turn = (epoch, self.next_in(boot)?.seq);
        if let Some(old) = earlier.iter().find(|old| old.rover == rover && old.turn >= turn) {
            turn.0 = old.turn.0.saturating_add(1);
        }
        Ok(Holding { rover, turn, group, slots: Vec::from_iter(slots) })
    }
}
