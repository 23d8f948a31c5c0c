//! Who this rover is: a key pair of its own, kept in the data folder.

use std::io;

use caravan_core::RoverId;
use caravan_store::Folder;
use serde::{Deserialize, Serialize};

pub const FILE: &str = "identity";
const MAGIC: &[u8] = b"CVNIDNT\x01";

#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    pub secret: Vec<u8>,
    public: Vec<u8>,
    /// How many times the rover has started.
    pub epoch: u32,
}

impl Identity {
    /// A new identity. The host tool uses one for each call.
    pub fn generate() -> Self {
        let pair = crate::net::generate_key_pair();
        Self { secret: pair.private, public: pair.public, epoch: 0 }
    }

    /// The folder's identity, made on first use, with this start counted.
    pub fn next_boot(folder: &Folder) -> io::Result<Self> {
        let mut identity =
            folder.read(FILE)?.map_or_else(|| Ok(Self::generate()), |bytes| decode(&bytes))?;
        identity.epoch += 1;
        // A frozen folder records nothing under this epoch, so the next start may use it again.
        if folder.is_frozen() {
            return Ok(identity);
        }
        let body = postcard::to_stdvec(&identity).map_err(io::Error::other)?;
        folder.write(FILE, &[MAGIC, blake3::hash(&body).as_bytes(), &body].concat())?;
        Ok(identity)
    }

    pub fn rover(&self) -> RoverId {
        rover_with_key(&self.public)
    }
}

/// A rover's id comes from its public key, so no other member can connect in its name.
pub fn rover_with_key(public: &[u8]) -> RoverId {
    let hash = blake3::derive_key("caravan 1 rover id", public);
    RoverId(u64::from_le_bytes(*hash.first_chunk().expect("a hash is longer than an id")))
}

fn decode(bytes: &[u8]) -> io::Result<Identity> {
    let parts = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk::<32>);
    let body = parts.filter(|(hash, body)| blake3::hash(body) == **hash).map(|(_, body)| body);
    body.and_then(|body| postcard::from_bytes(body).ok()).ok_or_else(|| {
        io::Error::other(
            "its `identity` file is damaged; remove that file to rejoin as a new rover",
        )
    })
}
