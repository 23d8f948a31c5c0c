//! What `put`, `get` and `where` say of a shared file.

use std::io::{self, Write};

use caravan_cli::output;
use caravan_core::Name;
use caravan_protocol::api::replicas::{self, Description, Replica, VersionInfo};
use caravan_protocol::api::{Found, Reply, Request};
use caravan_protocol::{Client, ClientError, Session};

/// How often a read starts again because the file has been rewritten under it.
const RESTARTS: usize = 5;

/// A version of a shared file couldn't be read to its end.
#[derive(Debug, thiserror::Error)]
#[error("{why}")]
pub struct CutShort {
    pub why: String,
    pub version: String,
    /// How many bytes had been passed on.
    pub written: u64,
}

/// What a read writes to.
#[derive(Clone, Copy, PartialEq)]
pub enum Sink {
    Files,
    /// What has gone into it can't be taken back.
    Pipe,
}

/// Runs `read`, and again if a rewrite cuts it short.
pub async fn retry<T>(
    client: &Client,
    name: &Name,
    sink: Sink,
    mut read: impl AsyncFnMut() -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    for _ in 0..RESTARTS {
        let result = read().await;
        let cut = result.as_ref().err().and_then(|error| error.downcast_ref::<CutShort>());
        let Some(cut) = cut.filter(|cut| sink == Sink::Files || cut.written == 0) else {
            return result;
        };
        if describe(client, name).await?.is_none_or(|now| now.edition.version == cut.version) {
            return result;
        }
    }
    read().await
}

/// Starts a download. A shared file comes with its edition, unless one version is asked for.
pub async fn get(
    client: &Client,
    name: &Name,
    version: Option<String>,
) -> Result<(Session, Found, Option<VersionInfo>), ClientError> {
    let start = async |request| {
        let (mut session, mut edition) = (client.call(request).await?, None);
        loop {
            match session.next().await? {
                Reply::Replicas(replicas::Reply::Edition(it)) => edition = Some(it),
                Reply::Found(found) => return Ok((session, found, edition)),
                _ => return Err(ClientError::Unexpected),
            }
        }
    };
    if version.is_none() {
        match start(Request::Replicas(replicas::Request::Get(name.clone()))).await {
            Err(error) if is_from_older_agent(&error) => {}
            started => return started,
        }
    }
    start(Request::Get(name.clone(), version)).await
}

/// How `name` stands, if it is a shared file.
pub async fn describe(client: &Client, name: &Name) -> Result<Option<Description>, ClientError> {
    let request = Request::Replicas(replicas::Request::Describe(name.clone()));
    match client.call(request).await?.next().await {
        Ok(Reply::Replicas(replicas::Reply::Described(found))) => Ok(found.map(|found| *found)),
        Ok(_) => Err(ClientError::Unexpected),
        Err(error) if is_from_older_agent(&error) => Ok(None),
        Err(error) => Err(error),
    }
}

/// An agent from before shared files hangs up on a request about them.
fn is_from_older_agent(error: &ClientError) -> bool {
    matches!(error, ClientError::Lost(..))
}

/// A sentence on which version it is, and how stale that may be.
pub fn freshness(edition: &VersionInfo) -> String {
    let VersionInfo { revision, superseded_by, stale_seconds, unheard, .. } = edition;
    let away = unheard.join(", ");
    let how = match (superseded_by, stale_seconds) {
        (Some(newer), _) => format!("and out of date: revision {newer} is out of reach"),
        (_, Some(seconds)) if unheard.is_empty() => format!("the newest as of {seconds} s ago"),
        (_, Some(seconds)) => format!("the newest as of {seconds} s ago; out of reach: {away}"),
        _ if unheard.is_empty() => "but this rover is still catching up with its peers".into(),
        _ => format!("and may be stale by any time; out of reach: {away}"),
    };
    format!("This is revision {revision}, {how}.")
}

/// The part of `where` that only a shared file has.
pub fn show(file: &Description, out: &mut dyn Write) -> io::Result<()> {
    let Description { min_replicas: min, max_replicas: max, method, replicas, edition } = file;
    writeln!(out, "\nIt is shared, with {min} to {max} replicas placed by `{method}`:")?;
    let row = |replica: &Replica| {
        let revision = replica.revision.map_or("none".into(), |revision| revision.to_string());
        let state = match (replica.current, replica.reachable) {
            (true, true) => "up to date",
            (true, false) => "up to date, out of reach",
            (false, true) => "catching up",
            (false, false) => "behind, out of reach",
        };
        vec![replica.rover.clone(), revision, state.into()]
    };
    output::table(out, &["ROVER", "REVISION", "STATE"], &Vec::from_iter(replicas.iter().map(row)))?;
    writeln!(out, "{}", freshness(edition))
}
