//! The requests that only touch the catalog: `ls`, `versions`, `where`, `rm` and `forget`.

use std::pin::pin;
use std::time::Duration;

use caravan_core::catalog::Catalog;
use caravan_core::{Name, RoverId};
use caravan_protocol::channel::Sender;
use caravan_store::Snapshot;
use tokio::time::sleep;

use super::Refusal;
use crate::catalog_writer::CatalogWriter;
use crate::queries::{Files, Queries, describe};
use crate::status::link;
use caravan_protocol::api::{Candidate, Holder, Reply, ShardLocations};

/// A name that isn't known may have been put on another rover this recently.
const NEWS_ON_ITS_WAY: Duration = Duration::from_millis(100);

/// The file called `name`, or else the folder.
pub async fn find(queries: &Queries, name: &Name) -> Result<Files, Refusal> {
    let wanted = name.clone();
    let look = move |catalog: Catalog<'_, Snapshot>| {
        if let Some(file) = catalog.file(&wanted)?.filter(|_| !wanted.is_folder()) {
            return Ok(Some(Files::One(Some(file))));
        }
        let prefix = wanted.folder_prefix();
        let is_folder = !catalog.files(&prefix, None, 1)?.is_empty();
        Ok(is_folder.then_some(Files::Under { prefix, after: None }))
    };
    let mut too_late = pin!(async {
        queries.caught_up().await;
        sleep(NEWS_ON_ITS_WAY).await;
    });
    loop {
        let change = queries.driver.next_change().await;
        if let Some(files) = queries.look_up(look.clone()).await? {
            return Ok(files);
        }
        tokio::select! {
            () = change => {}
            () = &mut too_late => return queries.look_up(look).await?.ok_or(Refusal::NotFound(name.clone())),
        }
    }
}

pub async fn list(
    queries: &Queries,
    sender: &mut Sender,
    prefix: Vec<u8>,
) -> Result<Reply, Refusal> {
    let (view, mut files) = (queries.fleet().await?, Files::Under { prefix, after: None });
    while let Some(page) = files.next_page(queries).await? {
        sender.queue(&Reply::Listed(queries.describe_all(&view, page).await?)).await?;
    }
    Ok(Reply::Done)
}

pub async fn versions(queries: &Queries, name: Name) -> Result<Reply, Refusal> {
    let Files::One(_) = find(queries, &name).await? else {
        return Err(Refusal::Folder(name));
    };
    let versions = queries.look_up(move |catalog| catalog.versions(&name)).await?;
    Ok(Reply::Listed(queries.describe_all(&queries.fleet().await?, versions).await?))
}

pub async fn locations(queries: &Queries, name: Name) -> Result<Reply, Refusal> {
    let Files::One(Some(file)) = find(queries, &name).await? else {
        return Err(Refusal::Folder(name));
    };
    let (view, bundle, stripes) = (queries.fleet().await?, file.id.bundle, file.stripes);
    let seen = view.clone();
    let assessment =
        queries.look_up(move |catalog| catalog.assess(bundle, stripes, &seen.presence)).await?;
    let mut holders: Vec<_> = (assessment.shards.iter())
        .map(|(&(rover, slot), &stripes)| Holder {
            rover: view.name(rover),
            reachable: view.in_reach(rover),
            group: view.group_of(rover).map(|group| view.group_name(group)),
            shard: slot.to_string(),
            stripes,
        })
        .collect();
    holders.sort_by(|a, b| (&a.shard, &a.rover).cmp(&(&b.shard, &b.rover)));

    let placement = queries.driver.with(move |core| core.history.placement(bundle).cloned()).await;
    let mut candidates: Vec<_> = (placement.into_iter().flat_map(|placement| placement.candidates))
        .map(|rated| Candidate {
            rover: view.name(rated.rover),
            link: link(
                rated.candidate.free,
                Some(rated.candidate.battery),
                rated.distance,
                rated.candidate.forecast,
            ),
            group: view.group_name(rated.candidate.group),
            score: rated.score,
            shard: rated.slot.map(|slot| slot.to_string()),
        })
        .collect();
    candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
    Ok(Reply::Whereabouts(ShardLocations {
        file: describe(file, &assessment, &view),
        holders,
        candidates,
    }))
}

pub async fn remove(
    queries: &Queries,
    writer: &CatalogWriter,
    name: Name,
) -> Result<Reply, Refusal> {
    let (mut files, mut removed) = (find(queries, &name).await?, 0);
    while let Some(page) = files.next_page(queries).await? {
        let names: Vec<_> = page.into_iter().map(|file| file.version.name).collect();
        removed += names.iter().filter(|name| !name.is_folder()).count() as u64;
        writer.edit(move |store| store.delete(&names)).wait().await?;
    }
    // By the time the driver answers, it has passed the news on to the peers in reach.
    queries.driver.flush().await;
    Ok(Reply::Removed(removed))
}

/// Declares the rover of this name or id lost.
pub async fn forget(
    queries: &Queries,
    writer: &CatalogWriter,
    name: String,
) -> Result<Reply, Refusal> {
    let view = queries.fleet().await?;
    let is_meant =
        |&(rover, known): &(&RoverId, &String)| *known == name || rover.to_string() == name;
    let mut rovers: Vec<_> = view.names.iter().filter(is_meant).map(|(&rover, _)| rover).collect();
    // A name may have passed from a lost rover to its replacement.
    if rovers.iter().any(|&rover| !view.in_reach(rover)) {
        rovers.retain(|&rover| !view.in_reach(rover));
    }
    if rovers.is_empty() {
        return Err(Refusal::NoRover(name));
    } else if rovers.contains(&view.me.rover) {
        return Err(Refusal::ForgetSelf);
    }
    for &rover in &rovers {
        writer.edit(move |store| store.forget(rover)).wait().await?;
    }
    Ok(Reply::Forgotten { in_reach: rovers.iter().any(|&rover| view.in_reach(rover)) })
}
