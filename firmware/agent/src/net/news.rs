//! Carries news of rotations between members whose keys differ, and who so share nothing else.
//!
//! A heartbeat with this fleet's mark but another key prompts a call, in which both sides tell all
//! that they know. A lost rover can make that call too, and gets envelopes that it can't open.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::Channel;
use crate::Agent;
use caravan_protocol::key::KnownRotations;

const PATIENCE: Duration = Duration::from_secs(10);
/// A rover that stays on another key is called this seldom, unless there is more to tell.
const REPEAT: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(2);
const MAX_CALLS: usize = 8;
const MAX_REMEMBERED: usize = 256;

/// Paces the calls.
pub struct Crier {
    /// Who is not to be called again until when.
    called: Mutex<VecDeque<(SocketAddr, Instant)>>,
    calls: Arc<Semaphore>,
}

impl Default for Crier {
    fn default() -> Self {
        Self { called: Mutex::default(), calls: Arc::new(Semaphore::new(MAX_CALLS)) }
    }
}

impl Crier {
    /// Calls a rover that was heard to use another key, unless that was done lately.
    pub(super) fn call(&self, agent: &Arc<Agent>, address: SocketAddr) {
        let now = Instant::now();
        let is_recent = |&(called, until): &_| called == address && now < until;
        let Ok(permit) = self.calls.clone().try_acquire_owned() else { return };
        if self.with_called(|called| called.iter().any(is_recent)) {
            return;
        }
        self.pause(address, PATIENCE);
        let agent = agent.clone();
        tokio::spawn(async move {
            let heard = agent.dialler.swap_news(address, &agent.keys.news()).await;
            agent.beacon.crier.pause(address, if heard.is_ok() { REPEAT } else { RETRY });
            match heard {
                Ok(news) => learn(&agent, news).await,
                Err(error) => log::debug!("can't ask {address} about its key: {error}"),
            }
            drop(permit);
        });
    }

    fn pause(&self, address: SocketAddr, pause: Duration) {
        self.with_called(|called| {
            called.retain(|&(other, _)| other != address);
            called.truncate(MAX_REMEMBERED - 1);
            called.push_front((address, Instant::now() + pause));
        });
    }

    fn with_called<R>(&self, work: impl FnOnce(&mut VecDeque<(SocketAddr, Instant)>) -> R) -> R {
        work(&mut self.called.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

pub(super) async fn answer(agent: &Arc<Agent>, mut channel: Channel) -> io::Result<()> {
    learn(agent, timeout(PATIENCE, channel.receiver.receive()).await??).await;
    timeout(PATIENCE, channel.sender.send(&agent.keys.news())).await?
}

async fn learn(agent: &Arc<Agent>, news: KnownRotations) {
    if agent.keys.learn(news) {
        agent.beacon.crier.with_called(VecDeque::clear);
        // A full card mustn't keep a lost rover in. `status` shows the failure, and it is retried.
        crate::keys::save_soon(agent).await.ok();
    }
}
