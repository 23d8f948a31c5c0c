//! Finds the rovers that the laptop can reach, by asking each one about the others.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use caravan_cli::reach::{Reach, Scope};
use caravan_protocol::api::trial::{self, TrialState};
use caravan_protocol::api::{Reply, Request, Status};
use caravan_protocol::{Client, ClientError, FleetKey, Session};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::folder::Participant;

/// A rover that says nothing for this long has driven off.
const REPLY_TIMEOUT: Duration = Duration::from_secs(20);

/// Where to start looking: one agent, or every rover of the fleet file.
pub struct AgentFinder {
    addresses: Vec<String>,
    key: FleetKey,
}

/// A rover that has just answered.
#[derive(Clone)]
pub struct Agent {
    pub id: String,
    /// Fit to print.
    pub name: String,
    client: Arc<Client>,
}

impl Agent {
    pub async fn call(&self, request: trial::Request) -> anyhow::Result<Session> {
        Ok(self.client.call(Request::Trial(request)).await?)
    }

    pub async fn trials(&self) -> anyhow::Result<Vec<TrialState>> {
        match next(&mut self.call(trial::Request::List).await?).await {
            Ok(Reply::Trial(trial::Reply::Trials(trials))) => Ok(trials),
            Ok(_) => bail!(ClientError::Unexpected),
            // An agent hangs up on a request that it doesn't know.
            Err(error) => Err(error.context("it has left, or its release is too old for trials")),
        }
    }

    /// Returns the trial as the rover then has it.
    pub async fn share(&self, state: TrialState) -> anyhow::Result<Option<TrialState>> {
        match next(&mut self.call(trial::Request::Share(state)).await?).await? {
            Reply::Trial(trial::Reply::Known(theirs)) => Ok(theirs),
            _ => bail!(ClientError::Unexpected),
        }
    }
}

pub async fn next(session: &mut Session) -> anyhow::Result<Reply> {
    Ok(timeout(REPLY_TIMEOUT, session.next()).await.context("it stopped answering")??)
}

impl AgentFinder {
    pub async fn of(reach: Reach) -> anyhow::Result<Self> {
        Ok(match reach.scope().await? {
            Scope::Agent(target) => Self { addresses: vec![target.address], key: target.key },
            Scope::Fleet(file, key) => {
                Self { addresses: file.rovers.into_iter().map(|it| it.address).collect(), key }
            }
        })
    }

    /// Calls its own addresses, the `members` and every rover that those name, and brings `members`
    /// up to date. It fails, with the first address's error, only if none answers.
    pub async fn find(
        &self,
        members: &mut BTreeMap<String, Participant>,
    ) -> anyhow::Result<Vec<Agent>> {
        let (mut called, mut calls) = (BTreeSet::new(), JoinSet::new());
        let (mut found, mut failure) = (BTreeMap::new(), None);
        let mut addresses = self.addresses.clone();
        addresses.extend(members.values().filter_map(|member| member.address.clone()));
        loop {
            for address in addresses.drain(..).filter(|address| called.insert(address.clone())) {
                let client = Client::new(address.clone(), &self.key);
                calls.spawn(async move { (status(&client).await, client, address) });
            }
            let Some(call) = calls.join_next().await else { break };
            let (answer, client, address) = call?;
            let Status { id, name, peers, .. } = match answer {
                Ok(status) => status,
                Err(error) => {
                    if self.addresses.first() == Some(&address) {
                        failure = Some(error);
                    }
                    continue;
                }
            };
            for peer in peers.into_iter().filter(|it| !found.contains_key(&it.id)) {
                if peer.lost {
                    members.entry(peer.id).and_modify(|member| member.is_lost = true);
                    continue;
                }
                let unmet = || Participant { name: peer.name, ..Participant::default() };
                let member = members.entry(peer.id).or_insert_with(unmet);
                if let Some(address) = peer.address {
                    member.address = Some(address.clone());
                    addresses.push(address);
                }
            }
            let member = members.entry(id.clone()).or_default();
            (member.name, member.is_lost) = (name, false);
            member.address = Some(address);
            found.insert(id.clone(), Agent { id, name: member.shown(), client: client.into() });
        }
        match failure {
            Some(error) if found.is_empty() => Err(error),
            _ => Ok(found.into_values().collect()),
        }
    }
}

/// Works on all `rovers` at once, so that one that drives off holds up no other.
pub async fn each<T: Send + 'static, Work: Future<Output = T> + Send + 'static>(
    rovers: &[Agent],
    work: impl Fn(Agent) -> Work,
) -> Vec<(Agent, T)> {
    let task = |rover: &Agent| {
        let (work, rover) = (work(rover.clone()), rover.clone());
        async move { (rover, work.await) }
    };
    JoinSet::from_iter(rovers.iter().map(task)).join_all().await
}

async fn status(client: &Client) -> anyhow::Result<Status> {
    match next(&mut client.call(Request::Status).await?).await? {
        Reply::Status(status) => Ok(*status),
        _ => bail!(ClientError::Unexpected),
    }
}
