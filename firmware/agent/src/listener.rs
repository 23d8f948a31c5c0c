//! Takes incoming connections and hands each to the code for its purpose.
//!
//! Each purpose has room of its own, so that no kind of caller can crowd out another.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use crate::control::Connections;
use crate::rotations::Rotations;
use crate::service::Service;
use crate::shards::ShardServer;
use caravan_protocol::api::Reply;
use caravan_protocol::handshake::{Caller, Dialler, Purpose};

/// Past this many unfinished handshakes one is dropped. A member finishes in milliseconds, so
/// connections that never authenticate crowd out only each other.
const MAX_HANDSHAKES: usize = 128;
const MAX_REQUESTS: usize = 128;

static SHARD_CONNECTIONS: Semaphore = Semaphore::const_new(256);
static REQUESTS: Semaphore = Semaphore::const_new(MAX_REQUESTS);
static NEWS_CALLS: Semaphore = Semaphore::const_new(16);

pub struct Listener {
    pub dialler: Arc<Dialler>,
    pub connections: Arc<Connections>,
    pub shards: ShardServer,
    pub service: Service,
    pub rotations: Arc<Rotations>,
}

impl Listener {
    pub async fn listen(self: Arc<Self>, listener: TcpListener) {
        let mut handshakes: VecDeque<(IpAddr, JoinHandle<_>)> = VecDeque::new();
        loop {
            match listener.accept().await {
                Ok((stream, from)) => {
                    handshakes.retain(|(_, task)| !task.is_finished());
                    if handshakes.len() == MAX_HANDSHAKES {
                        let callers: Vec<_> = handshakes.iter().map(|&(ip, _)| ip).collect();
                        let dropped =
                            oldest_of_the_busiest(&callers).and_then(|at| handshakes.remove(at));
                        dropped.iter().for_each(|(_, task)| task.abort());
                    }
                    let task = tokio::spawn(self.clone().admit(stream, from));
                    handshakes.push_back((from.ip(), task));
                    // Otherwise a burst could push a member out before its handshake had a turn.
                    tokio::task::yield_now().await;
                }
                Err(error) => {
                    log::warn!("can't accept a connection: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }

    async fn admit(self: Arc<Self>, stream: TcpStream, from: SocketAddr) -> io::Result<()> {
        let (mut channel, caller) = self.dialler.answer(stream).await?;
        let serve = async move {
            match caller {
                Caller::Member(rover, Purpose::Control(greeting, port), features) => {
                    let address = (from.ip().to_canonical(), port).into();
                    self.connections.answer(channel, address, rover, (greeting, features)).await
                }
                Caller::Member(rover, Purpose::Shards, _) => {
                    let _place = SHARD_CONNECTIONS.try_acquire().map_err(io::Error::other)?;
                    self.shards.serve(channel, rover).await
                }
                Caller::Member(_, Purpose::Call(request), _) => match REQUESTS.try_acquire() {
                    Ok(_place) => self.service.serve(channel, request).await,
                    Err(_) => {
                        let why = format!(
                            "the agent is busy with {MAX_REQUESTS} other commands; try again when some have ended"
                        );
                        channel.sender.send(&Reply::Failed(why)).await
                    }
                },
                Caller::AnyGeneration => {
                    let _place = NEWS_CALLS.try_acquire().map_err(io::Error::other)?;
                    self.rotations.answer(channel).await
                }
            }
        };
        tokio::spawn(async move {
            if let Err(error) = serve.await {
                log::debug!("the connection from {from} ended: {error}");
            }
        });
        Ok(())
    }
}

/// The first place of the address that has most, so that a flood displaces only itself.
fn oldest_of_the_busiest(callers: &[IpAddr]) -> Option<usize> {
    let mut counts = HashMap::new();
    callers.iter().for_each(|ip| *counts.entry(ip).or_insert(0) += 1);
    (0..callers.len()).rev().max_by_key(|&at| counts[&callers[at]])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_displaces_itself_and_not_a_slow_member() {
        let [member, flood] = [1, 2].map(|last| IpAddr::from([127, 0, 0, last]));
        assert_eq!(oldest_of_the_busiest(&[member, flood, flood, flood]), Some(1));
        assert_eq!(oldest_of_the_busiest(&[member, flood]), Some(0));
    }
}
