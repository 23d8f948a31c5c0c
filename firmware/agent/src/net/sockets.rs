//! Opens the agent's sockets.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use if_addrs::IfAddr;
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, UdpSocket};

/// How often to look for a port that is free for both protocols.
const TRIES: usize = 16;

/// Listens on one port for both TCP and UDP.
pub fn bind(address: SocketAddr) -> io::Result<(TcpListener, UdpSocket)> {
    let both = || {
        let tcp = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        // A restart needn't wait for the last run's connections to time out.
        tcp.set_reuse_address(true)?;
        tcp.set_nonblocking(true)?;
        tcp.bind(&address.into())?;
        tcp.listen(1024)?;
        let tcp = TcpListener::from_std(tcp.into())?;
        let udp = bind_udp(tcp.local_addr()?, false)?;
        Ok((tcp, udp))
    };
    let retries = if address.port() == 0 { TRIES } else { 0 };
    (0..retries).fold(both(), |bound, _| bound.or_else(|_: io::Error| both()))
}

pub fn bind_udp(address: SocketAddr, shared: bool) -> io::Result<UdpSocket> {
    let udp = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    udp.set_reuse_address(shared)?;
    udp.set_broadcast(true)?;
    udp.set_nonblocking(true)?;
    udp.bind(&address.into())?;
    UdpSocket::from_std(udp.into())
}

/// The interface's own broadcast address; 255.255.255.255 would need a default route.
pub fn broadcast_address(interface: &str, listen: SocketAddr) -> Result<Ipv4Addr, String> {
    let interfaces =
        if_addrs::get_if_addrs().map_err(|error| format!("can't list interfaces: {error}"))?;
    let addresses = interfaces.into_iter().filter_map(|found| match found.addr {
        IfAddr::V4(address) if found.name == interface => Some(address),
        _ => None,
    });
    let address =
        addresses.max_by_key(|address| (address.ip == listen.ip(), address.prefixlen < 31));
    match address {
        None => Err(format!("the interface {interface} is missing or has no IPv4 address yet")),
        Some(address) if listen.ip().is_loopback() && !address.is_loopback() => Err(format!(
            "an agent that listens on {listen} doesn't broadcast on {interface}; change --listen"
        )),
        Some(address) if address.prefixlen >= 31 => Err(format!(
            "the interface {interface} has a /{} address, with no broadcast",
            address.prefixlen
        )),
        Some(address) => Ok(address.ip | !address.netmask),
    }
}
