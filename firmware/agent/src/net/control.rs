//! Control connections, which carry the core's messages and the roster.

use caravan_protocol::handshake::Greeting;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::wire::Message;
use caravan_core::{ConnectionId, Event, RoverId};
use postcard::ser_flavors::Size;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use super::{Channel, DialError, Purpose, Receiver, Sender};
use crate::Agent;
use caravan_protocol::channel::MAX_FRAME;
use caravan_protocol::key::{Member, Progress};

/// Messages past this many, or past a largest frame's bytes, are dropped. The core allows for that.
const MAX_QUEUED: usize = 256;
/// After this many messages or bytes, a peer waits until the catalog has caught up with it.
const MAX_UNSERVED: (usize, usize) = (256, 1 << 20);
const HELLO_PATIENCE: Duration = Duration::from_secs(5);
/// Bounds on the process's sockets. Both ends may call at once, so a peer can take two lines.
static LINES: Semaphore = Semaphore::const_new(256);
static DIALS: Semaphore = Semaphore::const_new(64);

#[derive(Serialize, Deserialize)]
enum Frame {
    Core(Message),
    Roster(Vec<Member>),
}

type Queued = (Message, OwnedSemaphorePermit);

/// The driver's end of a connection. Dropping it hangs up.
pub struct Line {
    outbox: mpsc::Sender<Queued>,
    bytes: Arc<Semaphore>,
    _hang_up: oneshot::Sender<()>,
}

impl Line {
    pub fn send(&self, message: Message) {
        let len = u32::try_from(encoded_len(&message)).unwrap_or(u32::MAX);
        if let Ok(room) = self.bytes.clone().try_acquire_many_owned(len) {
            self.outbox.try_send((message, room)).ok();
        }
    }
}

pub async fn dial(agent: Arc<Agent>, address: SocketAddr) {
    let call = async {
        // The core calls again at the peer's next heartbeat.
        let dialling = DIALS.try_acquire().map_err(io::Error::other)?;
        let ours = greeting(&agent);
        let purpose = Purpose::Control(ours.clone(), agent.beacon.address().port());
        let (mut channel, rover) = agent.dialler.dial(address, &purpose).await?;
        let theirs = channel.receiver.receive_within(HELLO_PATIENCE).await?;
        drop(dialling);
        Ok::<_, DialError>(run(&agent, channel, address, rover, ours.roster, theirs).await?)
    };
    if let Err(error) = call.await {
        log::debug!("the connection to {address} ended: {error}");
    }
}

pub(super) async fn answer(
    agent: &Agent,
    mut channel: Channel,
    address: SocketAddr,
    rover: RoverId,
    theirs: Greeting,
) -> io::Result<()> {
    let ours = greeting(agent);
    channel.sender.send(&ours).await?;
    run(agent, channel, address, rover, ours.roster, theirs).await
}

fn greeting(agent: &Agent) -> Greeting {
    Greeting { hello: agent.hello.clone(), roster: agent.keys.roster().borrow().progress() }
}

/// `rover` is who the handshake proved the other end to be.
async fn run(
    agent: &Agent,
    channel: Channel,
    address: SocketAddr,
    rover: RoverId,
    our_roster: Progress,
    Greeting { hello, roster }: Greeting,
) -> io::Result<()> {
    if hello.rover != rover {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let _place = LINES.try_acquire().map_err(io::Error::other)?;
    channel.close_if_stuck();
    let ((outbox, queued), (_hang_up, hung_up)) = (mpsc::channel(MAX_QUEUED), oneshot::channel());
    let line = Line { outbox, bytes: Arc::new(Semaphore::new(MAX_FRAME)), _hang_up };
    let connection = agent.driver.with(move |driver| driver.connect(line, address, hello)).await;
    let members_known = if roster == our_roster { roster.len } else { 0 };
    let ended = tokio::select! {
        ended = write(agent, channel.sender, queued, members_known) => ended,
        ended = read(agent, connection, channel.receiver) => ended,
        _ = hung_up => Ok(()),
    };
    agent.driver.with(move |driver| driver.disconnect(connection)).await;
    ended
}

async fn write(
    agent: &Agent,
    mut sender: Sender,
    mut queued: mpsc::Receiver<Queued>,
    mut members_known: usize,
) -> io::Result<()> {
    let mut roster = agent.keys.roster();
    roster.mark_changed();
    loop {
        tokio::select! {
            biased;
            Ok(()) = roster.changed() => {
                let new: Vec<_> =
                    roster.borrow().members().iter().skip(members_known).cloned().collect();
                members_known += new.len();
                if !new.is_empty() {
                    sender.queue(&Frame::Roster(new)).await?;
                }
            }
            next = queued.recv() => {
                let Some((message, _room)) = next else { return Ok(()) };
                sender.queue(&Frame::Core(message)).await?;
            }
        }
        if queued.is_empty() {
            sender.flush().await?;
            sender.shrink();
        }
    }
}

async fn read(agent: &Agent, connection: ConnectionId, mut receiver: Receiver) -> io::Result<()> {
    let (mut messages, mut bytes) = (0, 0);
    loop {
        let frame = receiver.receive().await?;
        receiver.shrink();
        match frame {
            Frame::Roster(members) => agent.keys.meet(members),
            Frame::Core(message) => {
                (messages, bytes) = (messages + 1, bytes + encoded_len(&message));
                agent.driver.event(Event::Message(connection, message)).await;
            }
        }
        if messages >= MAX_UNSERVED.0 || bytes >= MAX_UNSERVED.1 {
            // The driver works in order, so an empty job's end shows that all before it are done.
            agent.driver.with(|_| ()).await;
            agent.keeper.catch_up().wait().await.ok();
            (messages, bytes) = (0, 0);
        }
    }
}

fn encoded_len(message: &Message) -> usize {
    postcard::serialize_with_flavor(message, Size::default()).unwrap_or(usize::MAX)
}
