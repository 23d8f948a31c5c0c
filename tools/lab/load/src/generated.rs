//! Stores and lists files that are made as they are sent, for `caravan load` and the benchmark.

use caravan_core::{Attributes, Code, Name, Scheme};
use caravan_protocol::api::{Listed, Put, Reply, Request, Upload, Wait};
use caravan_protocol::{Client, ClientError, Session};

const PART: u64 = 256 << 10;

/// Sends files of these names and sizes in one put, and returns the session that the agent answers
/// on. Their contents don't compress, and follow from the time in `attributes`.
pub async fn upload(
    agent: &Client,
    code: Code,
    attributes: Attributes,
    files: impl Iterator<Item = anyhow::Result<(Name, u64)>>,
) -> anyhow::Result<Session> {
    let put = Put { code, chunk: 1 << 20, scheme: Scheme::Rs, wait: Wait::Reachable };
    let mut session = agent.call(Request::Put(put)).await?;
    let seed = attributes.modified.unwrap_or_default().to_le_bytes();
    let mut noise = blake3::Hasher::new().update(&seed).finalize_xof();
    for file in files {
        let ((name, size), mut hasher) = (file?, blake3::Hasher::new());
        session.upload(&Upload::Begin(name, attributes, Some(size))).await?;
        while hasher.count() < size {
            let mut part = vec![0; PART.min(size - hasher.count()) as usize];
            noise.fill(&mut part);
            hasher.update(&part);
            session.upload(&Upload::Bytes(part.into())).await?;
        }
        session.upload(&Upload::End(hasher.finalize().into())).await?;
    }
    session.upload(&Upload::Finish).await?;
    session.flush().await?;
    Ok(session)
}

/// Visits each file whose name starts with `prefix`.
pub async fn list(
    agent: &Client,
    prefix: &[u8],
    mut visit: impl FnMut(&Listed),
) -> Result<(), ClientError> {
    let mut session = agent.call(Request::List(prefix.to_vec().into())).await?;
    while let Reply::Listed(page) = session.next().await? {
        page.iter().for_each(&mut visit);
    }
    Ok(())
}
