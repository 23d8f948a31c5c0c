//! Takes incoming connections and hands each to the code for its purpose.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use super::{Purpose, control};
use crate::{Agent, service, shards};

/// Past this many unfinished handshakes the oldest is dropped. A member finishes in milliseconds,
/// so connections that never authenticate crowd out only each other.
const MAX_HANDSHAKES: usize = 256;

pub async fn listen(agent: Arc<Agent>, listener: TcpListener) {
    let mut handshakes: VecDeque<JoinHandle<_>> = VecDeque::new();
    loop {
        match listener.accept().await {
            Ok((stream, from)) => {
                handshakes.retain(|task| !task.is_finished());
                if handshakes.len() == MAX_HANDSHAKES {
                    handshakes.pop_front().iter().for_each(JoinHandle::abort);
                }
                handshakes.push_back(tokio::spawn(admit(agent.clone(), stream, from)));
            }
            Err(error) => {
                log::warn!("can't accept a connection: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

async fn admit(agent: Arc<Agent>, stream: TcpStream, from: SocketAddr) -> io::Result<()> {
    let (channel, caller, purpose) = agent.dialler.answer(stream).await?;
    tokio::spawn(async move {
        let served = match purpose {
            Purpose::Control(hello, port) if hello.rover == caller => {
                control::answer(&agent, channel, (from.ip().to_canonical(), port).into(), hello)
                    .await
            }
            Purpose::Control(..) => Err(io::ErrorKind::PermissionDenied.into()),
            Purpose::Shards => shards::serve(&agent, channel, caller).await,
            Purpose::Call(request) => service::serve(&agent, channel, request).await,
        };
        if let Err(error) = served {
            log::debug!("the connection from {from} ended: {error}");
        }
    });
    Ok(())
}
