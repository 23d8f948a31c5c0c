//! Uploads a large file in parts, going on from those that an earlier run sent.

use caravan_bucket::{Overwrite, Part, Upload};
use caravan_protocol::api::collect::Version;

use super::objects::{Objects, metadata};
use super::resume::ResumeFile;
use super::workers::Workers;
use super::{KeyedVersion, OffloadRun, UploadError};
use crate::fleet::Downloads;
use crate::reader::{CopyError, FileReader};

/// The size of a part, unless the file would then have too many.
pub const PART: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const AT_ONCE: usize = 4;

impl OffloadRun<'_> {
    /// Returns how many of the bytes were there already. If any were, the file's hash is unchecked.
    pub(super) async fn upload_large(
        &self,
        KeyedVersion { version, key }: &KeyedVersion,
        overwrite: Overwrite,
    ) -> Result<u64, UploadError> {
        let bucket = &self.objects.bucket;
        let resume = ResumeFile::new(self.resume_folder, &self.objects, key, version);
        let earlier = resume.read().map(|id| Upload { key: key.clone(), id });
        let (upload, sent) = match earlier.map(|upload| (bucket.parts(&upload), upload)) {
            Some((Ok(sent), upload)) => (upload, sent),
            Some((Err(error), _)) if error.status().is_none() => return Err(error.into()),
            _ => (bucket.begin(key, &metadata(version))?, Vec::new()),
        };
        let is_saved = resume.write(&upload.id);

        let outcome = self.send_parts(version, &upload, sent).await.and_then(|(parts, resumed)| {
            bucket.join(&upload, &parts, overwrite)?;
            Ok(resumed)
        });
        let may_resume = match &outcome {
            Ok(_) | Err(UploadError::Read(CopyError::Gone | CopyError::WrongHash)) => false,
            Err(UploadError::Store(error)) => {
                error.affects_every_object() || error.status() >= Some(500)
            }
            Err(_) => true,
        };
        if !(may_resume && is_saved) {
            resume.remove();
            // A store charges for parts until their upload is aborted.
            if outcome.is_err() {
                bucket.abort(&upload).ok();
            }
        }
        outcome
    }

    /// Sends the parts that aren't among those `sent`. Returns them all, and the bytes that it saved.
    async fn send_parts(
        &self,
        version: &Version,
        upload: &Upload,
        mut sent: Vec<(Part, u64)>,
    ) -> Result<(Vec<Part>, u64), UploadError> {
        let len = PART.max(version.size.div_ceil(MOST_PARTS));
        let (mut parts, mut resumed, mut reader) = (Vec::new(), 0, FileReader::new(self.observer));
        let (mut workers, mut read) = (Workers::new(&self.objects, AT_ONCE), Ok(()));
        for (number, start) in (1..).zip((0..version.size).step_by(len as usize)) {
            let size = len.min(version.size - start);
            let earlier = sent.iter().position(|(part, len)| part.number == number && *len == size);
            if let Some(at) = earlier {
                parts.push(sent.swap_remove(at).0);
                resumed += size;
                continue;
            }
            // Each part is a request of its own, so the agent never waits for a slow store.
            let mut body = Vec::with_capacity(size as usize);
            let mut source =
                Downloads::start(self.client, &[(version, start..start + size)]).await?;
            read = if resumed == 0 && start + size == version.size {
                reader.copy(&mut source, &mut body).await
            } else {
                reader.copy_range(&mut source, &mut body).await.map(drop)
            };
            if read.is_err() || workers.any_failed() {
                break;
            }
            let put =
                move |objects: &Objects, upload: &_| objects.bucket.put_part(upload, number, &body);
            workers.start(upload.clone(), put).await?;
        }
        let outcomes = workers.finish().await?;
        read?;
        for (_, part) in outcomes {
            parts.push(part?);
        }
        parts.sort_by_key(|part| part.number);
        Ok((parts, resumed))
    }
}
