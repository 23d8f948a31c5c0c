//! Uploads a large file in parts, going on from those that an earlier run sent.

use std::sync::Arc;

use caravan_bucket::{Overwrite, Part, Upload};
use caravan_protocol::api::collect::Version;

use super::archive::{Archive, labels};
use super::note::Note;
use super::workers::Workers;
use crate::collect::fleet::{self, Fleet, Miss};

/// The size of a part, unless the file would then have too many.
pub const PART: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const AT_ONCE: usize = 4;

/// Why one file wasn't uploaded.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Read(#[from] Miss),
    #[error(transparent)]
    Store(#[from] caravan_bucket::Error),
}

/// Returns how many of the bytes were there already. If any were, the file's hash is unchecked.
///
/// The outer error ends the offload; the inner one concerns only this file.
pub async fn upload(
    fleet: &Fleet,
    archive: &Arc<Archive>,
    version: &Version,
    key: &str,
    overwrite: Overwrite,
) -> anyhow::Result<Result<u64, Failure>> {
    let (bucket, note) = (&archive.bucket, Note::of(archive, key, version));
    let earlier = note.read().map(|id| Upload { key: key.to_owned(), id });
    let (upload, sent) = match earlier.map(|upload| (bucket.parts(&upload), upload)) {
        Some((Ok(sent), upload)) => (upload, sent),
        Some((Err(error), _)) if error.status().is_none() => return Err(error.into()),
        _ => match bucket.begin(key, &labels(version)) {
            Ok(upload) => (upload, Vec::new()),
            Err(error) => return Ok(Err(error.into())),
        },
    };
    let is_noted = note.write(&upload.id);

    let outcome = send(fleet, archive, version, &upload, sent).await.map(|sent| {
        let (parts, resumed) = sent?;
        bucket.join(&upload, &parts, overwrite)?;
        Ok(resumed)
    });
    let may_resume = match &outcome {
        Ok(Ok(_) | Err(Failure::Read(Miss::Gone | Miss::WrongHash))) => false,
        Ok(Err(Failure::Store(error))) => {
            error.affects_every_object() || error.status() >= Some(500)
        }
        _ => true,
    };
    if !(may_resume && is_noted) {
        note.remove();
        // A store charges for parts until their upload is given up.
        if !matches!(outcome, Ok(Ok(_))) {
            bucket.abort(&upload).ok();
        }
    }
    outcome
}

/// Sends the parts that aren't among those `sent`. Returns them all, and the bytes that it saved.
async fn send(
    fleet: &Fleet,
    archive: &Arc<Archive>,
    version: &Version,
    upload: &Upload,
    mut sent: Vec<(Part, u64)>,
) -> anyhow::Result<Result<(Vec<Part>, u64), Failure>> {
    let len = PART.max(version.size.div_ceil(MOST_PARTS));
    let (mut parts, mut resumed, mut hasher) = (Vec::new(), 0, blake3::Hasher::new());
    let (mut workers, mut read) = (Workers::new(archive, AT_ONCE), Ok(()));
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
        let mut reading = fleet.read(&[fleet::part(version, start..start + size)]).await?;
        read = reading.next(&mut body, &mut hasher).await?;
        if read.is_err() || workers.any_failed() {
            break;
        }
        let put =
            move |archive: &Archive, upload: &_| archive.bucket.put_part(upload, number, &body);
        workers.start(upload.clone(), put).await?;
    }
    let outcomes = workers.finish().await?;
    let gather = || {
        read?;
        for (_, part) in outcomes {
            parts.push(part?);
        }
        if resumed == 0 {
            fleet::check(version, &hasher)?;
        }
        parts.sort_by_key(|part| part.number);
        Ok((parts, resumed))
    };
    Ok(gather())
}
