//! Lets the host tool find the agent on its own rover, with no flags.
//!
//! The agent on the default port says, on a Linux abstract socket, where it listens and where its
//! key file is. That grants nothing: the caller must still be allowed to read the file. The
//! file may be older than the key in use, so the answer holds that key, sealed under the file's.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use chacha20poly1305::aead::Aead;
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;

use crate::{DEFAULT_PORT, FleetKey};

const SOCKET: &str = "\0caravan-agent";
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_ANSWER: u64 = 1 << 20;
/// Lower ids belong to root and to services.
const FIRST_PERSON_UID: u32 = 1000;

/// How to reach the agent on this machine.
#[derive(Debug, Serialize, Deserialize)]
pub struct Located {
    /// Where it listens.
    pub address: SocketAddr,
    /// Its key file.
    pub key_file: PathBuf,
    nonce: [u8; 24],
    key_in_use: Vec<u8>,
}

impl Located {
    fn new(address: SocketAddr, key_file: PathBuf, given: &FleetKey, in_use: &FleetKey) -> Self {
        let nonce = crate::random();
        let plain = postcard::to_stdvec(in_use).expect("it is plain data");
        let key_in_use = cipher(given).encrypt(&nonce.into(), &*plain).expect("a key is short");
        Self { address, key_file, nonce, key_in_use }
    }

    /// The key that the agent uses now, for a caller that has the one that it was started with.
    pub fn key_in_use(&self, given: &FleetKey) -> Option<FleetKey> {
        let plain = cipher(given).decrypt(&self.nonce.into(), &*self.key_in_use).ok()?;
        postcard::from_bytes(&plain).ok()
    }
}

fn cipher(key: &FleetKey) -> XChaCha20Poly1305 {
    XChaCha20Poly1305::new(&key.for_locator().into())
}

/// Asks the agent on this machine, if there is one.
pub async fn locate() -> Option<Located> {
    let ask = async {
        let stream = UnixStream::connect(SOCKET).await.ok()?;
        // Anyone can bind an abstract name, and another user's agent must not get this one's files.
        let (owner, me) = (stream.peer_cred().ok()?.uid(), rustix::process::getuid().as_raw());
        if owner >= FIRST_PERSON_UID && owner != me {
            return None;
        }
        let mut answer = Vec::new();
        stream.take(MAX_ANSWER).read_to_end(&mut answer).await.ok()?;
        postcard::from_bytes(&answer).ok()
    };
    tokio::time::timeout(PATIENCE, ask).await.ok()?
}

pub async fn serve(
    mut address: SocketAddr,
    key_file: PathBuf,
    given: FleetKey,
    in_use: watch::Receiver<FleetKey>,
) -> io::Result<()> {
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
    let key_file = std::path::absolute(key_file)?;
    let listener = UnixListener::bind(SOCKET)?;
    loop {
        // Accepting fails while the agent is short of file descriptors, which passes.
        let Ok((mut caller, _)) = listener.accept().await else {
            tokio::time::sleep(PATIENCE).await;
            continue;
        };
        let located = Located::new(address, key_file.clone(), &given, &in_use.borrow());
        let answer = postcard::to_stdvec(&located).map_err(io::Error::other)?;
        tokio::time::timeout(PATIENCE, caller.write_all(&answer)).await.ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_reader_of_the_key_file_gets_the_key_in_use() {
        let folder = tempfile::tempdir().unwrap();
        let [given, in_use, other] =
            ["a", "b", "c"].map(|name| FleetKey::create(&folder.path().join(name)).unwrap());
        let located = Located::new((Ipv4Addr::LOCALHOST, 1).into(), "a".into(), &given, &in_use);
        assert!(located.key_in_use(&given) == Some(in_use) && located.key_in_use(&other).is_none());
    }
}
