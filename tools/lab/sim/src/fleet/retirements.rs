//! Notes what each rover knew when it gave up an old version, for the fault simulation's checks.

use std::collections::BTreeMap;

use caravan_core::catalog::{Changes, Fact};
use caravan_core::{Presence, Safety, VersionId};

use super::{Fleet, World};

impl<W: World> Fleet<W> {
    /// Adds to [`Fleet::retired`] the versions that a rover has given up by these `changes`.
    pub(super) fn note_retirements(&mut self, index: usize, changes: &Changes) {
        for entry in &changes.written {
            if let Fact::Deleted(_) | Fact::Emptied { .. } = entry.fact {
                for (version, safety) in self.given_up(index, &entry.fact) {
                    let least = self.retired.entry(version).or_insert(safety);
                    *least = safety.min(*least);
                }
            }
        }
    }

    /// The versions that `fact` gives up, each with the best safety that the rover knows it to have.
    fn given_up(&self, index: usize, fact: &Fact) -> BTreeMap<VersionId, Safety> {
        let catalog = self.catalog(index);
        let mut declared = Presence::default();
        declared.lost = catalog.forgotten().expect("memory doesn't fail");
        let mut known = BTreeMap::<_, Safety>::new();
        for stripe in &self.written {
            let bundle = stripe.id.bundle;
            let is_given_up = |&version: &VersionId| match fact {
                Fact::Deleted(versions) => versions.iter().any(|&(_, deleted)| deleted == version),
                Fact::Emptied { old, .. } => *old == bundle,
                _ => false,
            };
            for version in stripe.versions().map(|(version, _)| version).filter(is_given_up) {
                let spread = catalog.assess(bundle, stripe.id.index + 1, &declared);
                let best = known.entry(version).or_default();
                *best = spread.expect("memory doesn't fail").certain.max(*best);
            }
        }
        known
    }
}
