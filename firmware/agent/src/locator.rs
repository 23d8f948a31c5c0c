//! Lets the host tool find the agent on its own rover, with no flags.
//!
//! The agent on the default port says, on a Linux abstract socket, where it listens and where its
//! key file is. That grants nothing: the caller must still be allowed to read the file.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};

use crate::DEFAULT_PORT;

const SOCKET: &str = "\0caravan-agent";
/// Lower ids belong to root and to services.
const FIRST_PERSON_UID: u32 = 1000;

/// How to reach the agent on this machine.
#[derive(Debug, Serialize, Deserialize)]
pub struct Located {
    /// Where it listens.
    pub address: SocketAddr,
    /// Its key file.
    pub key_file: PathBuf,
}

/// Asks the agent on this machine, if there is one.
pub async fn locate() -> Option<Located> {
    let ask = async {
        let stream = UnixStream::connect(SOCKET).await.ok()?;
        // Anyone can bind an abstract name, and another user's agent must not get this one's files.
        let (owner, me) = (stream.peer_cred().ok()?.uid(), rustix::process::getuid().as_raw());
        let mut answer = Vec::new();
        stream.take(8192).read_to_end(&mut answer).await.ok()?;
        postcard::from_bytes(&answer).ok().filter(|_| owner < FIRST_PERSON_UID || owner == me)
    };
    tokio::time::timeout(Duration::from_secs(2), ask).await.ok()?
}

pub(crate) async fn serve(mut address: SocketAddr, key_file: PathBuf) -> io::Result<()> {
    if address.port() != DEFAULT_PORT {
        return Ok(());
    }
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    let located = Located { address, key_file: std::path::absolute(key_file)? };
    let answer = postcard::to_stdvec(&located).map_err(io::Error::other)?;
    let listener = UnixListener::bind(SOCKET)?;
    loop {
        listener.accept().await?.0.write_all(&answer).await.ok();
    }
}
