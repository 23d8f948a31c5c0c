//! The requests that only touch the catalog: `ls`, `versions`, `where` and `rm`.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::{Duration, Instant};

use caravan_core::Name;
use caravan_core::catalog::{File, Spread};

use super::status::link;
use super::view::{CATCH_UP, View};
use super::{Refusal, look_up};
use crate::Agent;
use crate::net::Sender;
use caravan_protocol::api::{Candidate, Holder, Listed, Reply, ShardLocations};

const PAGE: usize = 256;
/// A name that isn't known may have been put on another rover this recently.
const NEWS_ON_ITS_WAY: Duration = Duration::from_millis(100);

/// The files that a request is about, a page at a time.
#[derive(Clone)]
pub enum Files {
    One(Option<File>),
    Chosen(Vec<File>),
    Under { prefix: Vec<u8>, after: Option<Name> },
}

impl Files {
    /// The file called `name`, or else the folder.
    pub async fn named(agent: &Agent, name: &Name) -> Result<Self, Refusal> {
        let started = Instant::now();
        loop {
            let is_up_to_date = View::now(agent).await?.up_to_date;
            let last_try =
                started.elapsed() >= if is_up_to_date { NEWS_ON_ITS_WAY } else { CATCH_UP };
            let wanted = name.clone();
            let found = look_up(agent, move |catalog| {
                if let Some(file) = catalog.file(&wanted)?.filter(|_| !wanted.is_folder()) {
                    return Ok(Some(Self::One(Some(file))));
                }
                let prefix = wanted.folder_prefix();
                Ok((!catalog.files(&prefix, None, 1)?.is_empty())
                    .then_some(Self::Under { prefix, after: None }))
            });
            match found.await? {
                Some(files) => return Ok(files),
                None if last_try => return Err(Refusal::NotFound(name.clone())),
                None => tokio::time::sleep(CATCH_UP / 50).await,
            }
        }
    }

    pub async fn next_page(&mut self, agent: &Agent) -> io::Result<Option<Vec<File>>> {
        let (prefix, after) = match self {
            Self::One(file) => return Ok(file.take().map(|file| vec![file])),
            Self::Chosen(files) => return Ok((!files.is_empty()).then(|| std::mem::take(files))),
            Self::Under { prefix, after } => (prefix.clone(), after),
        };
        let start = after.clone();
        let page =
            look_up(agent, move |catalog| catalog.files(&prefix, start.as_ref(), PAGE)).await?;
        let Some(last) = page.last() else { return Ok(None) };
        *after = Some(last.version.name.clone());
        Ok(Some(page))
    }
}

pub async fn list(agent: &Agent, sender: &mut Sender, prefix: Vec<u8>) -> Result<Reply, Refusal> {
    let (view, mut files) = (View::now(agent).await?, Files::Under { prefix, after: None });
    while let Some(page) = files.next_page(agent).await? {
        sender.queue(&Reply::Listed(describe_all(agent, &view, page).await?)).await?;
    }
    Ok(Reply::Done)
}

pub async fn versions(agent: &Agent, name: Name) -> Result<Reply, Refusal> {
    let Files::One(_) = Files::named(agent, &name).await? else {
        return Err(Refusal::Folder(name));
    };
    let versions = look_up(agent, move |catalog| catalog.versions(&name)).await?;
    Ok(Reply::Listed(describe_all(agent, &View::now(agent).await?, versions).await?))
}

/// Describes files as `ls` shows them, leaving out empty folders.
pub async fn describe_all(agent: &Agent, view: &View, files: Vec<File>) -> io::Result<Vec<Listed>> {
    let view = view.clone();
    look_up(agent, move |catalog| {
        // Files in one pack share their shards, so each pack is looked up once.
        let (mut spreads, mut listed) = (BTreeMap::new(), Vec::new());
        for file in files.into_iter().filter(|file| !file.version.name.is_folder()) {
            let bundle = file.id.bundle;
            let spread = match spreads.remove(&bundle) {
                Some(spread) => spread,
                None => catalog
                    .spread(bundle, file.stripes, &view.lost, |rover| view.group_of(rover))?,
            };
            listed.push(describe(file, &spread, &view));
            spreads.insert(bundle, spread);
        }
        Ok(listed)
    })
    .await
}

pub async fn whereabouts(agent: &Agent, name: Name) -> Result<Reply, Refusal> {
    let Files::One(Some(file)) = Files::named(agent, &name).await? else {
        return Err(Refusal::Folder(name));
    };
    let (view, bundle, stripes) = (View::now(agent).await?, file.id.bundle, file.stripes);
    let seen = view.clone();
    let spread = look_up(agent, move |catalog| {
        catalog.spread(bundle, stripes, &seen.lost, |rover| seen.group_of(rover))
    })
    .await?;
    let mut holders: Vec<_> = (spread.shards.iter())
        .map(|(&(rover, slot), &stripes)| Holder {
            rover: view.name(rover),
            reachable: view.in_reach(rover),
            group: view.group_of(rover).map(|group| view.group_name(group)),
            shard: slot.to_string(),
            stripes,
        })
        .collect();
    holders.sort_by(|a, b| (&a.shard, &a.rover).cmp(&(&b.shard, &b.rover)));

    let placement =
        agent.driver.with(move |driver| driver.history.placement(bundle).cloned()).await;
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
        file: describe(file, &spread, &view),
        holders,
        candidates,
    }))
}

pub async fn remove(agent: &Agent, name: Name) -> Result<Reply, Refusal> {
    let (mut files, mut removed) = (Files::named(agent, &name).await?, 0);
    while let Some(page) = files.next_page(agent).await? {
        let names: Vec<_> = page.into_iter().map(|file| file.version.name).collect();
        removed += names.iter().filter(|name| !name.is_folder()).count() as u64;
        agent.keeper.edit(move |store| store.delete(&names)).wait().await?;
    }
    // By the time the driver answers, it has passed the news on to the peers in reach.
    agent.driver.with(|_| ()).await;
    Ok(Reply::Removed(removed))
}

fn describe(file: File, spread: &Spread, view: &View) -> Listed {
    let rovers: BTreeSet<_> = spread.shards.keys().map(|&(rover, _)| view.name(rover)).collect();
    Listed {
        name: file.version.name,
        size: file.version.size,
        attributes: file.version.attributes,
        survives: spread.safety.survives(),
        survives_in_reach: spread
            .safety_in_reach
            .is_readable()
            .then(|| spread.safety_in_reach.survives()),
        survives_groups: spread.group_safety.survives(),
        target: spread.target,
        code: spread.code,
        rovers: Vec::from_iter(rovers),
        lost: spread.lost.iter().map(|&rover| view.name(rover)).collect(),
        conflicts: file.conflicts,
        version: file.identity.to_string(),
        replaced: file.replaced,
    }
}
