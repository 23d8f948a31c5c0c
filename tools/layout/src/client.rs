//! Talks to the fleet through one agent, and through another if that one goes.

use std::collections::{BTreeMap, BTreeSet};
use std::future::ready;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use caravan_cli::reach::{Reach, Target};
use caravan_core::catalog::Stage;
use caravan_core::{BundleId, Name, RoverId};
use caravan_protocol::api::layout::{LayoutStatus, Reply, Request};
use caravan_protocol::{Client, ClientError, FleetKey, api};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::snapshot::Snapshot;

/// How long a rover has to say what its links are like.
const PEER_TIMEOUT: Duration = Duration::from_secs(3);
/// How long the agent that is used may take over any other answer.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// How often, and how many times, an agent that is still catching up is asked again.
const CATCH_UP_PAUSE: Duration = Duration::from_millis(200);
const CATCH_UP_TRIES: u32 = 50;

pub struct LayoutClient {
    address: String,
    key: FleetKey,
    /// Where the other rovers were last seen.
    others: BTreeMap<RoverId, SocketAddr>,
}

impl LayoutClient {
    pub async fn new(reach: Reach) -> anyhow::Result<Self> {
        let Target { address, key, .. } = reach.target().await?;
        Ok(Self { address, key, others: BTreeMap::new() })
    }

    /// Makes a request that has one answer, or none.
    pub async fn ask(&self, request: Request) -> Result<Option<Reply>, ClientError> {
        // These two go through every stripe before they answer.
        let is_slow = matches!(request, Request::Release(_) | Request::End(_, Stage::Cancelled));
        let answer = ask(Client::new(self.address.clone(), &self.key), request);
        if is_slow { answer.await } else { self.with_deadline(answer).await }
    }

    pub async fn status(&self, request: Request) -> Result<LayoutStatus, ClientError> {
        match self.ask(request).await? {
            Some(Reply::Outlook(status)) => Ok(status),
            _ => Err(ClientError::Unexpected),
        }
    }

    /// The fleet as it is now.
    pub async fn snapshot(&mut self) -> Result<Snapshot, ClientError> {
        let mut first = self.status(Request::Outlook).await?;
        for _ in 0..CATCH_UP_TRIES {
            if first.up_to_date {
                break;
            }
            sleep(CATCH_UP_PAUSE).await;
            first = self.status(Request::Outlook).await?;
        }
        let statuses = self.statuses_from(first).await;
        let page = |reply| if let Reply::Stripes(page) = reply { page } else { Vec::new() };
        let stripes = self.list(Request::Stripes, page).await?;
        Ok(Snapshot::new(statuses, stripes))
    }

    /// `first`, and the status of every rover that answers, found through its peers.
    async fn statuses_from(&mut self, first: LayoutStatus) -> Vec<LayoutStatus> {
        let mut asked = BTreeSet::from([first.me.rover]);
        let mut answers = JoinSet::new();
        answers.spawn(ready(Some(first)));
        let mut statuses = Vec::new();
        while let Some(answer) = answers.join_next().await {
            let Ok(Some(status)) = answer else { continue };
            for &(peer, address, _) in &status.peers {
                if asked.insert(peer.rover) {
                    self.others.insert(peer.rover, address);
                    answers.spawn(status_of(Client::new(address.to_string(), &self.key)));
                }
            }
            statuses.push(status);
        }
        statuses
    }

    /// Every file, with its bundle.
    pub async fn files(&self) -> Result<BTreeMap<Name, BundleId>, ClientError> {
        let page = |reply| if let Reply::Files(page) = reply { page } else { Vec::new() };
        Ok(BTreeMap::from_iter(self.list(Request::Files, page).await?))
    }

    /// Turns to another rover, if one answers.
    pub async fn fail_over(&mut self) {
        for address in self.others.values().map(ToString::to_string) {
            if status_of(Client::new(address.clone(), &self.key)).await.is_some() {
                self.address = address;
                return;
            }
        }
    }

    /// Makes a request whose answer comes in pages, and joins the items that `page` finds in them.
    async fn list<T>(
        &self,
        request: Request,
        page: fn(Reply) -> Vec<T>,
    ) -> Result<Vec<T>, ClientError> {
        let client = Client::new(self.address.clone(), &self.key);
        let (mut session, mut items) =
            (client.call(api::Request::Layout(request)).await?, Vec::new());
        while let Some(reply) = layout_reply(self.with_deadline(session.next()).await?)? {
            items.extend(page(reply));
        }
        Ok(items)
    }

    /// The kernel keeps the connections of an agent that hangs open, so only a deadline finds it out.
    async fn with_deadline<T>(
        &self,
        answer: impl Future<Output = Result<T, ClientError>>,
    ) -> Result<T, ClientError> {
        let silent = |_| ClientError::Lost(self.address.clone(), io::ErrorKind::TimedOut.into());
        timeout(LONGEST_SILENCE, answer).await.map_err(silent)?
    }
}

/// `None` unless the rover answers in time.
async fn status_of(client: Client) -> Option<LayoutStatus> {
    match timeout(PEER_TIMEOUT, ask(client, Request::Outlook)).await {
        Ok(Ok(Some(Reply::Outlook(status)))) => Some(status),
        _ => None,
    }
}

async fn ask(client: Client, request: Request) -> Result<Option<Reply>, ClientError> {
    layout_reply(client.call(api::Request::Layout(request)).await?.next().await?)
}

fn layout_reply(reply: api::Reply) -> Result<Option<Reply>, ClientError> {
    match reply {
        api::Reply::Layout(reply) => Ok(Some(reply)),
        api::Reply::Done => Ok(None),
        _ => Err(ClientError::Unexpected),
    }
}
