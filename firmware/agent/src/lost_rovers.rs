//! Keeps this rover's opinion of who is lost across its restarts. No other rover is told of it.

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use caravan_core::RoverId;
use caravan_store::Folder;
use tokio::time::{sleep, timeout};

use crate::catalog_writer::CatalogWriter;
use crate::driver::Core;
use crate::queries::Queries;

const FILE: &str = "lost";
const MAGIC: &[u8] = b"CVNLOST\x01";
/// How soon it tries again after a failure, or notices a rover that is new to the catalog.
const REFRESH: Duration = Duration::from_secs(10);

pub fn load(folder: &Folder) -> BTreeSet<RoverId> {
    let stored = || postcard::from_bytes(folder.read(FILE).ok()??.strip_prefix(MAGIC)?).ok();
    stored().unwrap_or_default()
}

pub async fn keep_saved(queries: Queries, writer: CatalogWriter, mut saved: BTreeSet<RoverId>) {
    loop {
        if let Err(error) = follow(&queries, &writer, &mut saved).await {
            log::debug!("can't save which rovers are lost: {error}");
            sleep(REFRESH).await;
        }
    }
}

/// Saves them if they have changed, and then waits for the next change.
async fn follow(
    queries: &Queries,
    writer: &CatalogWriter,
    saved: &mut BTreeSet<RoverId>,
) -> io::Result<()> {
    let known = queries.look_up(|catalog| catalog.rovers()).await?;
    let overdue = move |core: &Core| {
        BTreeSet::from_iter(
            known.keys().copied().filter(|&it| core.rover.is_overdue(core.now(), it)),
        )
    };
    let ask = overdue.clone();
    let lost = queries.driver.with(move |core| ask(core)).await;
    if lost != *saved {
        writer
            .save(FILE, postcard::to_extend(&lost, MAGIC.to_vec()).map_err(io::Error::other)?)
            .wait()
            .await?;
        saved.clone_from(&lost);
    }
    timeout(REFRESH, queries.driver.until(move |core| overdue(core) != lost)).await.ok();
    Ok(())
}
