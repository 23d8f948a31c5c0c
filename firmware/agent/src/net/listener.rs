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

use super::{Purpose, control, news};
use crate::{Agent, service, shards};
use caravan_protocol::api::Reply;
use caravan_protocol::handshake::Caller;

/// Past this many unfinished handshakes one is dropped. A member finishes in milliseconds, so
/// connections that never authenticate crowd out only each other.
const MAX_HANDSHAKES: usize = 128;
const MAX_SHARD_CONNECTIONS: usize = 256;
const MAX_REQUESTS: usize = 128;
const MAX_NEWS_CALLS: usize = 16;

struct Room {
    shards: Semaphore,
    requests: Semaphore,
    news: Semaphore,
}

pub async fn listen(agent: Arc<Agent>, listener: TcpListener) {
    let mut handshakes: VecDeque<(IpAddr, JoinHandle<_>)> = VecDeque::new();
    let room = Arc::new(Room {
        shards: Semaphore::new(MAX_SHARD_CONNECTIONS),
        requests: Semaphore::new(MAX_REQUESTS),
        news: Semaphore::new(MAX_NEWS_CALLS),
    });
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
                let task = tokio::spawn(admit(agent.clone(), room.clone(), stream, from));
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

/// The first place of the address that has most, so that a flood displaces only itself.
fn oldest_of_the_busiest(callers: &[IpAddr]) -> Option<usize> {
    let mut counts = HashMap::new();
    callers.iter().for_each(|ip| *counts.entry(ip).or_insert(0) += 1);
    (0..callers.len()).rev().max_by_key(|&at| counts[&callers[at]])
}

async fn admit(
    agent: Arc<Agent>,
    room: Arc<Room>,
    stream: TcpStream,
    from: SocketAddr,
) -> io::Result<()> {
    let (mut channel, caller) = agent.dialler.answer(stream).await?;
    let serve = async move {
        match caller {
            Caller::Member(rover, Purpose::Control(greeting, port)) => {
                let address = (from.ip().to_canonical(), port).into();
                control::answer(&agent, channel, address, rover, greeting).await
            }
            Caller::Member(rover, Purpose::Shards) => {
                let _place = room.shards.try_acquire().map_err(io::Error::other)?;
                shards::serve(&agent, channel, rover).await
            }
            Caller::Member(_, Purpose::Call(request)) => match room.requests.try_acquire() {
                Ok(_place) => service::serve(&agent, channel, request).await,
                Err(_) => {
                    let why = format!(
                        "the agent is busy with {MAX_REQUESTS} other commands; try again when some have ended"
                    );
                    channel.sender.send(&Reply::Failed(why)).await
                }
            },
            Caller::AnyGeneration => {
                let _place = room.news.try_acquire().map_err(io::Error::other)?;
                news::answer(&agent, channel).await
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
