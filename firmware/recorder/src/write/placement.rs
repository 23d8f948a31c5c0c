//! Describes each choice of peers. A replay uses this too, to compare its choices with the log's.

use caravan_core::{Action, Note, Rated, StripeId};

use crate::format::{Candidate, Placement};

/// The placements among one step's `actions`, as the log records them.
pub fn placements(actions: &[Action]) -> impl Iterator<Item = Placement> {
    actions.iter().enumerate().filter_map(|(position, action)| {
        let Action::Note(Note::Placed(placement)) = action else { return None };
        let describe =
            |rated| candidate(rated, transfer(placement.stripe, rated, &actions[position..]));
        Some(Placement {
            bundle: placement.stripe.bundle.to_string(),
            stripe: placement.stripe.index,
            code: placement.code.to_string(),
            shard_bytes: placement.shard_len,
            candidates: placement.candidates.iter().map(describe).collect(),
        })
    })
}

/// The id of the transfer among `actions` that takes a candidate the shard that it was given.
fn transfer(stripe: StripeId, rated: &Rated, actions: &[Action]) -> Option<u64> {
    let wanted = (stripe, rated.slot?, rated.rover);
    actions.iter().find_map(|action| match action {
        Action::Copy(it) if (it.shard.stripe, it.shard.slot, it.to) == wanted => Some(it.id.0),
        _ => None,
    })
}

fn candidate(rated: &Rated, transfer: Option<u64>) -> Candidate {
    let (peer, forecast) = (rated.candidate, rated.candidate.forecast);
    Candidate {
        rover: rated.rover.to_string(),
        free_bytes: peer.free,
        battery: peer.battery,
        distance_metres: rated.distance.map(|distance| distance.0),
        horizon_seconds: rated.horizon.as_secs_f64(),
        forecast_mbps: forecast.bandwidth.mbps(),
        breaks_in_seconds: forecast.breaks_in.map(|span| span.as_secs_f64()),
        chance: forecast.chance,
        incumbent: peer.incumbent,
        group: format!("{:08x}", u32::from_be_bytes(peer.group.0)),
        group_holds: peer.group_holds.into(),
        group_weight: peer.group_weight,
        score: rated.score,
        shard: rated.slot.map(|slot| slot.to_string()),
        transfer,
    }
}
