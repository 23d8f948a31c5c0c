//! Control connections, which carry the core's messages and the roster.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::catalog::{CardGone, Entry};
use caravan_core::wire::Message;
use caravan_core::{ConnectionId, Event, Extension, Relayed, RoverId};
use caravan_protocol::channel::{Channel, MAX_FRAME, ReceiveError, Receiver, Sender};
use caravan_protocol::features::{CARD_FAULTS, COMPACTION, Features};
use caravan_protocol::handshake::{ControlFrame, DialError, Dialler, Greeting, Purpose};
use caravan_protocol::key::Keyring;
use parking_lot::Mutex;
use postcard::ser_flavors::Size;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::sleep;

use crate::catalog_writer::CatalogWriter;
use crate::driver::Driver;
use crate::shards::Pool;

/// Messages past this many, or past a largest frame's bytes, are dropped. The core allows for that.
const MAX_QUEUED: usize = 256;
/// After this many messages or bytes, a peer waits until the catalog has caught up with it.
const MAX_UNSERVED: (usize, usize) = (256, 1 << 20);
const HELLO_PATIENCE: Duration = Duration::from_secs(5);
/// Each relayed message costs every rover a write, so a peer waits this long after sending one.
const RELAY_PAUSE: Duration = Duration::from_millis(100);
const MAX_REMEMBERED: usize = 1024;
/// Bounds on the process's sockets. Both ends may call at once, so a peer can take two.
static OPEN: Semaphore = Semaphore::const_new(256);
static DIALS: Semaphore = Semaphore::const_new(64);

type Queued = (Message, OwnedSemaphorePermit);

pub struct Connections {
    pub driver: Driver,
    pub writer: CatalogWriter,
    pub keyring: Arc<Keyring>,
    pub dialler: Arc<Dialler>,
    pub pool: Arc<Pool>,
    /// The port that this agent listens on.
    pub port: u16,
    pub table: Mutex<Table>,
}

#[derive(Default)]
pub struct Table {
    opened: u64,
    queues: BTreeMap<ConnectionId, SendQueue>,
    /// Those of each rover that has connected since the agent started.
    features: BTreeMap<RoverId, Features>,
}

/// Dropping it hangs up.
struct SendQueue {
    messages: mpsc::Sender<Queued>,
    bytes: Arc<Semaphore>,
    _hang_up: oneshot::Sender<()>,
}

impl Connections {
    pub fn send(&self, connection: ConnectionId, message: Message) {
        let len = u32::try_from(encoded_len(&message)).unwrap_or(u32::MAX);
        if let Some(queue) = self.table.lock().queues.get(&connection)
            && let Ok(room) = queue.bytes.clone().try_acquire_many_owned(len)
        {
            queue.messages.try_send((message, room)).ok();
        }
    }

    /// Returns whether it was open.
    pub fn hang_up(&self, connection: ConnectionId) -> bool {
        self.table.lock().queues.remove(&connection).is_some()
    }

    pub fn features(&self) -> BTreeMap<RoverId, Features> {
        self.table.lock().features.clone()
    }

    pub async fn dial(self: Arc<Self>, address: SocketAddr) {
        let call = async {
            // The core calls again at the peer's next heartbeat.
            let dialling = DIALS.try_acquire().map_err(io::Error::other)?;
            let ours = self.greeting();
            let purpose = Purpose::Control(ours.clone(), self.port);
            let (mut channel, rover) = self.dialler.dial(address, &purpose).await?;
            let theirs = channel.receiver.receive_within(HELLO_PATIENCE).await;
            let theirs = Features::split(theirs.map_err(io::Error::from)?);
            drop(dialling);
            Ok::<_, DialError>(self.run(channel, address, rover, ours, theirs).await?)
        };
        if let Err(error) = call.await {
            log::debug!("the connection to {address} ended: {error}");
        }
    }

    pub async fn answer(
        &self,
        mut channel: Channel,
        address: SocketAddr,
        rover: RoverId,
        theirs: (Greeting, Features),
    ) -> io::Result<()> {
        let ours = self.greeting();
        channel.sender.send(&Features::ours().after(&ours)).await?;
        self.run(channel, address, rover, ours, theirs).await
    }

    fn greeting(&self) -> Greeting {
        let roster = self.keyring.roster().borrow().progress();
        Greeting { hello: (*self.driver.hello).clone(), roster }
    }

