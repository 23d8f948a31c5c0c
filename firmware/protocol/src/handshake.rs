//! Opens a [`Channel`] with Noise `XXpsk0`.
//!
//! The fleet key is mixed in from the first message, so a stranger is refused before any key
//! exchange, and learns nothing. Each side then proves its identity key, and fresh ephemeral keys
//! defeat any replay.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use caravan_core::wire::{Hello, Message};
use caravan_core::{Extension, RoverId};
use serde::{Deserialize, Serialize};
use snow::{Builder, HandshakeState};
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::VERSION;
use crate::api::Reply;
use crate::channel::{Channel, KeyWatch, MAX_FRAME, ReceiveError};
use crate::features::Features;
use crate::identity::{Identity, rover_with_key};
use crate::key::{FleetKey, KnownRotations, Member, Progress};

const PATTERN: &str = "Noise_XXpsk0_25519_ChaChaPoly_BLAKE2s";
const PATIENCE: Duration = Duration::from_secs(5);
/// How long an exchange of key rotations may take.
pub const NEWS_PATIENCE: Duration = Duration::from_secs(10);
const MAX_MESSAGE: usize = 128;
/// The longest first frame, which at most holds a file's name.
const MAX_PURPOSE: usize = 16 << 10;
/// The longest frame from the host tool, or of news of keys.
const MAX_SMALL_FRAME: usize = 1 << 20;

/// The listener's first byte, which tells an honest caller why it was turned away.
const WELCOME: u8 = 0xc0;
const WRONG_KEY: u8 = 0xc1;
const WRONG_VERSION: u8 = 0xc2;

/// The first frame of a connection: what it is for.
#[derive(Serialize, Deserialize)]
pub enum Purpose {
    /// Messages between two cores. The caller listens on this port.
    Control(Greeting, u16),
    /// Shards, in either direction.
    Shards,
    /// One request from the host tool.
    Call(crate::api::Request),
}

/// What each end of a control connection says first.
#[derive(Clone, Serialize, Deserialize)]
pub struct Greeting {
    pub hello: Hello,
    pub roster: Progress,
}

/// What follows the greetings.
#[derive(Serialize, Deserialize)]
pub enum ControlFrame {
    Core(Message),
    Roster(Vec<Member>),
    /// Only for a peer with the feature [`EXTENSIONS`](crate::features::EXTENSIONS).
    Extension(Extension),
}

/// Why a connection couldn't be opened.
#[derive(Debug, thiserror::Error)]
pub enum DialError {
    #[error("it has a different fleet key")]
    WrongKey,
    #[error("it runs a release with another wire format")]
    WrongVersion,
    #[error("what answers there is not a Caravan agent")]
    NotCaravan,
    #[error("no answer in {} seconds", PATIENCE.as_secs())]
    Silent,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// What a caller has proved.
pub enum Caller {
    /// It has the key in use, and this identity and these features.
    Member(RoverId, Purpose, Features),
    /// It has had some key of this fleet, and may be a lost rover. It is here for news of keys.
    AnyGeneration,
}

/// Makes and takes connections as one member of one fleet.
pub struct Dialler {
    key: watch::Receiver<FleetKey>,
    identity: Identity,
    /// Calls leave from the address that the agent listens on, so that peers can call back.
    from: Option<IpAddr>,
}

fn builder<'a>() -> Builder<'a> {
    Builder::new(PATTERN.parse().expect("the pattern is valid"))
}

impl Dialler {
    pub fn new(key: watch::Receiver<FleetKey>, identity: Identity, listen: Option<IpAddr>) -> Self {
        Self { key, identity, from: listen.filter(|ip| !ip.is_unspecified()) }
    }

    /// Calls `address`, and returns the rover that answers.
    pub async fn dial(
        &self,
        address: SocketAddr,
        purpose: &Purpose,
    ) -> Result<(Channel, RoverId), DialError> {
        self.open(address, self.as_member(), Some(purpose)).await
    }

    /// Like [`dial`](Self::dial), for a caller that sends its own first frame.
    pub async fn dial_bare(&self, address: SocketAddr) -> Result<(Channel, RoverId), DialError> {
        self.open(address, self.as_member(), None).await
    }

    /// Tells the agent at `address` of the rotations that we know, and returns those that it then
    /// knows. It works whichever generation of key the agent has.
    pub async fn swap_news(
        &self,
        address: SocketAddr,
        ours: &KnownRotations,
    ) -> Result<KnownRotations, DialError> {
        let (mut channel, _) = self.open(address, self.for_news(), None).await?;
        channel.receiver.limit = MAX_SMALL_FRAME;
        let swap = async {
            channel.sender.send(ours).await?;
            io::Result::Ok(channel.receiver.receive().await?)
        };
        Ok(timeout(NEWS_PATIENCE, swap).await.map_err(io::Error::from)??)
    }

