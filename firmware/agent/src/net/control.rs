//! Control connections, which carry the core's messages.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::wire::{Hello, Message};
use caravan_core::{ConnectionId, Event};
use tokio::sync::{mpsc, oneshot};

use super::{Channel, DialError, Purpose, Receiver, Sender};
use crate::Agent;

/// Messages past this many are dropped, which the core allows for.
const MAX_QUEUED: usize = 256;
const HELLO_PATIENCE: Duration = Duration::from_secs(5);

/// The driver's end of a connection. Dropping it hangs up.
pub struct Line {
    outbox: mpsc::Sender<Message>,
    _hang_up: oneshot::Sender<()>,
}

impl Line {
    pub fn send(&self, message: Message) {
        self.outbox.try_send(message).ok();
    }
}

pub async fn dial(agent: Arc<Agent>, address: SocketAddr) {
    let call = async {
        let purpose = Purpose::Control(agent.hello.clone(), agent.beacon.address().port());
        let (mut channel, rover) = agent.dialler.dial(address, &purpose).await?;
        let hello: Hello = channel.receiver.receive_within(HELLO_PATIENCE).await?;
        if hello.rover != rover {
            return Err(DialError::NotCaravan);
        }
        Ok(run(&agent, channel, address, hello).await?)
    };
    if let Err(error) = call.await {
        log::debug!("the connection to {address} ended: {error}");
    }
}

pub(super) async fn answer(
    agent: &Agent,
    mut channel: Channel,
    address: SocketAddr,
    hello: Hello,
) -> io::Result<()> {
    channel.sender.send(&agent.hello).await?;
    run(agent, channel, address, hello).await
}

async fn run(agent: &Agent, channel: Channel, address: SocketAddr, hello: Hello) -> io::Result<()> {
    channel.close_if_stuck();
    let ((outbox, queued), (_hang_up, hung_up)) = (mpsc::channel(MAX_QUEUED), oneshot::channel());
    let line = Line { outbox, _hang_up };
    let connection = agent.driver.with(move |driver| driver.connect(line, address, hello)).await;
    let ended = tokio::select! {
        ended = write(channel.sender, queued) => ended,
        ended = read(agent, connection, channel.receiver) => ended,
        _ = hung_up => Ok(()),
    };
    agent.driver.with(move |driver| driver.disconnect(connection)).await;
    ended
}

async fn write(mut sender: Sender, mut queued: mpsc::Receiver<Message>) -> io::Result<()> {
    while let Some(message) = queued.recv().await {
        sender.queue(&message).await?;
        if queued.is_empty() {
            sender.flush().await?;
        }
    }
    Ok(())
}

async fn read(agent: &Agent, connection: ConnectionId, mut receiver: Receiver) -> io::Result<()> {
    loop {
        let message = receiver.receive().await?;
        agent.driver.event(Event::Message(connection, message)).await;
    }
}
