//! The test files, and the calls to an agent that store, read and delete them.
//!
//! Clients rewrite files under each other, and the agent then fails the read or the put that was
//! overtaken. Each put has its own time of modification, which tells that from a real failure.

use std::ops::Range;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, bail, ensure};
use caravan_core::{Attributes, Code, Name};
use caravan_protocol::api::{Download, Listed, Reply, Request};
use caravan_protocol::{Client, ClientError};

use crate::generated::{list, upload};

/// Test files are called this and a number, so that nothing else is ever taken for one.
const STEM: &str = "load-";
/// A read starts again if its file is rewritten under it, up to this many times in all.
const TRIES: usize = 3;

pub struct TestFiles {
    pub folder: Name,
    pub sizes: Vec<u64>,
    pub code: Code,
}

impl TestFiles {
    /// How many test files the fleet has, counting from the first up to the first gap.
    pub async fn count(&self, agent: &Client) -> anyhow::Result<usize> {
        let mut found = 0;
        let count = |file: &Listed| {
            found += usize::from(self.name(found).is_ok_and(|name| name == file.name));
        };
        list(agent, &self.folder.folder_prefix(), count).await?;
        Ok(found)
    }

    /// Whether deleting the folder would take anything with it.
    pub async fn folder_is_taken(&self, agent: &Client) -> anyhow::Result<bool> {
        let (mut is_taken, inside) = (false, self.folder.folder_prefix());
        let look = |file: &Listed| {
            is_taken |= file.name == self.folder || file.name.as_bytes().starts_with(&inside);
        };
        list(agent, self.folder.as_bytes(), look).await?;
        Ok(is_taken)
    }

    /// Stores new contents for these files in one put, and returns how many bytes that was.
    pub async fn write(&self, agent: &Client, files: Range<usize>) -> anyhow::Result<u64> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let attributes = Attributes { modified: Some(now.as_nanos() as u64), mode: None };
        let size = |file: usize| self.sizes[file % self.sizes.len()];
        let (first, total) = (self.name(files.start)?, files.clone().map(size).sum());
        let files = files.map(|file| Ok((self.name(file)?, size(file))));
        let mut session = upload(agent, self.code, attributes, files).await?;
        let mut is_on_disk = false;
        loop {
            match session.next().await {
                Ok(Reply::Spreading(..)) => is_on_disk = true,
                Ok(Reply::Stored(_)) => return Ok(total),
                Ok(_) => bail!(ClientError::Unexpected),
                Err(ClientError::Failed(_))
                    if is_on_disk && is_rewritten(agent, &first, attributes).await? =>
                {
                    return Ok(total);
                }
                Err(error) => bail!(error),
            }
        }
    }

    /// Reads a file and checks its hash, and returns its size.
    pub async fn read(&self, agent: &Client, file: usize) -> anyhow::Result<u64> {
        let name = self.name(file)?;
        for _ in 0..TRIES {
            if let Some(size) = read_unless_rewritten(agent, &name).await? {
                return Ok(size);
            }
        }
        bail!("can't read {name}: it was rewritten during each of {TRIES} tries; use more --files")
    }

    /// Deletes the folder, if it has come to be.
    pub async fn remove(&self, agent: &Client) -> anyhow::Result<()> {
        if self.folder_is_taken(agent).await? {
            agent.call(Request::Remove(self.folder.clone())).await?.next().await?;
        }
        Ok(())
    }

    fn name(&self, file: usize) -> anyhow::Result<Name> {
        let name = [self.folder.folder_prefix(), format!("{STEM}{file:06}").into()].concat();
        Name::new(name).context("--folder leaves no room for the files' own names")
    }
}

async fn read_unless_rewritten(agent: &Client, name: &Name) -> anyhow::Result<Option<u64>> {
    let mut session = agent.call(Request::Get(name.clone(), None)).await?;
    let mut hasher = blake3::Hasher::new();
    let mut reading = None;
    loop {
        match session.next().await? {
            Reply::Found(_) => {}
            Reply::Download(Download::Begin(_, attributes)) => reading = Some(attributes),
            Reply::Download(Download::Bytes(bytes)) => _ = hasher.update(&bytes),
            Reply::Download(Download::End(hash)) => {
                ensure!(hasher.finalize() == hash, "{name} came back with other contents");
            }
            Reply::Download(Download::Unreadable(why)) => match reading {
                Some(old) if is_rewritten(agent, name, old).await? => return Ok(None),
                _ => bail!("can't read {name}: {why}"),
            },
            Reply::Done => return Ok(Some(hasher.count())),
            _ => bail!(ClientError::Unexpected),
        }
    }
}

/// Whether the file is now another version than the one with the `old` attributes.
async fn is_rewritten(agent: &Client, name: &Name, old: Attributes) -> Result<bool, ClientError> {
    let mut is_rewritten = false;
    let look = |file: &Listed| is_rewritten |= file.name == *name && file.attributes != old;
    list(agent, name.as_bytes(), look).await?;
    Ok(is_rewritten)
}
