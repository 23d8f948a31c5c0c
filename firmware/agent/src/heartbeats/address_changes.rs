//! Waits for a network interface to come, go or change its address.

use std::io;
use std::time::Duration;

use tokio::net::UnixDatagram;

/// How often to look again where the kernel can't say.
const FALLBACK: Duration = Duration::from_secs(2);

pub struct AddressChanges(Option<UnixDatagram>);

impl AddressChanges {
    pub fn new() -> Self {
        Self(subscribe().ok())
    }

    pub async fn next(&mut self) {
        match &self.0 {
            // An error says that notices were lost, which is as good a reason to look.
            Some(netlink) => drop(netlink.recv(&mut [0]).await),
            None => tokio::time::sleep(FALLBACK).await,
        }
    }
}

/// An rtnetlink socket. Only its readiness matters, so any kind of datagram socket can wrap it.
#[cfg(target_os = "linux")]
fn subscribe() -> io::Result<UnixDatagram> {
    use rustix::net::netlink::SocketAddrNetlink;
    use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with};

    const RTMGRP_LINK: u32 = 0x1;
    const RTMGRP_IPV4_IFADDR: u32 = 0x10;
    let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
    let socket = socket_with(AddressFamily::NETLINK, SocketType::DGRAM, flags, None)?;
    bind(&socket, &SocketAddrNetlink::new(0, RTMGRP_LINK | RTMGRP_IPV4_IFADDR))?;
    UnixDatagram::from_std(socket.into())
}

#[cfg(not(target_os = "linux"))]
fn subscribe() -> io::Result<UnixDatagram> {
    Err(io::ErrorKind::Unsupported.into())
}
