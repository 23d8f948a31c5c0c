//! The two things that are asked of an agent.

use std::io::ErrorKind;
use std::time::Duration;

use caravan_protocol::api::overview::{Page, Reply, Request, Search, StatusSnapshot};
use caravan_protocol::{Client, ClientError, FleetKey, Session, api};

/// How long an agent that has taken a call may be silent, as when it drives out of range.
const TIMEOUT: Duration = Duration::from_secs(8);

pub async fn snapshot(
    address: &str,
    key: &FleetKey,
    count_files: bool,
) -> Result<StatusSnapshot, ClientError> {
    let mut session = call(address, key, Request::Glance { census: count_files }).await?;
    match next(address, &mut session).await? {
        Reply::Glance(snapshot) => Ok(*snapshot),
        _ => Err(ClientError::Unexpected),
    }
}

pub async fn search(address: &str, key: &FleetKey, search: Search) -> Result<Page, ClientError> {
    let mut session = call(address, key, Request::Search(search)).await?;
    loop {
        match next(address, &mut session).await? {
            Reply::Searching => {}
            Reply::Found(page) => return Ok(page),
            Reply::Glance(_) => return Err(ClientError::Unexpected),
        }
    }
}

async fn call(address: &str, key: &FleetKey, request: Request) -> Result<Session, ClientError> {
    Client::new(address.to_owned(), key).call(api::Request::Overview(request)).await
}

async fn next(address: &str, session: &mut Session) -> Result<Reply, ClientError> {
    match tokio::time::timeout(TIMEOUT, session.next()).await {
        Ok(Ok(api::Reply::Overview(reply))) => Ok(reply),
        Ok(Ok(_)) => Err(ClientError::Unexpected),
        // An agent of an older release closes the connection on a request that it doesn't know.
        Ok(Err(ClientError::Lost(..))) => Err(ClientError::Failed(format!(
            "the agent at {address} hung up; if that goes on, it is of an older release and needs upgrading"
        ))),
        Ok(Err(error)) => Err(error),
        Err(_) => Err(ClientError::Lost(address.to_owned(), ErrorKind::TimedOut.into())),
    }
}
