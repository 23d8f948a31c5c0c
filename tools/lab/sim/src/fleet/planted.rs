//! Mistakes that the driver can make on purpose, and the steps of its work in which it makes them.

use caravan_core::catalog::{
    Catalog, Changes, Entry, Fact, Head, Holding, Reply, Request, SurveyPage, TablesMut,
};
use caravan_core::{Absent, BootId, Settings, ShardId, Slot, StripeId};
use rand::Rng;

use super::{Fleet, SimCard, World};

/// A mistake for the fault simulation to catch, which shows that its checks can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    /// A shard is acknowledged and claimed while a power cut would still lose it.
    AcknowledgeBeforeSync,
    /// Every request for a promise is answered with one, without asking the holder.
    DropBeforeConfirmed,
    /// A restart loses the deletes in the log.
    ForgetDelete,
}

/// More such mistakes. Each has the effect of a fault that the first release had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SafetyBug {
    /// A card that takes no more writes is still said to have room.
    FullCardShowsRoom,
    /// A rover whose card has gone tells nobody.
    CardGoneUnreported,
    /// A card gets a new identity when it is mounted again.
    RemountChangesIdentity,
    /// A rover can't repair without room on its own card.
    RepairNeedsOwnRoom,
    /// After a start, a rover waits only a tenth of the grace period for the others.
    ShortGraceAfterStart,
    /// A restart forgets which rovers are lost.
    RestartForgetsLost,
    /// Shards are written whether or not they fit.
    RepairIgnoresCapacity,
    /// Damage is known only to the rover that found it, and only until that restarts.
    DamageKeptInMemory,
    /// A restored card lets the claims of its forgotten boots stand.
    RestoredClaimsStand,
    /// A drop is recorded under the card's own count of boots, which an earlier claim may outrank.
    DropLosesToOldClaim,
    /// The spool counts shards that are known to be damaged.
    SpoolCountsDamaged,
    /// Only one fixed holder may repair a stripe, whatever it can reach.
    OnlyFirstHolderRepairs,
    /// Nothing records a stripe's layout before a repair narrows its code.
    NarrowedCodeStays,
}

impl SafetyBug {
    /// Every one of them.
    pub const ALL: &[Self] = &[
        Self::FullCardShowsRoom,
        Self::CardGoneUnreported,
        Self::RemountChangesIdentity,
        Self::RepairNeedsOwnRoom,
        Self::ShortGraceAfterStart,
        Self::RestartForgetsLost,
        Self::RepairIgnoresCapacity,
        Self::DamageKeptInMemory,
        Self::RestoredClaimsStand,
        Self::DropLosesToOldClaim,
        Self::SpoolCountsDamaged,
        Self::OnlyFirstHolderRepairs,
        Self::NarrowedCodeStays,
    ];
}

impl<W: World> Fleet<W> {
    pub(crate) fn has_bug(&self, bug: SafetyBug) -> bool {
        self.safety_bug == Some(bug)
    }

    pub(super) fn mount(&mut self, index: usize) {
        let changes_identity = self.has_bug(SafetyBug::RemountChangesIdentity);
        let card = &mut self.nodes[index].card;
        if changes_identity && card.is_gone {
            // The low bits hold its number.
            (card.author.rover.0, card.is_index_stale) = (card.author.rover.0 ^ 1 << 20, true);
        }
        card.mount(BootId(self.rng.random()));
    }

    pub(super) fn settings_at_start(&self, index: usize) -> Settings {
        let settings = self.nodes[index].setup.settings;
        let is_hasty = self.has_bug(SafetyBug::ShortGraceAfterStart);
        Settings { grace: settings.grace / if is_hasty { 10 } else { 1 }, ..settings }
    }

    pub(super) fn room_to_report(&self, index: usize) -> u64 {
        match self.card(index).room() {
            0 if self.has_bug(SafetyBug::FullCardShowsRoom) => u32::MAX.into(),
            _ => self.room_to_write(index),
        }
    }

    pub(super) fn room_to_write(&self, index: usize) -> u64 {
        let is_careless = self.has_bug(SafetyBug::RepairIgnoresCapacity);
        self.card(index).room().max(if is_careless { u32::MAX.into() } else { 0 })
    }

    pub(super) fn serve(&mut self, index: usize, request: &Request) -> (Option<Reply>, Changes) {
        let card = &mut self.nodes[index].card;
        match (self.safety_bug.filter(|_| !card.is_gone), request) {
            (Some(SafetyBug::RestoredClaimsStand), Request::Learn { entries, pulled }) => {
                (pulled.then_some(Reply::Learned), card.learn_unchecked(entries))
            }
            (Some(SafetyBug::DropLosesToOldClaim), Request::Drop(stripe, slots)) => {
                (Some(Reply::Dropped(*stripe)), card.drop_in_this_epoch(*stripe, slots))
            }
            (Some(SafetyBug::NarrowedCodeStays), Request::Drop(stripe, slots)) => {
                (Some(Reply::Dropped(*stripe)), card.edit(|it| it.release(*stripe, slots)).1)
            }
            (Some(SafetyBug::OnlyFirstHolderRepairs), Request::Survey { absent, .. }) => {
                let (mut reply, changes) = card.serve(request);
                if let Some(Reply::Survey(page)) = &mut reply {
                    card.keep_where_first(page, absent);
                }
                (reply, changes)
            }
            _ => card.serve(request),
        }
    }
}

impl SimCard {
    fn learn_unchecked(&mut self, entries: &[Entry]) -> Changes {
        let mut new = Vec::new();
        let mut heads = Catalog(&*self).heads().expect("memory doesn't fail");
        for entry in entries {
            let known = heads.iter().rfind(|head| head.boot == entry.at.boot);
            if entry.at.seq == known.map_or(0, |head| head.seq) + 1 {
                heads.push(entry.at);
                new.push((entry.clone(), self.append(entry).expect("memory doesn't fail")));
            }
        }
        let me = self.author.rover;
        let (_, changes) = self.edit(|editor| {
            new.into_iter().try_for_each(|(entry, at)| editor.reindex(entry, at).map(drop))?;
            editor.forget(me, false)
        });
        changes
    }

    fn drop_in_this_epoch(&mut self, stripe: StripeId, dropped: &[Slot]) -> Changes {
        dropped.iter().for_each(|&slot| self.delete_shard(ShardId { stripe, slot }));
        let (author, slots) = (self.author.clone(), self.slots(stripe).collect());
        let (_, changes) = self.edit(|editor| {
            let own = editor.catalog().heads()?.into_iter().find(|it| it.boot == author.boot);
            let turn = (author.epoch, own.map_or(0, |Head { seq, .. }| seq) + 1);
            let holding = Holding { rover: author.rover, turn, group: author.group, slots };
            editor.record(Fact::Holds(stripe, holding))
        });
        changes
    }

    fn keep_where_first(&self, page: &mut SurveyPage, absent: &Absent) {
        page.stripes.retain(|stripe| {
            stripe.groups.keys().find(|it| !absent.lost.contains(it)) == Some(&self.author.rover)
        });
    }
}
