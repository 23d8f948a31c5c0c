//! Reads files and sends them to the agent, hashing them on the way.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use anyhow::{Context, bail};
use caravan_cli::output;
use caravan_collect::nanos_since_1970;
use caravan_core::{Attributes, Name};
use caravan_protocol::api::{Reply, Request, Stored, Upload};
use caravan_protocol::{Client, ClientError, Session};
use indicatif::ProgressBar;

use super::walk::{LocalFile, walk};
use crate::disk::cannot_read;

const PART: u64 = 256 << 10;

/// What a put did.
pub struct PutSummary {
    pub files: u64,
    pub bytes: u64,
    /// How many files couldn't be read or named. Each has been reported.
    pub skipped: u64,
    pub stored: Stored,
}

/// Sends a file, a folder or `-` as part of `request`, and waits for as long as that asks.
///
/// It calls `on_disk` once the agent has all of it, and only the spreading is left.
pub async fn upload(
    client: &Client,
    request: Request,
    path: &Path,
    name: &Name,
    on_disk: impl Fn(),
) -> anyhow::Result<PutSummary> {
    let start = async |total| {
        let session = client.call(request).await?;
        let bar = output::byte_bar("storing", total);
        anyhow::Ok(Uploader { session, bar, files: 0, bytes: 0, skipped: 0 })
    };
    let mut uploader;
    if path.as_os_str() == "-" {
        uploader = start(None).await?;
        let sent = uploader.stream(io::stdin(), name.clone(), Attributes::default(), None).await?;
        sent.context("can't read standard input")?;
    } else if path.is_dir() {
        let total = walk(path, name).flatten().map(|item| item.size).sum();
        uploader = start(Some(total)).await?;
        uploader.folder(path, name).await?;
    } else {
        let (file, metadata) = open(path)?;
        uploader = start(metadata.is_file().then_some(metadata.len())).await?;
        uploader.file(path, (file, metadata), name.clone()).await??;
    }
    uploader.finish(on_disk).await
}

/// Each method's outer error ends the put; an inner one concerns only its file.
struct Uploader {
    session: Session,
    bar: ProgressBar,
    files: u64,
    bytes: u64,
    skipped: u64,
}

impl Uploader {
    async fn folder(&mut self, root: &Path, name: &Name) -> Result<(), ClientError> {
        for item in walk(root, name) {
            let sent = match item {
                Ok(item) => self.item(item).await?,
                Err(error) => Err(error),
            };
            if let Err(error) = sent {
                self.skipped += 1;
                self.bar.suspend(|| log::error!("{error:#}"));
            }
        }
        Ok(())
    }

    async fn item(&mut self, item: LocalFile) -> Result<anyhow::Result<()>, ClientError> {
        if item.name.is_folder() {
            let sent = self.stream(io::empty(), item.name, Attributes::default(), Some(0)).await?;
            return Ok(sent.map_err(Into::into));
        }
        match open(&item.path) {
            Ok(file) => self.file(&item.path, file, item.name).await,
            Err(error) => Ok(Err(error)),
        }
    }

    async fn file(
        &mut self,
        path: &Path,
        (file, before): (File, Metadata),
        name: Name,
    ) -> Result<anyhow::Result<()>, ClientError> {
        if !before.is_file() {
            let sent = self.stream(file, name, Attributes::default(), None).await?;
            return Ok(sent.with_context(|| cannot_read(path)));
        }
        let modified = before.modified().ok().and_then(nanos_since_1970);
        let attributes = Attributes { modified, mode: Some((before.mode() & 0o777) as u16) };
        // The kernel's own files claim to be empty, whatever they hold.
        let is_virtual = before.len() == 0 && file.read_at(&mut [0], 0).is_ok_and(|len| len > 0);
        let size = (!is_virtual).then_some(before.len());
        let source = ShrinkGuard { file: &file, before: &before };
        let sent = self.stream(source, name, attributes, size).await?;
        if sent.is_ok() && source.has_changed() {
            let path = output::path(path);
            self.bar.suspend(|| {
                log::warn!("{path} changed while it was read; put it again once it is finished");
            });
        }
        Ok(sent.with_context(|| cannot_read(path)))
    }

    async fn stream(
        &mut self,
        source: impl Read,
        name: Name,
        attributes: Attributes,
        size: Option<u64>,
    ) -> Result<io::Result<()>, ClientError> {
        let is_file = !name.is_folder();
        self.session.upload(&Upload::Begin(name, attributes, size)).await?;
        let mut source = source.take(size.unwrap_or(u64::MAX));
        let mut hasher = blake3::Hasher::new();
        loop {
            let mut part = Vec::with_capacity(PART.min(source.limit()) as usize);
            match source.by_ref().take(PART).read_to_end(&mut part) {
                Ok(0) => break,
                Ok(len) => self.bar.inc(len as u64),
                Err(error) => return self.session.upload(&Upload::Skip).await.map(|()| Err(error)),
            }
            hasher.update(&part);
            self.session.upload(&Upload::Bytes(part.into())).await?;
        }
        self.files += u64::from(is_file);
        self.bytes += hasher.count();
        self.session.upload(&Upload::End(hasher.finalize().into())).await.map(Ok)
    }

    async fn finish(self, on_disk: impl Fn()) -> anyhow::Result<PutSummary> {
        let Self { mut session, bar, files, bytes, skipped } = self;
        session.upload(&Upload::Finish).await?;
        session.flush().await?;
        drop(bar);

        let mut bar = None;
        loop {
            match session.next().await? {
                Reply::Spreading(done, total) => {
                    on_disk();
                    bar.get_or_insert_with(|| output::stripe_bar(total)).set_position(done);
                }
                Reply::Stored(stored) => return Ok(PutSummary { files, bytes, skipped, stored }),
                _ => bail!(ClientError::Unexpected),
            }
        }
    }
}

/// Fails at the end of a file that has been cut short, so that its start replaces no whole version.
#[derive(Clone, Copy)]
struct ShrinkGuard<'a> {
    file: &'a File,
    before: &'a Metadata,
}

impl ShrinkGuard<'_> {
    fn has_changed(self) -> bool {
        let state = |metadata: &Metadata| (metadata.len(), metadata.modified().ok());
        self.file.metadata().is_ok_and(|now| state(&now) != state(self.before))
    }
}

impl Read for ShrinkGuard<'_> {
    /// It is read no further than its first length. The kernel's own files end early unchanged.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.file.read(buffer)? {
            0 if self.before.len() > 0 && self.has_changed() => Err(io::Error::other(
                "it shrank while it was read; put it again once it is finished",
            )),
            len => Ok(len),
        }
    }
}

fn open(path: &Path) -> anyhow::Result<(File, Metadata)> {
    let file = File::open(path).with_context(|| cannot_read(path))?;
    let metadata = file.metadata().with_context(|| cannot_read(path))?;
    Ok((file, metadata))
}
