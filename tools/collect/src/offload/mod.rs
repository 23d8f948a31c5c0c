//! Uploads every version that a bucket lacks. A version is freed only once it has been read back.

mod error;
mod multipart;
mod objects;
mod resume;
mod workers;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use caravan_bucket::{Bucket, Overwrite};
use caravan_protocol::Client;
use caravan_protocol::api::collect::Version;

pub use self::error::{OffloadError, UploadError};
use self::multipart::PART;
use self::objects::{Compare, Lookup, Objects, metadata};
use self::workers::Workers;
use crate::event::Observer;
use crate::fleet::{self, Downloads, FileSelection, Listing};
use crate::reader::{CopyError, FileReader};
use crate::summary::CollectSummary;

/// How many small files are in hand at once, since each spends most of its time waiting for an answer.
const AT_ONCE: usize = 8;

/// How to offload.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct OffloadOptions {
    /// What goes before each name to make its key.
    pub key_prefix: String,
    /// Whether to delete each version from the fleet once it has been read back and matches.
    pub free: bool,
    /// Where to keep the ids of unfinished uploads. Without it, a large file starts again.
    pub resume_folder: Option<PathBuf>,
}

/// Uploads each selected version that the bucket lacks.
pub async fn offload(
    client: &Client,
    selection: &FileSelection,
    bucket: Bucket,
    options: &OffloadOptions,
    observer: Observer<'_>,
) -> Result<CollectSummary, OffloadError> {
    bucket.check(&options.key_prefix).map_err(OffloadError::Bucket)?;
    let mut offload = OffloadRun {
        client,
        objects: Arc::new(Objects { bucket, prefix: options.key_prefix.clone() }),
        resume_folder: options.resume_folder.as_deref(),
        observer,
        summary: CollectSummary { freed: options.free.then_some(0), ..CollectSummary::default() },
    };
    let mut listing = Listing::new(client, selection, observer);
    while let Some(page) = listing.next_page().await? {
        offload.copy_page(page).await?;
    }
    Ok(CollectSummary { away: listing.away, ..offload.summary })
}

struct OffloadRun<'a> {
    client: &'a Client,
    objects: Arc<Objects>,
    resume_folder: Option<&'a Path>,
    observer: Observer<'a>,
    summary: CollectSummary,
}

/// A version and the key of its object.
#[derive(Clone)]
struct KeyedVersion {
    version: Version,
    key: String,
}

/// How an object came to be in the bucket.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Found,
    /// It was uploaded now, but for the `resumed` bytes that an earlier run had sent.
    Sent {
        resumed: u64,
    },
}