    async fn open(
        &self,
        address: SocketAddr,
        (key, key_watch): ([u8; 32], KeyWatch),
        purpose: Option<&Purpose>,
    ) -> Result<(Channel, RoverId), DialError> {
        if self.from.is_some_and(|from| from.is_loopback()) && !address.ip().is_loopback() {
            return Err(io::Error::from(io::ErrorKind::NetworkUnreachable).into());
        }
        let call = async {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            if let Some(from) = self.from {
                socket.bind((from, 0).into())?;
            }
            if matches!(purpose, Some(Purpose::Shards)) {
                // What a cancelled transfer left unsent would only waste airtime.
                SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
            }
            let mut stream = socket.connect(address).await?;
            stream.set_nodelay(true)?;
            let mut noise = self.noise(&key, Builder::build_initiator)?;
            write(&mut stream, &mut noise, &[VERSION]).await?;
            match stream.read_u8().await? {
                WELCOME => read(&mut stream, &mut noise).await?,
                WRONG_KEY => return Err(DialError::WrongKey),
                WRONG_VERSION => return Err(DialError::WrongVersion),
                _ => return Err(DialError::NotCaravan),
            }
            write(&mut stream, &mut noise, &[]).await?;
            let (mut channel, rover) = finish(stream, noise, key_watch)?;
            if let Some(purpose) = purpose {
                channel.sender.send(&Features::ours().after(purpose)).await?;
            }
            Ok((channel, rover))
        };
        timeout(PATIENCE, call).await.unwrap_or(Err(DialError::Silent))
    }

    /// Answers a call, and returns who makes it and why.
    pub async fn answer(&self, mut stream: TcpStream) -> io::Result<(Channel, Caller)> {
        let answer = async {
            stream.set_nodelay(true)?;
            let version = stream.read_u8().await?;
            // The message is read either way: closing with bytes unread would lose the refusal.
            let first = read_message(&mut stream).await?;
            let opens = |(key, key_watch)| {
                let mut noise = self.noise(&key, Builder::build_responder).ok()?;
                noise.read_message(&first, &mut []).ok().map(|_| (noise, key_watch))
            };
            let member = opens(self.as_member());
            let is_member = member.is_some();
            let opened = member.or_else(|| opens(self.for_news())).filter(|_| version == VERSION);
            let Some((mut noise, key_watch)) = opened else {
                stream.write_u8(if version == VERSION { WRONG_KEY } else { WRONG_VERSION }).await?;
                return Err(io::ErrorKind::PermissionDenied.into());
            };
            write(&mut stream, &mut noise, &[WELCOME]).await?;
            read(&mut stream, &mut noise).await?;
            let (mut channel, rover) = finish(stream, noise, key_watch)?;
            channel.receiver.limit = MAX_PURPOSE;
            let caller = match is_member {
                true => member_caller(&mut channel, rover).await?,
                false => Caller::AnyGeneration,
            };
            channel.receiver.limit = match caller {
                Caller::Member(_, Purpose::Control(..) | Purpose::Shards, _) => MAX_FRAME,
                Caller::Member(_, Purpose::Call(_), _) | Caller::AnyGeneration => MAX_SMALL_FRAME,
            };
            Ok((channel, caller))
        };
        timeout(PATIENCE, answer).await?
    }

    fn as_member(&self) -> ([u8; 32], KeyWatch) {
        let mut key = self.key.clone();
        let secret = key.borrow_and_update().for_connections();
        (secret, KeyWatch(Some(key)))
    }

    fn for_news(&self) -> ([u8; 32], KeyWatch) {
        (self.key.borrow().for_news(), KeyWatch(None))
    }

    fn noise<'a>(
        &'a self,
        key: &'a [u8; 32],
        build: fn(Builder<'a>) -> Result<HandshakeState, snow::Error>,
    ) -> io::Result<HandshakeState> {
        let keyed = || {
            builder().prologue(&[VERSION])?.psk(0, key)?.local_private_key(&self.identity.secret)
        };
        keyed().and_then(build).map_err(io::Error::other)
    }
}

/// A request that this release doesn't know gets an answer that says so.
async fn member_caller(channel: &mut Channel, rover: RoverId) -> io::Result<Caller> {
    let first = channel.receiver.receive().await;
    if let Err(ReceiveError::Unknown) = first {
        let why =
            "this agent's release doesn't know that request; upgrade it with `caravan deploy`";
        channel.sender.send(&Reply::Failed(why.into())).await?;
    }
    let (purpose, features) = Features::split(first?);
    Ok(Caller::Member(rover, purpose, features))
}

async fn write(stream: &mut TcpStream, noise: &mut HandshakeState, first: &[u8]) -> io::Result<()> {
    let mut message = [0; MAX_MESSAGE];
    let len = noise.write_message(&[], &mut message).map_err(io::Error::other)?;
    stream.write_all(&[first, &[len as u8], &message[..len]].concat()).await
}

async fn read(stream: &mut TcpStream, noise: &mut HandshakeState) -> io::Result<()> {
    noise.read_message(&read_message(stream).await?, &mut []).map(drop).map_err(io::Error::other)
}

async fn read_message(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut message = vec![0; stream.read_u8().await?.into()];
    stream.read_exact(&mut message).await?;
    Ok(message)
}

fn finish(
    stream: TcpStream,
    noise: HandshakeState,
    key_watch: KeyWatch,
) -> io::Result<(Channel, RoverId)> {
    let rover = rover_with_key(noise.get_remote_static().ok_or(io::ErrorKind::InvalidData)?);
    let noise = noise.into_stateless_transport_mode().map_err(io::Error::other)?;
    Ok((Channel::new(stream, noise, key_watch), rover))
}
