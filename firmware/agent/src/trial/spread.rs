//! Passes a trial on to every rover that comes into reach, and with it the time and any order to
//! stop. Each peer is called once for each change, so a trial's own news takes next to no airtime.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use caravan_core::RoverId;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::book::{Book, TOLERANCE};
use super::hear;
use crate::Agent;
use crate::net::Purpose;
use caravan_protocol::api::trial::{self, TrialId};
use caravan_protocol::api::{Reply, Request};

const LOOK_EVERY: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(10);
/// A peer that keeps failing, as an older release does, is called less and less often.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Peer {
    /// The edition of the book that it has been told.
    told: Option<u64>,
    pause: Duration,
    called: Option<Instant>,
}

pub async fn run(agent: Arc<Agent>) {
    let (mut book, mut calls) = (agent.trial.book.subscribe(), JoinSet::new());
    let mut peers = BTreeMap::<(TrialId, RoverId), Peer>::new();
    // One that was stopped is news for as long as a rover that hasn't heard would go on with it.
    let topical = |book: &Book| {
        Vec::from_iter(book.trials.iter().filter(|it| it.has_time_left()).map(|it| it.plan.id))
    };
    while book.wait_for(|book| !topical(book).is_empty()).await.is_ok() {
        let near = agent.driver.with(|driver| driver.rover.peers(driver.now())).await;
        let (trials, edition) = (topical(&book.borrow()), book.borrow().edition);
        peers.retain(|(id, _), _| trials.contains(id));
        for (&id, near) in trials.iter().flat_map(|id| near.iter().map(move |it| (id, it))) {
            let peer = peers.entry((id, near.rover)).or_default();
            let is_due = peer.called.is_none_or(|called| called.elapsed() >= peer.pause);
            if near.in_reach && peer.told != Some(edition) && is_due {
                peer.pause = (peer.pause * 2).clamp(2 * LOOK_EVERY, LONGEST_PAUSE);
                peer.called = Some(Instant::now());
                let (agent, address) = (agent.clone(), near.address);
                calls.spawn(async move { (id, tell(&agent, id, address).await, edition) });
            }
        }
        sleep(LOOK_EVERY).await;
        while let Some(call) = calls.try_join_next() {
            match call {
                Ok((id, Ok(rover), edition)) => {
                    peers.insert((id, rover), Peer { told: Some(edition), ..Peer::default() });
                }
                Ok((id, Err(error), _)) => log::debug!("a peer wasn't told of trial {id}: {error}"),
                Err(_) => {}
            }
        }
    }
}

/// Swaps news of a trial, and returns the rover that now agrees with this one.
async fn tell(agent: &Agent, id: TrialId, address: SocketAddr) -> io::Result<RoverId> {
    let ours = agent.trial.get(id).ok_or(io::ErrorKind::NotFound)?;
    let call = Purpose::Call(Request::Trial(trial::Request::Share(ours.news())));
    let (mut channel, rover) =
        agent.dialler.dial(address, &call).await.map_err(io::Error::other)?;
    match channel.receiver.receive_within(PATIENCE).await? {
        Reply::Trial(trial::Reply::Known(None)) => Ok(rover),
        Reply::Trial(trial::Reply::Known(Some(theirs))) => {
            // The reading aged while the connection was being made.
            let is_late = ours.clock.now() > theirs.clock.saturating_add(TOLERANCE);
            hear(agent, theirs).await.map_err(io::Error::other)?;
            if is_late { Err(io::Error::other("its clock is still behind")) } else { Ok(rover) }
        }
        Reply::Failed(why) => Err(io::Error::other(why)),
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}
