//! Which version of a shared file this rover reads, and how stale that may be.
//!
//! Any rover may write, and tells those in reach at once. So a rewrite that is unknown here was made
//! on some rover since that was last heard, and the longest silence bounds its age. No date is used.

use std::io;
use std::time::Duration;

use caravan_core::Name;
use caravan_core::catalog::File;

use crate::queries::Queries;
use caravan_protocol::api::replicas::{Description, Replica, VersionInfo};

/// How long an exchange of catalogs is given to end. Most take moments.
const PULL_PATIENCE: Duration = Duration::from_millis(100);

/// The version of `name` to read and how stale it may be, if that is a shared file.
pub async fn choose(queries: &Queries, name: &Name) -> io::Result<Option<(File, VersionInfo)>> {
    let wanted = name.clone();
    if queries.look_up(move |catalog| catalog.shared(&wanted)).await?.is_none() {
        return Ok(None);
    }
    tokio::time::timeout(PULL_PATIENCE, queries.caught_up()).await.ok();
    // The view comes before the catalog is read, so that the bound errs on the long side.
    let view = queries.fleet().await?;
    let (name, seen) = (name.clone(), view.clone());
    let (current, file, forgotten) = queries
        .look_up(move |catalog| {
            let file = catalog.version_at_hand(&name, |rover| seen.in_reach(rover))?;
            Ok((catalog.file(&name)?, file, catalog.forgotten()?))
        })
        .await?;
    let Some((current, file)) = current.zip(file) else { return Ok(None) };

    let others = (view.names.keys().copied())
        .filter(|rover| *rover != view.me.rover && !forgotten.contains(rover));
    let silence = |rover| view.peers.iter().find(|peer| peer.rover == rover).map(|it| it.silence);
    let longest =
        others.clone().try_fold(Duration::ZERO, |most, rover| Some(most.max(silence(rover)?)));
    let superseded_by = (current.identity != file.identity).then_some(current.version.clock);
    let bound = longest.filter(|_| view.up_to_date && superseded_by.is_none());
    let mut unheard =
        Vec::from_iter(others.filter(|&it| !view.in_reach(it)).map(|rover| view.name(rover)));
    unheard.sort();
    let edition = VersionInfo {
        version: file.identity.to_string(),
        revision: file.version.clock,
        superseded_by,
        stale_seconds: bound.map(|bound| (bound.as_secs_f64() * 10.0).ceil() / 10.0),
        unheard,
    };
    Ok(Some((file, edition)))
}

/// How `name` stands, if it is a shared file.
pub async fn describe(queries: &Queries, name: Name) -> io::Result<Option<Description>> {
    let Some((_, edition)) = choose(queries, &name).await? else { return Ok(None) };
    let (file, copies, current) = queries
        .look_up(move |catalog| {
            Ok((catalog.shared(&name)?, catalog.copies(&name)?, catalog.file(&name)?))
        })
        .await?;
    let Some((file, current)) = file.zip(current) else { return Ok(None) };
    let view = queries.fleet().await?;
    let mut replicas = Vec::from_iter(file.replicas.iter().map(|&rover| Replica {
        rover: view.name(rover),
        reachable: view.in_reach(rover),
        revision: copies.get(&rover).map(|copy| copy.version.clock),
        current: copies.get(&rover).is_some_and(|copy| copy.identity == current.identity),
    }));
    replicas.sort_by(|one, other| one.rover.cmp(&other.rover));
    let method = queries.driver.with(|core| core.rover.settings.replicas.method).await;
    Ok(Some(Description {
        min_replicas: file.limits.min(),
        max_replicas: file.limits.max(),
        method: method.to_string(),
        replicas,
        edition,
    }))
}
