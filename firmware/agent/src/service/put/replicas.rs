//! Whether a put of a shared file has reached its replicas.

use std::io;

use caravan_core::{BundleId, RoverId};

use crate::queries::Queries;
use caravan_protocol::api::Wait;

/// Whether the replicas that `wait` asks for have the version with this `clock`, or a later one.
pub async fn is_done(
    queries: &Queries,
    bundle: BundleId,
    clock: u64,
    wait: Wait,
) -> io::Result<bool> {
    let lacking = queries.look_up(move |catalog| {
        let name = catalog.sharing(bundle)?.map(|sharing| sharing.name);
        let Some(mut file) = name.map_or(Ok(None), |name| catalog.shared(&name))? else {
            return Ok(None);
        };
        // It may have been deleted and put anew, which starts its clock again.
        let (copies, clock) = (catalog.copies(&file.name)?, clock.min(file.clock));
        file.replicas.retain(|it| copies.get(it).is_none_or(|copy| copy.version.clock < clock));
        Ok(Some(file).filter(|file| !file.replicas.is_empty()))
    });
    let Some(file) = lacking.await? else { return Ok(true) };
    if wait == Wait::All {
        return Ok(false);
    }
    let view = queries.fleet().await?;
    let room = |rover: RoverId| {
        let peer = view.peers.iter().find(|peer| peer.rover == rover && peer.in_reach);
        peer.map_or(0, |peer| peer.free)
    };
    Ok(file.replicas.iter().all(|&rover| room(rover) <= file.size))
}