impl OffloadRun<'_> {
    async fn copy_page(&mut self, mut versions: Vec<Version>) -> Result<(), UploadError> {
        versions.retain(|version| !version.name.is_folder());
        // An object that doesn't match its own metadata is left alone, and its version is tried again.
        for compare in [Compare::Metadata, Compare::Contents] {
            let stored = self.find_or_upload(versions, compare).await?;
            versions = self.verify_and_free(stored).await?;
        }
        let unstable = "the store returns other contents each time, so it stays on the fleet";
        versions.iter().for_each(|version| self.fail(version, unstable));
        Ok(())
    }

    async fn find_or_upload(
        &mut self,
        versions: Vec<Version>,
        compare: Compare,
    ) -> Result<Vec<(KeyedVersion, Origin)>, UploadError> {
        let mut finders = Workers::new(&self.objects, AT_ONCE);
        for version in versions {
            finders.start(version, move |objects, version| objects.find(version, compare)).await?;
        }
        let (mut stored, mut lacking) = (Vec::new(), Vec::new());
        for (version, lookup) in finders.finish().await? {
            match lookup {
                Ok(Lookup::Found(key)) => {
                    stored.push((KeyedVersion { version, key }, Origin::Found))
                }
                Ok(Lookup::Missing(key, overwrite)) => {
                    lacking.push((KeyedVersion { version, key }, overwrite))
                }
                Ok(Lookup::NoKey(why)) => self.fail(&version, why),
                Err(error) => self.fail(&version, error),
            }
        }
        let (small, large): (Vec<_>, _) =
            lacking.into_iter().partition(|(file, _)| file.version.size <= PART);
        let mut sent = self.upload_small(&small).await?;
        for (file, overwrite) in large {
            match self.upload_large(&file, overwrite).await {
                Err(error) if error.affects_every_file() => return Err(error),
                outcome => sent.push((file, outcome)),
            }
        }
        for (file, outcome) in sent {
            match outcome {
                Ok(resumed) => stored.push((file, Origin::Sent { resumed })),
                Err(UploadError::Read(CopyError::Gone)) => {}
                Err(why) => self.fail(&file.version, why),
            }
        }
        Ok(stored)
    }

    /// Each outcome is as for [`Self::upload_large`], but no small file is ever resumed.
    async fn upload_small(
        &self,
        files: &[(KeyedVersion, Overwrite)],
    ) -> Result<Vec<(KeyedVersion, Result<u64, UploadError>)>, UploadError> {
        let (mut senders, mut outcomes) = (Workers::new(&self.objects, AT_ONCE), Vec::new());
        for batch in fleet::batches(files, PART, |(file, _)| file.version.size) {
            let ranges =
                Vec::from_iter(batch.iter().map(|(it, _)| (&it.version, 0..it.version.size)));
            let mut downloads = Downloads::start(self.client, &ranges).await?;
            let mut bodies = Vec::new();
            for (file, overwrite) in batch.iter().cloned() {
                let mut body = Vec::with_capacity(file.version.size as usize);
                match FileReader::new(self.observer).copy(&mut downloads, &mut body).await {
                    Ok(()) => bodies.push((file, overwrite, body)),
                    Err(error @ CopyError::Agent(_)) => return Err(error.into()),
                    Err(error) => outcomes.push((file, Err(error.into()))),
                }
            }
            for (file, overwrite, body) in bodies {
                let put = move |objects: &Objects, KeyedVersion { version, key }: &KeyedVersion| {
                    objects.bucket.put(key, &metadata(version), &body, overwrite).map(|()| 0)
                };
                senders.start(file, put).await?;
            }
        }
        let sent = senders.finish().await?.into_iter();
        outcomes.extend(sent.map(|(file, outcome)| (file, outcome.map_err(UploadError::Store))));
        Ok(outcomes)
    }

    /// Reads back what has to be, and frees what matches if that was asked for.
    ///
    /// Returns the versions whose objects were there already, but don't hold them.
    async fn verify_and_free(
        &mut self,
        stored: Vec<(KeyedVersion, Origin)>,
    ) -> Result<Vec<Version>, UploadError> {
        let mut checkers = Workers::new(&self.objects, AT_ONCE);
        for (file, origin) in stored {
            // A resumed upload was never hashed from end to end.
            if self.summary.freed.is_some() || matches!(origin, Origin::Sent { resumed: 1.. }) {
                checkers.start((file, origin), read_back).await?;
            } else {
                self.count(&file, origin);
            }
        }
        let (mut checked, mut mismatched) = (Vec::new(), Vec::new());
        for ((file, origin), outcome) in checkers.finish().await? {
            match outcome {
                Ok(true) => {
                    self.count(&file, origin);
                    checked.push(file.version);
                }
                Ok(false) if origin == Origin::Found => mismatched.push(file.version),
                Ok(false) => self.fail(
                    &file.version,
                    "the store returned other contents than it was sent, so it stays on the fleet",
                ),
                Err(error) => self.fail(&file.version, error),
            }
        }
        if let Some(freed) = &mut self.summary.freed {
            *freed += fleet::delete(self.client, &checked).await?;
        }
        Ok(mismatched)
    }

    fn count(&mut self, KeyedVersion { version, key }: &KeyedVersion, origin: Origin) {
        let Origin::Sent { resumed } = origin else {
            self.summary.present += 1;
            return;
        };
        let spare = (*key != self.objects.key(&version.name)).then_some(key.as_bytes());
        self.summary.add_copied(version, spare, self.observer);
        self.summary.resumed += resumed;
    }

    fn fail(&mut self, version: &Version, why: impl Display) {
        self.summary.add_failed(&version.name, why, self.observer);
    }
}

/// Reads an object back, and says whether it is its version.
fn read_back(
    objects: &Objects,
    (KeyedVersion { version, key }, origin): &(KeyedVersion, Origin),
) -> Result<bool, caravan_bucket::Error> {
    let matches = objects.verify(key, version)?;
    // A bad upload is deleted, since a later run would trust its metadata. If the metadata is no
    // longer this version's, someone else has replaced the object, and it stays.
    if !matches
        && *origin != Origin::Found
        && matches!(objects.find(version, Compare::Metadata)?, Lookup::Found(found) if found == *key)
    {
        objects.bucket.delete(key).ok();
    }
    Ok(matches)
}
