//! `balance`: has the core ask its leader, and puts names to the answer.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::balance::Overview;
use caravan_core::{BundleId, Event, Name};
use tokio::time::{sleep, timeout};

use super::{Refusal, View};
use crate::driver::Driver;
use crate::net::Channel;
use crate::{Agent, shards};
use caravan_protocol::api::Reply;
use caravan_protocol::api::balance::{self, Report};

/// How often the leader is asked, and how long it has each time. It may be changing just then.
const TRIES: (usize, Duration) = (3, Duration::from_secs(4));
const POLL: Duration = Duration::from_millis(20);
/// Files' names are a courtesy, and get no longer than this.
const NAMING: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[error(
    "this rover's leader didn't say how the load is shared; check with `caravan status` that it is in reach, and that it runs this release"
)]
struct Unanswered;

pub async fn serve(
    agent: &Arc<Agent>,
    _channel: &mut Channel,
    balance::Request::Report: balance::Request,
) -> Result<Reply, Refusal> {
    let overview = inquire(agent).await.ok_or_else(|| Refusal::Part(Box::new(Unanswered)))?;
    let (view, mut contents) = (View::now(agent).await?, BTreeMap::new());
    timeout(NAMING, name_bundles(agent, &view, &overview, &mut contents)).await.ok();
    let files = agent.driver.with(|driver| driver.rover.balancer().busiest_files()).await;
    let report = Report { rover: agent.hello.rover, overview, names: view.names, contents, files };
    Ok(Reply::Balance(balance::Reply::Report(Box::new(report))))
}

async fn inquire(agent: &Agent) -> Option<Overview> {
    let asked = agent.driver.with(|driver| driver.now()).await;
    let look = move |driver: &mut Driver| driver.rover.balancer().overview(asked).cloned();
    for _ in 0..TRIES.0 {
        agent.driver.event(Event::Balance(caravan_core::balance::Event::Inquire)).await;
        for _ in 0..TRIES.1.as_millis() / POLL.as_millis() {
            sleep(POLL).await;
            if let Some(overview) = agent.driver.with(look).await {
                return Some(overview);
            }
        }
    }
    None
}

/// The catalog leads from names to bundles. Only a shard's label leads back.
async fn name_bundles(
    agent: &Agent,
    view: &View,
    overview: &Overview,
    contents: &mut BTreeMap<BundleId, (Name, usize)>,
) {
    let sources = view.sources();
    for step in overview.under_way.iter().chain(&overview.next) {
        if let Some(&source) = sources.iter().find(|source| source.rover == step.from)
            && let Ok(stripe) = shards::describe(agent, source, step.shard.stripe).await
            && let Some(first) = stripe.files.first()
        {
            contents.insert(stripe.id.bundle, (first.name.clone(), stripe.files.len()));
        }
    }
}
