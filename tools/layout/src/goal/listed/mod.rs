//! A layout of the operator's own: a table of which rovers are to hold which files.

mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::Context;
use caravan_cli::output::{self, size};
use caravan_core::{BundleId, Holders, Name, RoverId, Safety, StripeId, StripeState};

pub use self::table::write;
use super::builder::{codes, may_move, open_slots};
use super::obstacle::survive_only;
use super::{MoveBuilder, Obstacle};
use crate::snapshot::Snapshot;

type ListedRovers = BTreeSet<RoverId>;

/// Every stored file, with its bundle.
type StoredFiles = BTreeMap<Name, BundleId>;

/// Why the fleet can't have the layout in a table.
#[derive(Debug, thiserror::Error)]
enum ListedError {
    #[error(
        "{0} and {1} are small files that share their shards, so list the same rovers for both, \
         or only one of the two"
    )]
    SamePack(Name, Name),
    #[error("{name} can't go to {rover}, which {why}")]
    Closed { name: Name, rover: String, why: &'static str },
    #[error(
        "on {rovers}, {name} would {}; list more rovers, or plan with --allow-less-safe",
        survive_only(*.safety)
    )]
    LessSafe { name: Name, rovers: String, safety: Safety },
    #[error("the layout doesn't fit on {0}, which would need {more} more", more = size(*.1))]
    Full(String, u64),
}

/// Fills in the moves that lead to the layout in the table at `path`.
pub fn add_moves(
    builder: &mut MoveBuilder<'_>,
    path: &Path,
    files: &StoredFiles,
) -> anyhow::Result<()> {
    let listed = table::read(path, builder.fleet, files)?;
    add_listed_moves(builder, &listed, files).with_context(|| output::path(path).to_string())
}

fn add_listed_moves(
    builder: &mut MoveBuilder<'_>,
    listed: &BTreeMap<String, ListedRovers>,
    files: &StoredFiles,
) -> Result<(), ListedError> {
    let fleet = builder.fleet;
    for (bundle, (name, rovers)) in by_bundle(listed, files)? {
        let before = holding(fleet, bundle);
        if *rovers == before {
            // Otherwise balancing could move it off them.
            let settled = stripes(fleet, bundle).filter(|stripe| may_move(stripe));
            settled.for_each(|stripe| builder.insert(stripe, stripe.holders.clone(), true));
            continue;
        }
        for &rover in rovers.difference(&before) {
            if let Some(why) = fleet.why_closed(rover) {
                return Err(ListedError::Closed {
                    name: name.clone(),
                    rover: fleet.name(rover),
                    why,
                });
            }
        }
        for stripe in stripes(fleet, bundle) {
            let to = spread(stripe, rovers);
            match builder.check_reach(stripe).and_then(|()| builder.check_safety(stripe, &to)) {
                Ok(()) => builder.insert(stripe, to, true),
                Err(Obstacle::LessSafe(safety)) => {
                    let rovers = fleet.list(rovers.iter().copied());
                    return Err(ListedError::LessSafe { name: name.clone(), rovers, safety });
                }
                Err(obstacle) => builder.hold_up(stripe, obstacle),
            }
        }
    }
    match fleet.present.keys().find(|&&rover| builder.room(rover) < 0) {
        Some(&full) => Err(ListedError::Full(fleet.name(full), builder.room(full).unsigned_abs())),
        None => Ok(()),
    }
}

/// The rovers of each bundle, from a file's own rows or else its nearest folder's, with that file.
fn by_bundle<'a>(
    listed: &'a BTreeMap<String, ListedRovers>,
    files: &'a StoredFiles,
) -> Result<BTreeMap<BundleId, (&'a Name, &'a ListedRovers)>, ListedError> {
    let mut bundles = BTreeMap::new();
    for (name, &bundle) in files {
        let printed = name.to_string();
        let mut folders = printed.rmatch_indices('/').map(|(end, _)| &printed[..end]);
        let rows = listed.get(&printed).or_else(|| folders.find_map(|folder| listed.get(folder)));
        let Some(rovers) = rows else { continue };
        let (first, theirs) = *bundles.entry(bundle).or_insert((name, rovers));
        if theirs != rovers {
            return Err(ListedError::SamePack(first.clone(), name.clone()));
        }
    }
    Ok(bundles)
}

/// One shard on each of `rovers`, of the widest code that they allow. Those that have one keep it,
/// and any beyond a full set get second copies.
fn spread(stripe: &StripeState, rovers: &ListedRovers) -> Holders {
    let code = codes(stripe).find(|code| code.rovers() <= rovers.len() || code.data() == 1);
    let code = code.unwrap_or(stripe.code);
    let held = stripe.holders.among(|rover| rovers.contains(&rover));
    let mut to = held.set_of(code, stripe.origin);
    let mut open = open_slots(code, &to).into_iter();
    let mut spare = (0..code.data() + code.parity()).map(|index| code.slot(index)).cycle();
    for &rover in rovers {
        let own = held.slots_of(rover).find(|slot| slot.data() == code.data());
        if to.slots_of(rover).next().is_none()
            && let Some(slot) = open.next().or(own).or_else(|| spare.next())
        {
            to.insert(rover, slot);
        }
    }
    to
}

fn stripes(fleet: &Snapshot, bundle: BundleId) -> impl Iterator<Item = &StripeState> {
    let [first, last] = [0, u32::MAX].map(|index| StripeId { bundle, index });
    fleet.stripes.range(first..=last).map(|(_, stripe)| stripe)
}

fn holding(fleet: &Snapshot, bundle: BundleId) -> ListedRovers {
    stripes(fleet, bundle).flat_map(|it| it.holders.iter()).map(|(rover, _)| rover).collect()
}
