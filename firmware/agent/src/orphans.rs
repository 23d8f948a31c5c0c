//! Frees the stripes that a lost origin never named. The core's [`OrphanWatch`] decides when.

use std::future::pending;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::OrphanWatch;
use parking_lot::Mutex;
use tokio::time::sleep;

use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;

/// Changes come in bursts, so the catalog is read again this long after the first. It is also the
/// pause after a failure.
const DELAY: Duration = Duration::from_secs(2);

type Watch = Option<Arc<Mutex<OrphanWatch>>>;

pub async fn free_when_certain(queries: Queries, writer: CatalogWriter) {
    let mut watch = None;
    loop {
        if let Err(error) = follow(&queries, &writer, &mut watch).await {
            log::debug!("can't free the stripes of a lost rover's unfinished puts: {error}");
            sleep(DELAY).await;
        }
    }
}

/// Watches the catalog's orphans until it changes, or until they are freed.
async fn follow(queries: &Queries, writer: &CatalogWriter, watch: &mut Watch) -> io::Result<()> {
    let change = queries.driver.next_change().await;
    let orphans = queries.look_up(|catalog| catalog.orphans()).await?;
    if watch.as_ref().map(|it| it.lock().orphans().clone()) != orphans {
        *watch = orphans.clone().map(|it| Arc::new(Mutex::new(OrphanWatch::new(it))));
    }
    let certain = async {
        let Some((watch, orphans)) = watch.clone().zip(orphans) else { return pending().await };
        queries.driver.until(move |core| watch.lock().is_certain(core.now(), &core.rover)).await;
        orphans
    };
    tokio::select! {
        orphans = certain => writer.amend(move |editor| editor.free_orphans(&orphans)).wait().await,
        () = async { change.await; sleep(DELAY).await } => Ok(()),
    }
}
