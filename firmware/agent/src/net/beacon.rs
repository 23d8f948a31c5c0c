//! Sends and receives heartbeats.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use caravan_core::Event;
use caravan_core::wire::Heartbeat;
use tokio::net::{UdpSocket, lookup_host};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::news::Crier;
use super::sockets::{bind_to_interface, bind_udp, broadcast_address};
use crate::Agent;
use caravan_protocol::FleetKey;
use caravan_protocol::datagram::{Heard, MAX_DATAGRAM, Opener, seal};

const INTERFACE_CHECK: Duration = Duration::from_secs(2);
const PEER_LOOKUP: Duration = Duration::from_secs(10);

pub struct Beacon {
    socket: Arc<UdpSocket>,
    address: SocketAddr,
    key: watch::Receiver<FleetKey>,
    pub(super) crier: Crier,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// For each interface: the socket and the address to broadcast with, or what is wrong.
    broadcasts: BTreeMap<String, Result<(Arc<UdpSocket>, SocketAddr), String>>,
    opener: Opener,
    foreign: u64,
    unknown_hosts: Vec<String>,
}

impl Beacon {
    pub fn new(socket: UdpSocket, address: SocketAddr, key: watch::Receiver<FleetKey>) -> Self {
        let (crier, state) = Default::default();
        Self { socket: Arc::new(socket), address, key, crier, state }
    }

    /// Where the agent listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// How many datagrams weren't sealed with this fleet's key.
    pub fn foreign(&self) -> u64 {
        self.state().foreign
    }

    /// What keeps heartbeats from going out.
    pub fn warnings(&self) -> Vec<String> {
        let state = self.state();
        let hosts = state.unknown_hosts.iter().map(|host| format!("can't find the peer {host}"));
        hosts.chain(state.broadcasts.values().filter_map(|way| way.clone().err())).collect()
    }

    pub fn broadcast(&self, beat: &Heartbeat) {
        for (socket, to) in self.state().broadcasts.values().flatten() {
            self.send_on(socket, *to, beat);
        }
    }

    pub fn send(&self, to: SocketAddr, beat: &Heartbeat) {
        self.send_on(&self.socket, to, beat);
    }

    /// A heartbeat that can't go at once is dropped: the next will be fresher.
    fn send_on(&self, socket: &UdpSocket, to: SocketAddr, beat: &Heartbeat) {
        if self.address.ip().is_loopback() && !to.ip().is_loopback() {
            return;
        }
        let datagram = seal(&self.key.borrow(), beat);
        if let Err(error) = socket2::SockRef::from(socket).send_to(&datagram, &to.into()) {
            log::debug!("can't send a heartbeat to {to}: {error}");
        }
    }

    /// Starts the tasks that receive heartbeats and keep track of where to send them.
    pub fn start(agent: &Arc<Agent>, interfaces: Vec<String>, peers: Vec<String>) {
        tokio::spawn(receive(agent.clone(), agent.beacon.socket.clone()));
        for interface in interfaces {
            tokio::spawn(watch_interface(agent.clone(), interface));
        }
        tokio::spawn(look_up_peers(agent.clone(), peers));
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn receive(agent: Arc<Agent>, socket: Arc<UdpSocket>) {
    let mut datagram = [0; MAX_DATAGRAM + 1];
    loop {
        let Ok((len, from)) = socket.recv_from(&mut datagram).await else {
            sleep(Duration::from_millis(10)).await;
            continue;
        };
        let from = SocketAddr::new(from.ip().to_canonical(), from.port());
        let beacon = &agent.beacon;
        let heard = beacon.state().opener.open(&beacon.key.borrow(), &datagram[..len]);
        match heard {
            Heard::Beat(beat) => agent.driver.event(Event::Heartbeat(from, beat)).await,
            Heard::OtherKey => beacon.crier.call(&agent, from),
            Heard::Again => {}
            Heard::Foreign => {
                let mut state = beacon.state();
                state.foreign += 1;
                if state.foreign == 1 {
                    log::warn!(
                        "ignoring heartbeats from {from}: it has another fleet key or another release"
                    );
                }
            }
        }
    }
}

/// Follows the interface, which may come up late or change its address.
async fn watch_interface(agent: Arc<Agent>, interface: String) {
    let (mut receiver, mut last) = (JoinSet::new(), None);
    loop {
        let target = broadcast_address(&interface, agent.beacon.address);
        if last.as_ref() != Some(&target) {
            receiver.shutdown().await;
            let way = target.clone().and_then(|ip| {
                let to = SocketAddr::from((ip, agent.beacon.address.port()));
                let socket = open_interface(&agent, &interface, to, &mut receiver);
                Ok((
                    socket.map_err(|error| format!("can't broadcast on {interface}: {error}"))?,
                    to,
                ))
            });
            match &way {
                Ok((_, to)) => log::info!("broadcasting to {to} on {interface}"),
                Err(problem) => log::warn!("{problem}"),
            }
            agent.beacon.state().broadcasts.insert(interface.clone(), way);
            last = Some(target);
        }
        sleep(INTERFACE_CHECK).await;
    }
}

/// Makes sure that broadcasts to `to` are heard, and returns the socket to send them with.
fn open_interface(
    agent: &Arc<Agent>,
    interface: &str,
    to: SocketAddr,
    receiver: &mut JoinSet<()>,
) -> io::Result<Arc<UdpSocket>> {
    let main = &agent.beacon.socket;
    let mut hear = |socket: Arc<UdpSocket>| drop(receiver.spawn(receive(agent.clone(), socket)));
    if to.ip() == std::net::Ipv4Addr::BROADCAST {
        return bind_to_interface(main, interface)
            .map(Arc::new)
            .inspect(|socket| hear(socket.clone()));
    }
    // A socket bound to one address hears no broadcasts, so they need their own.
    if !agent.beacon.address.ip().is_unspecified() {
        hear(Arc::new(bind_udp(to, true)?));
    }
    Ok(main.clone())
}

async fn look_up_peers(agent: Arc<Agent>, peers: Vec<String>) {
    let listen = agent.beacon.address;
    let usable = |peer: &SocketAddr| {
        peer.is_ipv4() == listen.is_ipv4() || listen.ip().is_unspecified() && listen.is_ipv6()
    };
    // Numeric addresses go first, so that a missing name server doesn't hold them up.
    let (mut seeds, names): (Vec<Option<SocketAddr>>, Vec<_>) =
        peers.iter().map(|peer| (peer.parse().ok(), peer.parse::<SocketAddr>().is_err())).unzip();
    agent.driver.event(Event::Seeds(seeds.iter().flatten().copied().collect())).await;
    while names.contains(&true) {
        let before = seeds.clone();
        for (position, peer) in peers.iter().enumerate().filter(|&(position, _)| names[position]) {
            if let Ok(Ok(mut found)) = timeout(PEER_LOOKUP, lookup_host(peer)).await {
                seeds[position] = found.find(usable).or(seeds[position]);
            }
        }
        let unknown = peers.iter().zip(&seeds).filter(|(_, seed)| seed.is_none());
        agent.beacon.state().unknown_hosts = unknown.map(|(peer, _)| peer.clone()).collect();
        if seeds != before {
            agent.driver.event(Event::Seeds(seeds.iter().flatten().copied().collect())).await;
        }
        sleep(PEER_LOOKUP).await;
    }
}
