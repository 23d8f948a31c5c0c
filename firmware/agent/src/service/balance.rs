//! `balance`: has the core ask its leader, and puts names to the answer.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_core::balance::Overview;
use caravan_core::{BundleId, Event, Name};
use tokio::time::timeout;

use super::Refusal;
use crate::driver::{Core, Driver};
use crate::queries::{FleetView, Queries};
use crate::shards::ShardClient;
use caravan_protocol::api::Reply;
use caravan_protocol::api::balance::{self, Report};

/// How often the leader is asked, and how long it has each time. It may be changing just then.
const TRIES: (usize, Duration) = (3, Duration::from_secs(4));
/// Files' names are a courtesy, and get no longer than this.
const NAMING: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[error(
    "this rover's leader didn't say how the load is shared; check with `caravan status` that it is in reach, and that it runs this release"
)]
struct Unanswered;

pub async fn report(queries: &Queries, shards: &ShardClient) -> Result<Reply, Refusal> {
    let overview =
        inquire(&queries.driver).await.ok_or_else(|| Refusal::Part(Box::new(Unanswered)))?;
    let (view, mut contents) = (queries.fleet().await?, BTreeMap::new());
    timeout(NAMING, name_bundles(shards, &view, &overview, &mut contents)).await.ok();
    let files = queries.driver.with(|core| core.rover.balancer().busiest_files()).await;
    let report =
        Report { rover: queries.driver.hello.rover, overview, names: view.names, contents, files };
    Ok(Reply::Balance(balance::Reply::Report(Box::new(report))))
}

async fn inquire(driver: &Driver) -> Option<Overview> {
    let asked = driver.with(|core| core.now()).await;
    let is_answered = move |core: &Core| core.rover.balancer().overview(asked).is_some();
    for _ in 0..TRIES.0 {
        driver.event(Event::Balance(caravan_core::balance::Event::Inquire)).await;
        if timeout(TRIES.1, driver.until(is_answered)).await.is_ok() {
            break;
        }
    }
    driver.with(move |core| core.rover.balancer().overview(asked).cloned()).await
}

/// The catalog leads from names to bundles. Only a shard's label leads back.
async fn name_bundles(
    shards: &ShardClient,
    view: &FleetView,
    overview: &Overview,
    contents: &mut BTreeMap<BundleId, (Name, usize)>,
) {
    let sources = view.sources();
    for step in overview.under_way.iter().chain(&overview.next) {
        if let Some(&source) = sources.iter().find(|source| source.rover == step.from)
            && let Ok(stripe) = shards.describe(source, step.shard.stripe).await
            && let Some(first) = stripe.files.first()
        {
            contents.insert(stripe.id.bundle, (first.name.clone(), stripe.files.len()));
        }
    }
}
