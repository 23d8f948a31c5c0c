//! Follows each file from its put, by what the cards really hold and not by what rovers believe.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::{BundleId, Holders, RoverId, Safety, StripeId};
use caravan_policy::groups::GroupId;
use caravan_policy::units::Time;
use rand::Rng;
use rand::seq::SliceRandom;

use crate::field::FieldWorld;
use crate::fleet::{Fleet, number};
use crate::statistics::mean;

/// How many disasters are drawn for each file's chance of outliving one.
const LOSS_SAMPLES: usize = 100;

pub(super) struct FileTracker {
    target: Safety,
    files: BTreeMap<BundleId, TrackedFile>,
    /// For each stripe that has become safe, how many groups its holders were in then.
    groups_when_safe: Vec<f64>,
}

struct TrackedFile {
    put_at: Time,
    stripes: Vec<StripeId>,
    unsafe_stripes: BTreeSet<StripeId>,
    safe_at: Option<Time>,
}

/// Who holds each stripe of each file.
pub(super) struct FinalHolders<'a> {
    fleet: &'a Fleet<FieldWorld>,
    files: Vec<Vec<Holders>>,
}

impl FileTracker {
    pub fn new(target: Safety) -> Self {
        Self { target, files: BTreeMap::new(), groups_when_safe: Vec::new() }
    }

    pub fn on_put(&mut self, put_at: Time, stripes: Vec<StripeId>) {
        let (bundle, unsafe_stripes) = (stripes[0].bundle, stripes.iter().copied().collect());
        let safe_at = (self.target <= Safety::surviving(0)).then_some(put_at);
        self.files.insert(bundle, TrackedFile { put_at, stripes, unsafe_stripes, safe_at });
    }

    /// A shard of `stripe` was acknowledged at `time`.
    pub fn on_stored(&mut self, time: Time, stripe: StripeId, fleet: &Fleet<FieldWorld>) {
        if let Some(file) = self.files.get_mut(&stripe.bundle)
            && file.unsafe_stripes.contains(&stripe)
            && let holders = fleet.holders(stripe)
            && holders.safety() >= self.target
        {
            self.groups_when_safe.push(count(&holders, |rover| group(fleet, rover)));
            file.unsafe_stripes.remove(&stripe);
            file.safe_at = file.safe_at.or(file.unsafe_stripes.is_empty().then_some(time));
        }
    }

    /// In rising order. A file that isn't safe counts with the time that it has waited so far.
    pub fn seconds_until_safe(&self, now: Time) -> Vec<f64> {
        let wait = |file: &TrackedFile| file.safe_at.unwrap_or(now) - file.put_at;
        let mut waits: Vec<_> = self.files.values().map(wait).collect();
        waits.sort();
        waits.into_iter().map(|wait| wait.as_secs_f64()).collect()
    }

    pub fn groups_when_safe(&self) -> f64 {
        mean(self.groups_when_safe.iter().copied())
    }

    pub fn never_safe(&self) -> f64 {
        mean(self.files.values().map(|file| f64::from(file.safe_at.is_none())))
    }

    /// The share of the files that a rover has heard of.
    pub fn known(&self, fleet: &Fleet<FieldWorld>) -> f64 {
        let knows = |rover, file: &TrackedFile| {
            let last = file.stripes[file.stripes.len() - 1];
            f64::from(fleet.catalog(rover).stripe(last).expect("memory doesn't fail").is_some())
        };
        mean(fleet.rovers().flat_map(|rover| self.files.values().map(move |it| knows(rover, it))))
    }

    pub fn layout<'a>(&self, fleet: &'a Fleet<FieldWorld>) -> FinalHolders<'a> {
        let holders =
            |file: &TrackedFile| file.stripes.iter().map(|&it| fleet.holders(it)).collect();
        FinalHolders { fleet, files: self.files.values().map(holders).collect() }
    }
}

impl FinalHolders<'_> {
    pub fn rovers_per_stripe(&self) -> f64 {
        mean(self.files.iter().flatten().map(|stripe| count(stripe, |rover| rover)))
    }

    pub fn groups_per_stripe(&self) -> f64 {
        let stripes = self.files.iter().flatten();
        mean(stripes.map(|stripe| count(stripe, |rover| group(self.fleet, rover))))
    }

    /// The share of files that can be read after losing a fifth of the fleet, drawn at random.
    pub fn survive_a_fifth(&self, rng: &mut impl Rng) -> f64 {
        let mut rovers = Vec::from_iter(self.fleet.rovers());
        let fifth = rovers.len().div_ceil(5);
        mean((0..LOSS_SAMPLES).map(|_| {
            let lost = BTreeSet::from_iter(rovers.partial_shuffle(rng, fifth).0.iter().copied());
            let is_lost = |rover| lost.contains(&number(rover));
            mean(self.files.iter().map(|file| survives(file, is_lost).into()))
        }))
    }

    /// The share of files that can be read after losing any one group, whichever it is.
    pub fn survive_a_group(&self) -> f64 {
        mean(self.files.iter().map(|file| {
            let holders = file.iter().flat_map(Holders::iter);
            let groups = BTreeSet::from_iter(holders.map(|(rover, _)| group(self.fleet, rover)));
            let without =
                |&lost: &GroupId| survives(file, |rover| group(self.fleet, rover) == lost);
            f64::from(!groups.is_empty() && groups.iter().all(without))
        }))
    }
}

/// How many different parties the holders belong to.
fn count<T: Ord>(holders: &Holders, party: impl Fn(RoverId) -> T) -> f64 {
    BTreeSet::from_iter(holders.iter().map(|(rover, _)| party(rover))).len() as f64
}

/// The group that the rover takes itself to be in. Those with flat batteries count as one.
fn group(fleet: &Fleet<FieldWorld>, rover: RoverId) -> GroupId {
    fleet.rover(number(rover)).map(|rover| rover.standing().group).unwrap_or_default()
}

fn survives(stripes: &[Holders], is_lost: impl Fn(RoverId) -> bool) -> bool {
    stripes.iter().all(|stripe| stripe.among(|rover| !is_lost(rover)).safety().is_readable())
}
