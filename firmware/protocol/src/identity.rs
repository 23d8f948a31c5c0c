//! Who this rover is: a key pair of its own, kept in the data folder.

use std::fs;

use caravan_core::RoverId;
use serde::{Deserialize, Serialize};
use snow::params::DHChoice;
use snow::resolvers::{CryptoResolver, DefaultResolver};

pub const FILE: &str = "identity";
const MAGIC: &[u8] = b"CVNIDNT\x01";

#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    pub secret: Vec<u8>,
    pub public: Vec<u8>,
    /// How many times the rover has started.
    pub epoch: u32,
    /// What the first release knows a clone by: a hash of the folder's inode, the machine and the
    /// name. It is kept up to date so that a rollback keeps the identity.
    pub home: [u8; 32],
    /// A hash of the machine and the name alone. The first release doesn't write it.
    #[serde(deserialize_with = "crate::channel::or_default")]
    pub made_for: Option<[u8; 32]>,
}

impl Identity {
    /// A new identity. The host tool uses one for each call.
    pub fn generate() -> Self {
        let secret = crate::random::<32>().to_vec();
        Self {
            public: public_key(&secret).to_vec(),
            secret,
            epoch: 0,
            home: [0; 32],
            made_for: None,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(self).expect("an identity is plain data");
        [MAGIC, blake3::hash(&body).as_bytes(), &body].concat()
    }

    /// `None` if the bytes are damaged.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (hash, body) = bytes.strip_prefix(MAGIC)?.split_first_chunk::<32>()?;
        if blake3::hash(body) == *hash { postcard::from_bytes(body).ok() } else { None }
    }

    pub fn rover(&self) -> RoverId {
        rover_with_key(&self.public)
    }
}

/// The rover that a data folder belongs to, if its identity can be read.
pub fn rover_in(data_dir: &std::path::Path) -> Option<RoverId> {
    Some(Identity::decode(&fs::read(data_dir.join(FILE)).ok()?)?.rover())
}

/// A rover's id comes from its public key, so no other member can connect in its name.
pub fn rover_with_key(public: &[u8]) -> RoverId {
    let hash = blake3::derive_key("caravan 1 rover id", public);
    RoverId(u64::from_le_bytes(*hash.first_chunk().expect("a hash is longer than an id")))
}

pub fn public_key(private: &[u8]) -> [u8; 32] {
    let mut pair = DefaultResolver.resolve_dh(&DHChoice::Curve25519).expect("it is compiled in");
    pair.set(private);
    pair.pubkey().try_into().expect("an X25519 key has 32 bytes")
}