    /// `rover` is who the handshake proved the other end to be.
    async fn run(
        &self,
        channel: Channel,
        address: SocketAddr,
        rover: RoverId,
        ours: Greeting,
        (Greeting { hello, roster }, features): (Greeting, Features),
    ) -> io::Result<()> {
        if hello.rover != rover {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let _place = OPEN.try_acquire().map_err(io::Error::other)?;
        channel.close_if_stuck();
        let ((messages, queued), (_hang_up, hung_up)) =
            (mpsc::channel(MAX_QUEUED), oneshot::channel());
        let queue = SendQueue { messages, bytes: Arc::new(Semaphore::new(MAX_FRAME)), _hang_up };
        let _postponed =
            (!features.0.contains(COMPACTION)).then(|| self.writer.postpone_compaction());
        let connection = self.table.lock().add(queue, rover, features.clone());
        // Whenever a peer comes or goes, its idle connections for shards may be dead.
        self.pool.close(rover);
        self.driver.event(Event::Connected(connection, address, hello)).await;
        let members_known = if roster == ours.roster { roster.len } else { 0 };
        let ended = tokio::select! {
            ended = self.write(channel.sender, queued, members_known, &features) => ended,
            ended = self.read(connection, rover, channel.receiver) => ended,
            _ = hung_up => Ok(()),
        };
        self.pool.close(rover);
        if self.hang_up(connection) {
            self.driver.event(Event::Disconnected(connection)).await;
        }
        ended
    }

    async fn write(
        &self,
        mut sender: Sender,
        mut queued: mpsc::Receiver<Queued>,
        mut members_known: usize,
        features: &Features,
    ) -> io::Result<()> {
        let takes_reports = features.0.contains(CARD_FAULTS);
        let mut roster = self.keyring.roster();
        roster.mark_changed();
        let mut is_card_gone = self.writer.is_card_gone.clone();
        is_card_gone.mark_changed();
        loop {
            tokio::select! {
                biased;
                Ok(()) = roster.changed() => {
                    let new: Vec<_> =
                        roster.borrow().members().iter().skip(members_known).cloned().collect();
                    members_known += new.len();
                    if !new.is_empty() {
                        sender.queue(&ControlFrame::Roster(new)).await?;
                    }
                }
                Ok(()) = is_card_gone.changed(), if takes_reports => {
                    if *is_card_gone.borrow() {
                        let report = Extension::new(&CardGone::default());
                        sender.queue(&ControlFrame::Extension(report)).await?;
                    }
                }
                next = queued.recv() => {
                    let Some((mut message, _room)) = next else { return Ok(()) };
                    if let Message::Entries(page) = &mut message
                        && !features.0.contains(COMPACTION)
                    {
                        *page = Entry::one_for_each_place(page);
                    }
                    sender.queue(&ControlFrame::Core(message)).await?;
                }
            }
            if queued.is_empty() {
                sender.flush().await?;
                sender.shrink();
            }
        }
    }

    async fn read(
        &self,
        connection: ConnectionId,
        from: RoverId,
        mut receiver: Receiver,
    ) -> io::Result<()> {
        let (mut messages, mut bytes) = (0, 0);
        loop {
            let frame = receiver.receive().await;
            receiver.shrink();
            match frame {
                Ok(ControlFrame::Roster(members)) => self.keyring.add_members(members),
                Ok(ControlFrame::Core(message)) => {
                    (messages, bytes) = (messages + 1, bytes + encoded_len(&message));
                    self.driver.event(Event::Message(connection, message)).await;
                }
                Ok(ControlFrame::Extension(message)) if message.read::<CardGone>().is_some() => {
                    self.writer.edit(move |store| store.forget(from)).wait().await.ok();
                }
                Ok(ControlFrame::Extension(unknown)) => self.relay(from, unknown).await,
                Err(ReceiveError::Unknown) => log::debug!("skipping an unknown frame from {from}"),
                Err(error) => return Err(error.into()),
            }
            if messages >= MAX_UNSERVED.0 || bytes >= MAX_UNSERVED.1 {
                self.driver.flush().await;
                self.writer.barrier().wait().await.ok();
                (messages, bytes) = (0, 0);
            }
        }
    }

    /// Any message may be lost, so one that is too long, or that the card refuses, is dropped.
    async fn relay(&self, from: RoverId, message: Extension) {
        if let Some(relayed) = Relayed::new(from, message) {
            self.writer.record(Extension::new(&relayed).into()).wait().await.ok();
            sleep(RELAY_PAUSE).await;
        }
    }
}

impl Table {
    fn add(&mut self, queue: SendQueue, rover: RoverId, features: Features) -> ConnectionId {
        self.opened += 1;
        self.queues.insert(ConnectionId(self.opened), queue);
        if self.features.len() == MAX_REMEMBERED {
            self.features.pop_first();
        }
        self.features.insert(rover, features);
        ConnectionId(self.opened)
    }
}

fn encoded_len(message: &Message) -> usize {
    postcard::serialize_with_flavor(message, Size::default()).unwrap_or(usize::MAX)
}
