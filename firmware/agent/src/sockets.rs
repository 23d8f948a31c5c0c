//! Opens the agent's sockets.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use if_addrs::IfAddr;
use socket2::{Domain, SockRef, Socket, Type};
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

/// Where heartbeats for `interface` go: its own broadcast address, which needs no default route.
///
/// A mesh's `/32` addresses have none, so they get 255.255.255.255, for [`bind_to_interface`].
pub fn broadcast_address(interface: &str, listen: SocketAddr) -> Result<Ipv4Addr, String> {
    let interfaces =
        if_addrs::get_if_addrs().map_err(|error| format!("can't list interfaces: {error}"))?;
    let addresses = interfaces.into_iter().filter_map(|found| match found.addr {
        IfAddr::V4(address) if found.name == interface => Some(address),
        _ => None,
    });
    match addresses.max_by_key(|address| (address.ip == listen.ip(), address.prefixlen < 31)) {
        None => Err(format!("the interface {interface} is missing or has no IPv4 address yet")),
        Some(address) if listen.ip().is_loopback() && !address.is_loopback() => Err(format!(
            "an agent that listens on {listen} doesn't broadcast on {interface}; change --listen"
        )),
        Some(address) if address.prefixlen >= 31 => Ok(Ipv4Addr::BROADCAST),
        Some(address) => Ok(address.ip | !address.netmask),
    }
}

/// A socket on the port of `main` that uses only `interface`, and so needs no route at all.
pub fn bind_to_interface(main: &UdpSocket, interface: &str) -> io::Result<UdpSocket> {
    SockRef::from(main).set_reuse_address(true)?;
    let udp = bind_udp((Ipv4Addr::UNSPECIFIED, main.local_addr()?.port()).into(), true)?;
    #[cfg(target_os = "linux")]
    return udp.bind_device(Some(interface.as_bytes())).map(|()| udp);
    #[cfg(not(target_os = "linux"))]
    Err(io::Error::other(format!("{interface} needs a subnet, except on Linux ({udp:?})")))
}
