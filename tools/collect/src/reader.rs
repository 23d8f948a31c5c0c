//! Receives files from the agent, checking their hashes on the way.

use std::io::Write;

use anyhow::{Context, bail};
use caravan_cli::output;
use caravan_core::{Attributes, Name};
use caravan_protocol::api::replicas::VersionInfo;
use caravan_protocol::api::{Download, Reply};
use caravan_protocol::{Client, ClientError, Session};
use indicatif::ProgressBar;

use super::shared::{self, CutShort};

pub struct Downloader {
    session: Session,
    pub is_folder: bool,
    /// Which version it is, if it is a shared file.
    pub edition: Option<VersionInfo>,
    pub bar: ProgressBar,
}

impl Downloader {
    pub async fn start(
        client: &Client,
        name: &Name,
        version: Option<String>,
    ) -> Result<Self, ClientError> {
        let (session, found, edition) = shared::get(client, name, version).await?;
        Ok(Self {
            session,
            is_folder: found.folder,
            edition,
            bar: output::byte_bar("reading", Some(found.bytes)),
        })
    }

    /// Moves on to the next file, past any part of the last one that wasn't taken.
    pub async fn next_file(&mut self) -> Result<Option<(Name, Attributes)>, ClientError> {
        loop {
            match self.session.next().await? {
                Reply::Download(Download::Begin(name, attributes)) => {
                    return Ok(Some((name, attributes)));
                }
                Reply::Download(_) => {}
                Reply::Done => return Ok(None),
                _ => return Err(ClientError::Unexpected),
            }
        }
    }

    /// Copies the file that has just begun, and returns its size if it has the hash it was put with.
    pub async fn copy(&mut self, name: &Name, out: &mut dyn Write) -> anyhow::Result<u64> {
        let mut hasher = blake3::Hasher::new();
        loop {
            match self.session.next().await? {
                Reply::Download(Download::Bytes(bytes)) => {
                    out.write_all(&bytes).with_context(|| format!("can't write {name}"))?;
                    hasher.update(&bytes);
                    self.bar.inc(bytes.len() as u64);
                }
                Reply::Download(Download::End(hash)) if hasher.finalize() == hash => {
                    return Ok(hasher.count());
                }
                Reply::Download(Download::End(_)) => bail!("{name} came back with the wrong hash"),
                Reply::Download(Download::Unreadable(why)) => {
                    let (why, written) = (format!("can't read {name}: {why}"), hasher.count());
                    let Some(VersionInfo { version, .. }) = self.edition.clone() else {
                        bail!(why)
                    };
                    bail!(CutShort { why, version, written });
                }
                _ => bail!(ClientError::Unexpected),
            }
        }
    }
}
