//! The hybrid code's second step: each shard gains copies inside its holder's group.
//!
//! The stripe's coordinator picks the rovers, so that no two shards go to the same one. The holders do
//! the sending, because links inside a group are the fast ones.

use caravan_policy::forecast::Ends;
use caravan_policy::select;

use crate::view::RoverView;
use crate::{Holders, RoverId, Slot, StripeState};

/// A copy that the holder of a shard should make.
pub(super) struct Extra {
    pub holder: RoverId,
    pub slot: Slot,
    pub to: RoverId,
}

pub(super) fn extras(view: RoverView<'_>, stripe: &StripeState, set: &Holders) -> Vec<Extra> {
    let mut free: Vec<_> = (view.neighbours.in_reach())
        .filter(|&(rover, peer)| {
            stripe.holders.slots_of(rover).next().is_none()
                && peer.avoided_until(view.now).is_none()
        })
        .collect();
    let mut extras = Vec::new();
    // Every shard gets its second copy before any gets a third.
    for copy in 2..=stripe.copies {
        for (holder, slot) in set.iter().filter(|&(_, slot)| slot != Slot::WHOLE) {
            let (Some(group), len) = (view.group_of(holder), slot.len(stripe.len)) else {
                continue;
            };
            let mates: Vec<_> = (0..free.len())
                .filter(|&at| free[at].1.standing().group == group && free[at].1.free() > len)
                .filter(|&at| copies(view, holder, free[at].0, len) >= f64::from(copy))
                .collect();
            let worth: Vec<_> = mates
                .iter()
                .map(|&at| (free[at].1.free(), free[at].1.battery().unwrap_or(1.0)))
                .collect();
            if let [best] = select::best(1, &select::published(view.settings.beta, &worth))[..] {
                extras.push(Extra { holder, slot, to: free.remove(mates[best]).0 });
            }
        }
    }
    extras
}

/// How many shards of `len` bytes the link between two mates carries within its horizon.
fn copies(view: RoverView<'_>, holder: RoverId, mate: RoverId, len: u64) -> f64 {
    let RoverView { now, links, .. } = view;
    let motion = |rover| match view.neighbours.get(rover) {
        Some(peer) => peer.motion(now),
        None => links.own_motion(now),
    };
    let ends = motion(holder).zip(motion(mate)).map(|(own, peer)| Ends { own, peer });
    // This rover has never used the link between two others, so it asks about an unused one.
    let link = if holder == view.me { mate } else { view.me };
    let (forecast, horizon) = links.forecast(view.settings, now, link, ends, len);
    let advised = view.group_of(holder).and_then(|group| view.groups.advice(now, group)?.within);
    horizon.as_secs_f64() * advised.unwrap_or(forecast.bandwidth).0 / len as f64
}
