//! Sends and receives heartbeats.

mod address_changes;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::Event;
use caravan_core::wire::Heartbeat;
use parking_lot::Mutex;
use tokio::net::{UdpSocket, lookup_host};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use self::address_changes::AddressChanges;
use crate::driver::Driver;
use crate::rotations::Rotations;
use crate::sockets::{bind_to_interface, bind_udp, broadcast_address};
use caravan_protocol::FleetKey;
use caravan_protocol::datagram::{Heard, MAX_DATAGRAM, Opener, seal};

const PEER_LOOKUP: Duration = Duration::from_secs(10);

pub struct Heartbeats {
    socket: Arc<UdpSocket>,
    address: SocketAddr,
    key: watch::Receiver<FleetKey>,
    driver: Driver,
    rotations: Arc<Rotations>,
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

impl Heartbeats {
    pub fn new(
        socket: UdpSocket,
        key: watch::Receiver<FleetKey>,
        driver: Driver,
        rotations: Arc<Rotations>,
    ) -> io::Result<Arc<Self>> {
        let (address, socket, state) = (socket.local_addr()?, socket.into(), Mutex::default());
        Ok(Arc::new(Self { socket, address, key, driver, rotations, state }))
    }

    /// How many datagrams weren't sealed with this fleet's key.
    pub fn foreign(&self) -> u64 {
        self.state.lock().foreign
    }

    /// What keeps heartbeats from going out.
    pub fn warnings(&self) -> Vec<String> {
        let state = self.state.lock();
        let hosts = state.unknown_hosts.iter().map(|host| format!("can't find the peer {host}"));
        hosts.chain(state.broadcasts.values().filter_map(|way| way.clone().err())).collect()
    }

    pub fn broadcast(&self, beat: &Heartbeat) {
        for (socket, to) in self.state.lock().broadcasts.values().flatten() {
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
    pub fn start(self: &Arc<Self>, interfaces: Vec<String>, peers: Vec<String>) {
        tokio::spawn(self.clone().receive(self.socket.clone()));
        for interface in interfaces {
            tokio::spawn(self.clone().watch_interface(interface));
        }
        tokio::spawn(self.clone().look_up_peers(peers));
    }

    async fn receive(self: Arc<Self>, socket: Arc<UdpSocket>) {
        let mut datagram = [0; MAX_DATAGRAM];
        loop {
            let Ok((len, from)) = socket.recv_from(&mut datagram).await else {
                sleep(Duration::from_millis(10)).await;
                continue;
            };
            let from = SocketAddr::new(from.ip().to_canonical(), from.port());
            let heard = self.state.lock().opener.open(&self.key.borrow(), &datagram[..len]);
            match heard {
                Heard::Beat(beat) => self.driver.event(Event::Heartbeat(from, beat)).await,
                Heard::OtherKey => self.rotations.call(from),
                Heard::Duplicate => {}
                Heard::Foreign => {
                    let mut state = self.state.lock();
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
    async fn watch_interface(self: Arc<Self>, interface: String) {
        let (mut receiver, mut last) = (JoinSet::new(), None);
        let mut changes = AddressChanges::new();
        loop {
            let target = broadcast_address(&interface, self.address);
            if last.as_ref() != Some(&target) {
                receiver.shutdown().await;
                let way = target.clone().and_then(|ip| {
                    let to = SocketAddr::from((ip, self.address.port()));
                    let socket = self.open_interface(&interface, to, &mut receiver);
                    Ok((
                        socket
                            .map_err(|error| format!("can't broadcast on {interface}: {error}"))?,
                        to,
                    ))
                });
                match &way {
                    Ok((_, to)) => log::info!("broadcasting to {to} on {interface}"),
                    Err(problem) => log::warn!("{problem}"),
                }
                self.state.lock().broadcasts.insert(interface.clone(), way);
                last = Some(target);
            }
            changes.next().await;
        }
    }

    /// Makes sure that broadcasts to `to` are heard, and returns the socket to send them with.
    fn open_interface(
        self: &Arc<Self>,
        interface: &str,
        to: SocketAddr,
        receiver: &mut JoinSet<()>,
    ) -> io::Result<Arc<UdpSocket>> {
        let main = &self.socket;
        let mut hear = |socket: Arc<UdpSocket>| drop(receiver.spawn(self.clone().receive(socket)));
        if to.ip() == std::net::Ipv4Addr::BROADCAST {
            return bind_to_interface(main, interface)
                .map(Arc::new)
                .inspect(|socket| hear(socket.clone()));
        }
        // A socket bound to one address hears no broadcasts, so they need their own.
        if !self.address.ip().is_unspecified() {
            hear(Arc::new(bind_udp(to, true)?));
        }
        Ok(main.clone())
    }

    async fn look_up_peers(self: Arc<Self>, peers: Vec<String>) {
        let listen = self.address;
        let usable = |peer: &SocketAddr| {
            peer.is_ipv4() == listen.is_ipv4() || listen.ip().is_unspecified() && listen.is_ipv6()
        };
        // Numeric addresses go first, so that a missing name server doesn't hold them up.
        let (mut seeds, names): (Vec<Option<SocketAddr>>, Vec<_>) = peers
            .iter()
            .map(|peer| (peer.parse().ok(), peer.parse::<SocketAddr>().is_err()))
            .unzip();
        self.driver.event(Event::Seeds(seeds.iter().flatten().copied().collect())).await;
        while names.contains(&true) {
            let before = seeds.clone();
            for (position, peer) in
                peers.iter().enumerate().filter(|&(position, _)| names[position])
            {
                if let Ok(Ok(mut found)) = timeout(PEER_LOOKUP, lookup_host(peer)).await {
                    seeds[position] = found.find(usable).or(seeds[position]);
                }
            }
            let unknown = peers.iter().zip(&seeds).filter(|(_, seed)| seed.is_none());
            self.state.lock().unknown_hosts = unknown.map(|(peer, _)| peer.clone()).collect();
            if seeds != before {
                self.driver.event(Event::Seeds(seeds.iter().flatten().copied().collect())).await;
            }
            sleep(PEER_LOOKUP).await;
        }
    }
}
