//! The host tool's end of the [`api`](crate::api).

mod liveness;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use caravan_core::RoverId;
use tokio::net::lookup_host;
use tokio::sync::watch;

use self::liveness::Liveness;
use crate::api::{FullStatus, Reply, Request, Upload};
use crate::channel::{Channel, Extended, ReceiveError};
use crate::features::{self, Features};
use crate::handshake::{DialError, Dialler, Purpose};
use crate::identity::Identity;
use crate::key::KnownRotations;
use crate::{FleetKey, OperatorKey, RotationError, RotationPlan};

/// How long a failed upload waits for the agent to say why it stopped listening.
const ERROR_TIMEOUT: Duration = Duration::from_secs(1);

/// Why a call to an agent failed.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// It has another key.
    #[error(
        "the agent at {0} refused this fleet key: wrong key; use the key file that the agent was started with"
    )]
    WrongKey(String),
    /// It has a key that replaced this one.
    #[error(
        "the agent at {0} refused this fleet key: wrong key, since the fleet's was rotated; it has generation {1}, so use the key file that `caravan rotate` wrote for that"
    )]
    Rotated(String, u32),
    /// It has an earlier key, and can't follow the rotation that made this one.
    #[error(
        "the agent at {0} refused this fleet key: wrong key, since it was left out of a rotation and still has generation {1}; start it with this key file, or use that generation's"
    )]
    LeftOut(String, u32),
    /// No rotation can be planned as asked.
    #[error(transparent)]
    Plan(#[from] RotationError),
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
    #[error(
        "the agent's answer was unexpected; it may be of a later release, so upgrade this tool"
    )]
    Unexpected,
}

/// What lies behind a [`ClientError::Unreachable`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unreachable {
    /// The machine is there, but nothing listens on the port.
    NotListening,
    /// The agent speaks another version of the wire format.
    WrongVersion,
}

/// A way to call one agent.
pub struct Client {
    address: String,
    key: FleetKey,
    dialler: Arc<Dialler>,
    unreachable: OnceLock<Unreachable>,
}

/// One request in progress.
pub struct Session {
    address: String,
    rover: RoverId,
    channel: Channel,
    liveness: Liveness,
}

impl Client {
    /// A client for the agent at `HOST:PORT`.
    pub fn new(address: String, key: &FleetKey) -> Self {
        let dialler = Dialler::new(watch::channel(key.clone()).1, Identity::generate(), None);
        Self { address, key: key.clone(), dialler: dialler.into(), unreachable: OnceLock::new() }
    }

    /// Why a call first found the agent unreachable, if there was more to it than silence.
    pub fn why_unreachable(&self) -> Option<Unreachable> {
        self.unreachable.get().copied()
    }

    /// Connects, and sends a request. An agent that has missed a rotation is first told of it.
    pub async fn call(&self, request: Request) -> Result<Session, ClientError> {
        let (address, purpose) = (self.address.clone(), &Purpose::Call(request));
        let dial = || {
            self.reach(|each| async move { Ok((each, self.dialler.dial(each, purpose).await?)) })
        };
        let (reached, (channel, rover)) = match dial().await {
            Err(ClientError::WrongKey(_)) => {
                let theirs = self.swap_news().await?.in_use.map_or(1, |it| it.generation());
                dial().await.map_err(|error| match error {
                    ClientError::WrongKey(at) if theirs < self.key.generation() => {
                        ClientError::LeftOut(at, theirs)
                    }
                    ClientError::WrongKey(at) => ClientError::Rotated(at, theirs),
                    other => other,
                })?
            }
            other => other?,
        };
        channel.keep_alive();
        Ok(Session { address, rover, channel, liveness: Liveness(self.dialler.clone(), reached) })
    }

    /// The agent's status.
    pub async fn status(&self) -> Result<FullStatus, ClientError> {
        let reply = self.call(Request::Status).await?.next_extended().await?;
        let mut upgrades = Vec::from_iter(reply.all());
        let (Reply::Status(mut status), features) = Features::split(reply) else {
            return Err(ClientError::Unexpected);
        };
        // An agent of the first release can't say so itself.
        if features == Features::default() {
            upgrades = features::upgrades(&[(status.name.clone(), features)]);
            status.warnings.extend(upgrades.iter().map(ToString::to_string));
        }
        Ok(FullStatus { status: *status, upgrades })
    }

