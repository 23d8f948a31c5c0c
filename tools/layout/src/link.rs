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

use crate::fleet::Fleet;

/// How long a rover has to say what its links are like.
const PATIENCE: Duration = Duration::from_secs(3);
/// How long the agent that is used may take over any other answer.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// How often, and how many times, an agent that is still catching up is asked again.
const CATCH_UP_PAUSE: Duration = Duration::from_millis(200);
const CATCH_UP_TRIES: u32 = 50;

pub struct Link {
    address: String,
    key: FleetKey,
    /// Where the other rovers were last seen.
    others: BTreeMap<RoverId, SocketAddr>,
}

impl Link {
    pub async fn new(reach: Reach) -> anyhow::Result<Self> {
        let Target { address, key, .. } = reach.target().await?;
        Ok(Self { address, key, others: BTreeMap::new() })
    }

    /// Makes a request that has one answer, or none.
    pub async fn ask(&self, request: Request) -> Result<Option<Reply>, ClientError> {
        // These two go through every stripe before they answer.
        let is_slow = matches!(request, Request::Release(_) | Request::End(_, Stage::Cancelled));
        let answer = ask(Client::new(self.address.clone(), &self.key), request);
        if is_slow { answer.await } else { self.promptly(answer).await }
    }

    pub async fn outlook(&self, request: Request) -> Result<LayoutStatus, ClientError> {
        match self.ask(request).await? {
            Some(Reply::Outlook(outlook)) => Ok(outlook),
            _ => Err(ClientError::Unexpected),
        }
    }

    /// The fleet as it is now.
    pub async fn survey(&mut self) -> Result<Fleet, ClientError> {
        let mut first = self.outlook(Request::Outlook).await?;
        for _ in 0..CATCH_UP_TRIES {
            if first.up_to_date {
                break;
            }
            sleep(CATCH_UP_PAUSE).await;
            first = self.outlook(Request::Outlook).await?;
        }
        let outlooks = self.ask_around(first).await;
        let mut stripes = Vec::new();
        self.pages(Request::Stripes, |reply| {
            if let Reply::Stripes(page) = reply {
                stripes.extend(page);
            }
        })
        .await?;
        Ok(Fleet::new(outlooks, stripes))
    }

    /// `first`, and the outlook of every rover that answers, found through its peers.
    async fn ask_around(&mut self, first: LayoutStatus) -> Vec<LayoutStatus> {
        let mut asked = BTreeSet::from([first.me.rover]);
        let mut answers = JoinSet::new();
        answers.spawn(ready(Some(first)));
        let mut outlooks = Vec::new();
        while let Some(answer) = answers.join_next().await {
            let Ok(Some(outlook)) = answer else { continue };
            for &(peer, address, _) in &outlook.peers {
                if asked.insert(peer.rover) {
                    self.others.insert(peer.rover, address);
                    answers.spawn(outlook_of(Client::new(address.to_string(), &self.key)));
                }
            }
            outlooks.push(outlook);
        }
        outlooks
    }

    /// Every file, with its bundle.
    pub async fn files(&self) -> Result<BTreeMap<Name, BundleId>, ClientError> {
        let mut files = BTreeMap::new();
        self.pages(Request::Files, |reply| {
            if let Reply::Files(page) = reply {
                files.extend(page);
            }
        })
        .await?;
        Ok(files)
    }

    /// Turns to another rover, if one answers.
    pub async fn fail_over(&mut self) {
        for address in self.others.values().map(ToString::to_string) {
            if outlook_of(Client::new(address.clone(), &self.key)).await.is_some() {
                self.address = address;
                return;
            }
        }
    }

    async fn pages(
        &self,
        request: Request,
        mut take: impl FnMut(Reply),
    ) -> Result<(), ClientError> {
        let client = Client::new(self.address.clone(), &self.key);
        let mut session = client.call(api::Request::Layout(request)).await?;
        while let Some(reply) = layout_reply(self.promptly(session.next()).await?)? {
            take(reply);
        }
        Ok(())
    }

    /// The kernel keeps the connections of an agent that hangs open, so only a deadline finds it out.
    async fn promptly<T>(
        &self,
        answer: impl Future<Output = Result<T, ClientError>>,
    ) -> Result<T, ClientError> {
        let silent = |_| ClientError::Lost(self.address.clone(), io::ErrorKind::TimedOut.into());
        timeout(LONGEST_SILENCE, answer).await.map_err(silent)?
    }
}

/// `None` unless the rover answers in time.
async fn outlook_of(client: Client) -> Option<LayoutStatus> {
    match timeout(PATIENCE, ask(client, Request::Outlook)).await {
        Ok(Ok(Some(Reply::Outlook(outlook)))) => Some(outlook),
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
