//! Passes a trial on to every rover that comes into reach, and with it the time and any order to
//! stop. Each peer is called once for each change, so a trial's own news takes next to no airtime.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::RoverId;
use caravan_protocol::handshake::{Dialler, Purpose};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::Trials;
use super::list::{TOLERANCE, TrialList};
use crate::driver::Core;
use caravan_protocol::api::trial::{self, TrialId};
use caravan_protocol::api::{Reply, Request};

const SHORTEST_PAUSE: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(10);
/// A peer that keeps failing is called less and less often.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Peer {
    /// The revision of the list that it has been told.
    told: Option<u64>,
    pause: Duration,
    retry_at: Option<Instant>,
}

pub async fn run(trials: Arc<Trials>, dialler: Arc<Dialler>) {
    let (mut list, mut calls) = (trials.list.subscribe(), JoinSet::new());
    let (driver, mut peers) = (&trials.queries.driver, BTreeMap::<(TrialId, RoverId), Peer>::new());
    // One that was stopped is news for as long as a rover that hasn't heard would go on with it.
    let topical = |list: &TrialList| {
        Vec::from_iter(list.trials.iter().filter(|it| it.has_time_left()).map(|it| it.plan.id))
    };
    while list.wait_for(|list| !topical(list).is_empty()).await.is_ok() {
        let near = driver.with(|core| in_reach(core)).await;
        let (ids, revision) = (topical(&list.borrow()), list.borrow().revision);
        peers.retain(|(id, _), _| ids.contains(id));
        let mut retry_at = Instant::now() + LONGEST_PAUSE;
        for (&id, &(rover, address)) in
            ids.iter().flat_map(|id| near.iter().map(move |it| (id, it)))
        {
            let peer = peers.entry((id, rover)).or_default();
            if peer.told == Some(revision) {
                continue;
            }
            if peer.retry_at.is_none_or(|due| Instant::now() >= due) {
                peer.pause = (peer.pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
                peer.retry_at = Some(Instant::now() + peer.pause);
                let (trials, dialler) = (trials.clone(), dialler.clone());
                calls.spawn(
                    async move { (id, tell(&trials, &dialler, id, address).await, revision) },
                );
            }
            retry_at = retry_at.min(peer.retry_at.unwrap_or(retry_at));
        }
        tokio::select! {
            Some(Ok((id, told, revision))) = calls.join_next() => match told {
                Ok(rover) => {
                    peers.insert((id, rover), Peer { told: Some(revision), ..Peer::default() });
                }
                Err(error) => log::debug!("a peer wasn't told of trial {id}: {error}"),
            },
            _ = list.changed() => {}
            () = driver.until(move |core| in_reach(core) != near) => {}
            () = sleep_until(retry_at) => {}
        }
    }
}

fn in_reach(core: &Core) -> Vec<(RoverId, SocketAddr)> {
    core.rover.addresses_in_reach().collect()
}

/// Swaps news of a trial, and returns the rover that now agrees with this one.
async fn tell(
    trials: &Trials,
    dialler: &Dialler,
    id: TrialId,
    address: SocketAddr,
) -> io::Result<RoverId> {
    let ours = trials.get(id).ok_or(io::ErrorKind::NotFound)?;
    let call = Purpose::Call(Request::Trial(trial::Request::Share(ours.news())));
    let (mut channel, rover) = dialler.dial(address, &call).await.map_err(io::Error::other)?;
    match channel.receiver.receive_within(PATIENCE).await? {
        Reply::Trial(trial::Reply::Known(None)) => Ok(rover),
        Reply::Trial(trial::Reply::Known(Some(theirs))) => {
            // The reading aged while the connection was being made.
            let is_late = ours.clock.now() > theirs.clock.saturating_add(TOLERANCE);
            trials.hear(theirs).await.map_err(io::Error::other)?;
            if is_late { Err(io::Error::other("its clock is still behind")) } else { Ok(rover) }
        }
        Reply::Failed(why) => Err(io::Error::other(why)),
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}