    /// Plans a new key for every rover that the agent knows of, but for those named in `without`.
    pub async fn plan_rotation(
        &self,
        operator: &OperatorKey,
        without: &[String],
    ) -> Result<RotationPlan, ClientError> {
        let news = self.swap_news().await?;
        let key = operator.key_in_use(&news).unwrap_or_else(|| self.key.clone());
        let mut session = Self::new(self.address.clone(), &key).call(Request::Roster).await?;
        let Reply::Roster(roster) = session.next().await? else {
            return Err(ClientError::Unexpected);
        };
        Ok(RotationPlan::new(operator, session.rover, roster, [news, self.key.news()], without)?)
    }

    async fn swap_news(&self) -> Result<KnownRotations, ClientError> {
        let ours = &self.key.news();
        self.reach(|each| self.dialler.swap_news(each, ours)).await
    }

    /// Tries each address of the agent's name in turn.
    async fn reach<T, Call: Future<Output = Result<T, DialError>>>(
        &self,
        call: impl Fn(SocketAddr) -> Call,
    ) -> Result<T, ClientError> {
        let unreachable = |why: String| ClientError::Unreachable(self.address.clone(), why);
        let mut why = String::from("the name has no address");
        for each in
            lookup_host(&self.address).await.map_err(|error| unreachable(error.to_string()))?
        {
            match call(each).await {
                Ok(answer) => return Ok(answer),
                Err(DialError::WrongKey) => {
                    return Err(ClientError::WrongKey(self.address.clone()));
                }
                Err(error) => {
                    match &error {
                        DialError::WrongVersion => {
                            _ = self.unreachable.set(Unreachable::WrongVersion)
                        }
                        DialError::Io(error)
                            if error.kind() == io::ErrorKind::ConnectionRefused =>
                        {
                            _ = self.unreachable.set(Unreachable::NotListening)
                        }
                        _ => {}
                    }
                    why = error.to_string();
                }
            }
        }
        Err(unreachable(why))
    }
}

impl Session {
    /// Sends part of a put. It may be held back until [`flush`](Self::flush).
    pub async fn upload(&mut self, part: &Upload) -> Result<(), ClientError> {
        let sent = self.liveness.watch(self.channel.sender.queue(part)).await;
        self.explain(sent).await
    }

    /// Sends, at once, what follows a request because it is too long to be part of it.
    pub async fn send(&mut self, more: &impl serde::Serialize) -> Result<(), ClientError> {
        let sent = self.liveness.watch(self.channel.sender.send(more)).await;
        self.explain(sent).await
    }

    /// Sends what has been held back.
    pub async fn flush(&mut self) -> Result<(), ClientError> {
        let sent = self.liveness.watch(self.channel.sender.flush()).await;
        self.explain(sent).await
    }

    /// The next reply, with [`Reply::Failed`] as an error.
    pub async fn next(&mut self) -> Result<Reply, ClientError> {
        Ok(self.next_extended().await?.0)
    }

    async fn next_extended(&mut self) -> Result<Extended<Reply>, ClientError> {
        match self.liveness.watch(self.channel.receiver.receive()).await {
            Ok(Extended(Reply::Failed(why), _)) => Err(ClientError::Failed(why)),
            Ok(reply) => Ok(reply),
            Err(ReceiveError::Unknown) => Err(ClientError::Unexpected),
            Err(error) => Err(ClientError::Lost(self.address.clone(), error.into())),
        }
    }

    async fn explain(&mut self, sent: io::Result<()>) -> Result<(), ClientError> {
        let Err(error) = sent else { return Ok(()) };
        match tokio::time::timeout(ERROR_TIMEOUT, self.next()).await {
            Ok(Err(ClientError::Failed(why))) => Err(ClientError::Failed(why)),
            _ => Err(ClientError::Lost(self.address.clone(), error)),
        }
    }
}
