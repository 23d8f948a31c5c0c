//! Copies to a folder every version that it lacks.

mod drafts;
mod folder;
mod mark;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use caravan_core::Name;
use caravan_protocol::api::collect::Version;
use caravan_protocol::{Client, ClientError};
use caravan_text::shown;

use self::drafts::DraftFolder;
use self::folder::LocalCopy;
use crate::disk::{DraftBatch, DraftFile, sync_file_system};
use crate::event::Observer;
use crate::fleet::{Downloads, FileSelection, Listing, batches};
use crate::reader::CopyError;
use crate::summary::CollectSummary;

/// Small files are read and synced together, this much at a time.
const BATCH: u64 = 64 << 20;

/// Why a pull ended early.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PullError {
    /// The agent listed no files, and the folder wasn't touched.
    #[error(transparent)]
    Listing(ClientError),
    /// The folder can't be created, locked or synced.
    #[error("can't write to {path}: {1}", path = shown(.0))]
    Folder(PathBuf, io::Error),
    /// The folder has no room for this file.
    #[error("the pull stopped; run it again to resume: can't write {0}: {1}")]
    DiskFull(Name, io::Error),
    /// The agent or the disk failed on the way.
    #[error("the pull stopped; run it again to resume: {0}")]
    Stopped(#[from] CopyError),
}

/// Copies to `folder` each selected version that it lacks, and replaces nothing that a user made or
/// changed there. When it succeeds, all that it copied is checked and synced.
pub async fn pull(
    client: &Client,
    selection: &FileSelection,
    folder: &Path,
    observer: Observer<'_>,
) -> Result<CollectSummary, PullError> {
    let mut listing = Listing::new(client, selection, observer);
    // Before the folder is made, so that an agent out of reach leaves nothing behind.
    let mut page = listing.next_page().await.map_err(PullError::Listing)?;
    let cannot_write = |error| PullError::Folder(folder.to_owned(), error);
    let root = folder::lock(folder).map_err(cannot_write)?;
    let drafts = DraftFolder::open(&root).map_err(cannot_write)?;

    let mut pull = PullRun { client, root, drafts, observer, summary: CollectSummary::default() };
    let pulled = async {
        while let Some(versions) = page {
            pull.copy_page(versions).await?;
            page = listing.next_page().await.map_err(CopyError::Agent)?;
        }
        Ok(())
    };
    let pulled: Result<(), PullError> = pulled.await;
    let PullRun { root, drafts, summary, .. } = pull;
    drafts.close(&root, pulled.is_ok() && selection.prefix.is_empty() && summary.failed == 0);
    pulled?;
    if summary.files > 0 {
        // This makes the renames outlast a power cut.
        sync_file_system(&root).map_err(cannot_write)?;
    }
    Ok(CollectSummary { away: listing.away, ..summary })
}

struct PullRun<'a> {
    client: &'a Client,
    root: Arc<File>,
    drafts: DraftFolder,
    observer: Observer<'a>,
    summary: CollectSummary,
}

impl PullRun<'_> {
    async fn copy_page(&mut self, versions: Vec<Version>) -> Result<(), PullError> {
        let mut lacking = Vec::new();
        for version in versions {
            match (LocalCopy { root: &self.root, version: &version }).exists() {
                Ok(false) => lacking.push(version),
                Ok(true) => self.summary.present += u64::from(!version.name.is_folder()),
                Err(error) => self.summary.add_failed(&version.name, error, self.observer),
            }
        }
        for batch in batches(&lacking, BATCH, |version| version.size) {
            let damaged = self.copy_batch(batch).await?;
            if !damaged.is_empty() {
                self.copy_batch(&damaged).await?;
            }
        }
        Ok(())
    }

    /// Returns the versions whose old drafts turned out to be damaged, as a power cut may leave them.
    async fn copy_batch(&mut self, versions: &[Version]) -> Result<Vec<Version>, PullError> {
        let Self { client, root, drafts, observer, summary } = self;
        let readers =
            Vec::from_iter(versions.iter().map(|version| drafts.resume(version, *observer)));
        let ranges =
            versions.iter().zip(&readers).map(|(it, reader)| (it, reader.position()..it.size));
        let ranges = Vec::from_iter(ranges);
        let mut downloads = Downloads::start(client, &ranges).await?;
        let (mut whole, mut damaged) = (DraftBatch::new(), Vec::new());
        for (version, mut reader) in versions.iter().zip(readers) {
            let resumed = reader.position();
            let mut draft =
                DraftFile::resumable(drafts.entry(version), resumed).map_err(CopyError::from)?;
            match reader.copy(&mut downloads, &mut draft.file).await {
                Ok(()) => {
                    let copy = LocalCopy { root, version };
                    whole.add(draft, version.attributes, copy).map_err(CopyError::from)?;
                    summary.resumed += resumed;
                    continue;
                }
                Err(error @ CopyError::Agent(_)) => return Err(error.into()),
                Err(CopyError::DiskFull(error)) => {
                    return Err(PullError::DiskFull(version.name.clone(), error));
                }
                // The draft stays, so that a pull with the missing rovers in reach can resume it.
                Err(why @ CopyError::Unreadable(_)) if reader.position() > 0 => {
                    summary.add_failed(&version.name, why, *observer);
                    continue;
                }
                Err(CopyError::WrongHash) if resumed > 0 => damaged.push(version.clone()),
                Err(CopyError::Gone) => {}
                Err(why) => summary.add_failed(&version.name, why, *observer),
            }
            drafts.entry(version).remove();
        }
        drop(downloads);
        whole.sync().map_err(CopyError::from)?;
        for (LocalCopy { version, .. }, _, outcome) in whole.commit() {
            match outcome {
                Ok(spare) => {
                    summary.add_copied(version, spare.as_ref().map(Name::as_bytes), *observer)
                }
                Err(error) => summary.add_failed(&version.name, error, *observer),
            }
        }
        Ok(damaged)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_pull_runs_as_a_task_and_makes_no_folder_if_the_agent_hangs_up() {
        let scratch = tempfile::tempdir().unwrap();
        let key = caravan_protocol::FleetKey::create(&scratch.path().join("key")).unwrap();
        let agent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let client = Client::new(agent.local_addr().unwrap().to_string(), &key);
        std::thread::spawn(move || drop(agent.accept()));
        let folder = scratch.path().join("home");
        let task = async move { pull(&client, &FileSelection::default(), &folder, &|_| ()).await };
        assert!(matches!(tokio::spawn(task).await.unwrap(), Err(PullError::Listing(_))));
        assert!(!scratch.path().join("home").exists());
    }
}
