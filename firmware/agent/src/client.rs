//! The host tool's end of the [`api`](crate::api).

use std::io;
use std::time::Duration;

use tokio::net::lookup_host;

use crate::FleetKey;
use crate::api::{Reply, Request, Upload};
use crate::identity::Identity;
use crate::net::{Channel, DialError, Dialler, Purpose};

/// How long a failed upload waits for the agent to say why it stopped listening.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// Why a call to an agent failed.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// It has another key.
    #[error(
        "the agent at {0} refused this fleet key: wrong key; use the key file that the agent was started with"
    )]
    WrongKey(String),
    /// Nothing that speaks this protocol answered.
    #[error("can't reach an agent at {0}: {1}; check that it is running and that --agent names it")]
    Unreachable(String, String),
    /// The connection broke.
    #[error("lost the connection to the agent at {0}: {1}")]
    Lost(String, io::Error),
    /// The agent turned the request down.
    #[error("{0}")]
    Failed(String),
    /// The agent's answer made no sense.
    #[error("the agent's answer was unexpected; check that it is of the same release")]
    Unexpected,
}

/// A way to call one agent.
pub struct Client {
    address: String,
    dialler: Dialler,
}

/// One request in progress.
pub struct Session {
    address: String,
    channel: Channel,
}

impl Client {
    /// A client for the agent at `HOST:PORT`.
    pub fn new(address: String, key: &FleetKey) -> Self {
        Self { address, dialler: Dialler::new(key, Identity::generate(), None) }
    }

    /// Connects, and sends a request.
    pub async fn call(&self, request: Request) -> Result<Session, ClientError> {
        let (address, purpose) = (self.address.clone(), Purpose::Call(request));
        let unreachable = |why: String| ClientError::Unreachable(address.clone(), why);
        let mut why = String::from("the name has no address");
        for each in
            lookup_host(&self.address).await.map_err(|error| unreachable(error.to_string()))?
        {
            match self.dialler.dial(each, &purpose).await {
                Ok((channel, _)) => {
                    channel.keep_alive();
                    return Ok(Session { address, channel });
                }
                Err(DialError::WrongKey) => return Err(ClientError::WrongKey(address)),
                Err(error) => why = error.to_string(),
            }
        }
        Err(unreachable(why))
    }
}

impl Session {
    /// Sends part of a put. It may be held back until [`flush`](Self::flush).
    pub async fn upload(&mut self, part: &Upload) -> Result<(), ClientError> {
        let sent = self.channel.sender.queue(part).await;
        self.explain(sent).await
    }

    /// Sends what has been held back.
    pub async fn flush(&mut self) -> Result<(), ClientError> {
        let sent = self.channel.sender.flush().await;
        self.explain(sent).await
    }

    /// The next reply, with [`Reply::Failed`] as an error.
    pub async fn next(&mut self) -> Result<Reply, ClientError> {
        match self.channel.receiver.receive().await {
            Ok(Reply::Failed(why)) => Err(ClientError::Failed(why)),
            Ok(reply) => Ok(reply),
            Err(error) => Err(ClientError::Lost(self.address.clone(), error)),
        }
    }

    async fn explain(&mut self, sent: io::Result<()>) -> Result<(), ClientError> {
        let Err(error) = sent else { return Ok(()) };
        match tokio::time::timeout(LAST_WORDS, self.next()).await {
            Ok(Err(ClientError::Failed(why))) => Err(ClientError::Failed(why)),
            _ => Err(ClientError::Lost(self.address.clone(), error)),
        }
    }
}
