//! Reads a file or a folder by its name.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use caravan_core::{Attributes, Name};
use caravan_protocol::api::replicas::{self, Description, VersionInfo};
use caravan_protocol::api::{Reply, Request};
use caravan_protocol::{Client, ClientError, Session};
use caravan_text::shown;

use crate::disk::{DraftBatch, DraftFile};
use crate::event::{CollectEvent, Observer};
use crate::reader::{CopyError, FileReader, next_file};

/// How often a read starts again because a shared file was rewritten under it.
const RESTARTS: usize = 5;

/// What a get did.
#[derive(Debug, Default, serde::Serialize)]
#[non_exhaustive]
pub struct GetSummary {
    /// How many files were written.
    pub files: u64,
    /// Their bytes.
    pub size: u64,
    /// How many files of a folder weren't. Each was reported as [`CollectEvent::Failed`].
    pub failed: u64,
    /// Which version it was, if it is a shared file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shared: Option<VersionInfo>,
}

/// Why a get failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum GetError {
    /// The call to the agent failed.
    #[error(transparent)]
    Agent(#[from] ClientError),
    /// A folder can't take a file's place.
    #[error("{0} is a folder, and {path} is a file", path = shown(.1))]
    FolderOverFile(Name, PathBuf),
    /// A folder can't be written as one stream.
    #[error("{0} is a folder, and only a file can be written to a pipe or a device")]
    FolderToStream(Name),
    /// The file can't be read to its end, for this reason.
    #[error("can't read {0}: {1}")]
    Unreadable(Name, String),
    /// Its bytes are not those that were put.
    #[error("{0} came back with the wrong hash")]
    WrongHash(Name),
    /// This name or path can't be written.
    #[error("can't write {0}: {1}")]
    Write(String, #[source] io::Error),
}

/// Writes the file or folder `name` as `dest`, replacing any files of the same names. Without a
/// `version`, it reads the current one.
pub async fn to_path(
    client: &Client,
    name: &Name,
    version: Option<&str>,
    dest: &Path,
    observer: Observer<'_>,
) -> Result<GetSummary, GetError> {
    let mut restarts = 0..RESTARTS;
    loop {
        let mut get = GetAttempt::start(client, name, version, observer).await?;
        let outcome = get.write_files(name, dest).await;
        if !(restarts.next().is_some() && get.was_rewritten(client, &outcome).await?) {
            return outcome.map(|()| get.summary);
        }
    }
}

/// Writes the file `name` to a pipe or a device. Its hash is checked only after the last byte.
pub async fn to_stream(
    client: &Client,
    name: &Name,
    version: Option<&str>,
    out: &mut (impl Write + ?Sized),
    observer: Observer<'_>,
) -> Result<(), GetError> {
    let mut restarts = 0..RESTARTS;
    loop {
        let mut get = GetAttempt::start(client, name, version, observer).await?;
        if get.is_folder {
            return Err(GetError::FolderToStream(name.clone()));
        }
        if let Some(shared) = get.summary.shared.as_ref().filter(|it| !it.unheard.is_empty()) {
            observer(CollectEvent::MayBeStale(shared));
        }
        next_file(&mut get.session).await?;
        let mut reader = FileReader::new(observer);
        let outcome = reader.copy(&mut get.session, out).await.map_err(|error| about(name, error));
        // What has gone into a stream can't be taken back.
        let may_restart = reader.position() == 0 && restarts.next().is_some();
        if !(may_restart && get.was_rewritten(client, &outcome).await?) {
            return outcome;
        }
    }
}

/// The current version and the replicas of `name`, if it is a shared file.
pub async fn describe_shared(
    client: &Client,
    name: &Name,
) -> Result<Option<Description>, ClientError> {
    let request = Request::Replicas(replicas::Request::Describe(name.clone()));
    match client.call(request).await?.next().await {
        Ok(Reply::Replicas(replicas::Reply::Described(found))) => Ok(found.map(|found| *found)),
        Ok(_) => Err(ClientError::Unexpected),
        // An agent from before shared files hangs up on a request about them.
        Err(ClientError::Lost(..)) => Ok(None),
        Err(error) => Err(error),
    }
}

/// One attempt to read a file or a folder.
struct GetAttempt<'a> {
    session: Session,
    is_folder: bool,
    observer: Observer<'a>,
    drafts: DraftBatch<PathBuf>,
    summary: GetSummary,
}

impl<'a> GetAttempt<'a> {
    async fn start(
        client: &Client,
        name: &Name,
        version: Option<&str>,
        observer: Observer<'a>,
    ) -> Result<Self, ClientError> {
        if version.is_none() {
            let request = Request::Replicas(replicas::Request::Get(name.clone()));
            match Self::call(client, request, observer).await {
                // An agent from before shared files knows only the plain request.
                Err(ClientError::Lost(..)) => {}
                started => return started,
            }
        }
        Self::call(client, Request::Get(name.clone(), version.map(Into::into)), observer).await
    }

    async fn call(
        client: &Client,
        request: Request,
        observer: Observer<'a>,
    ) -> Result<Self, ClientError> {
        let (mut session, mut summary) = (client.call(request).await?, GetSummary::default());
        let found = loop {
            match session.next().await? {
                Reply::Replicas(replicas::Reply::Edition(shared)) => summary.shared = Some(shared),
                Reply::Found(found) => break found,
                _ => return Err(ClientError::Unexpected),
            }
        };
        observer(CollectEvent::Started(found.bytes));
        Ok(Self { session, is_folder: found.folder, observer, drafts: DraftBatch::new(), summary })
    }

    /// Whether it failed on a version of a shared file that is no longer the current one.
    async fn was_rewritten(
        &self,
        client: &Client,
        outcome: &Result<(), GetError>,
    ) -> Result<bool, ClientError> {
        let (Err(GetError::Unreadable(name, _)), Some(read)) = (outcome, &self.summary.shared)
        else {
            return Ok(false);
        };
        Ok(describe_shared(client, name)
            .await?
            .is_some_and(|now| now.edition.version != read.version))
    }

    async fn write_files(&mut self, name: &Name, dest: &Path) -> Result<(), GetError> {
        if self.is_folder && dest.is_file() {
            return Err(GetError::FolderOverFile(name.clone(), dest.to_owned()));
        }
        let received = async {
            while let Some((stored, attributes)) = next_file(&mut self.session).await? {
                let path = local_path(&stored, name, dest, self.is_folder);
                self.write_file(&stored, attributes, path)
                    .await
                    .or_else(|error| self.skip(error))?;
                if self.drafts.is_full() {
                    self.commit()?;
                }
            }
            Ok(())
        };
        let received = received.await;
        // The files that came whole are kept, even if the connection then broke.
        self.commit().and(received)
    }

    /// Writes the file or the empty folder that has just begun.
    async fn write_file(
        &mut self,
        name: &Name,
        attributes: Attributes,
        path: PathBuf,
    ) -> Result<(), GetError> {
        let failed = |error| cannot_write(&path, error);
        if name.is_folder() {
            return fs::create_dir_all(&path).map_err(failed);
        }
        let mut draft = DraftFile::beside(&path).map_err(failed)?;
        let copied = FileReader::new(self.observer).copy(&mut self.session, &mut draft.file).await;
        copied.map_err(|error| about(name, error))?;
        self.drafts.add(draft, attributes, path.clone()).map_err(failed)
    }

    /// Gives the drafts their names. Only then do they count as read.
    fn commit(&mut self) -> Result<(), GetError> {
        for (path, size, outcome) in self.drafts.commit() {
            if let Err(error) = outcome {
                self.skip(cannot_write(&path, error))?;
            } else {
                self.summary.files += 1;
                self.summary.size += size;
            }
        }
        Ok(())
    }

    /// Reports the failure of one file of a folder. Any other failure ends the get.
    fn skip(&mut self, error: GetError) -> Result<(), GetError> {
        if !self.is_folder || matches!(error, GetError::Agent(_)) {
            return Err(error);
        }
        self.summary.failed += 1;
        (self.observer)(CollectEvent::Failed(error.to_string()));
        Ok(())
    }
}

/// Adds the file's name to an error.
fn about(name: &Name, error: CopyError) -> GetError {
    match error {
        CopyError::Agent(error) => error.into(),
        CopyError::WrongHash => GetError::WrongHash(name.clone()),
        CopyError::DiskFull(error) | CopyError::Write(error) => {
            GetError::Write(name.to_string(), error)
        }
        other => GetError::Unreadable(name.clone(), other.to_string()),
    }
}

fn cannot_write(path: &Path, error: io::Error) -> GetError {
    GetError::Write(shown(path).to_string(), error)
}

/// Where a stored file goes. A [`Name`] has no `..` and no root, so this is always within `dest`.
fn local_path(stored: &Name, asked: &Name, dest: &Path, is_folder: bool) -> PathBuf {
    let path = |bytes| Path::new(OsStr::from_bytes(bytes));
    if is_folder {
        let inside = stored.as_bytes().strip_prefix(&*asked.folder_prefix());
        dest.join(path(inside.unwrap_or(stored.as_bytes())))
    } else if dest.is_dir() || dest.as_os_str().as_bytes().ends_with(b"/") {
        dest.join(path(stored.as_bytes()).file_name().unwrap_or_default())
    } else {
        dest.canonicalize().unwrap_or_else(|_| dest.to_owned())
    }
}
