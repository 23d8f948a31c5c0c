//! The announcement of a new fleet key: signed with Ed25519 by the operator, and sealed to each
//! remaining rover with the one-way Noise pattern `N`. Anyone may see it and pass it on.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::RoverId;
use ring::signature::{ED25519, Ed25519KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use crate::identity::public_key;

const PATTERN: &str = "Noise_N_25519_ChaChaPoly_BLAKE2s";
const CONTEXT: &[u8] = b"caravan 1 rotation";
/// An ephemeral key, the fleet key and a tag.
const ENVELOPE: usize = 32 + 32 + 16;

/// The public half of an identity key.
pub type PublicKey = [u8; 32];

/// Each stands alone, so a rover that has missed several needs only the last.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Rotation {
    terms: Terms,
    signature: Vec<u8>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Terms {
    generation: u32,
    /// Every rover that this rotation or one before it has shut out.
    shut_out: BTreeSet<RoverId>,
    envelopes: BTreeMap<PublicKey, Vec<u8>>,
}

/// The rotations that someone knows of.
#[derive(Serialize, Deserialize)]
pub struct KnownRotations {
    /// The one whose key it uses, unless it still uses the fleet's first.
    pub in_use: Option<Rotation>,
    /// Those that it can't follow, and that nothing it knows of has superseded.
    pub others: Vec<Rotation>,
}

impl KnownRotations {
    /// The most [`others`](Self::others) that are kept or looked at.
    pub const MAX_OTHERS: usize = 8;

    /// The rotations that `operator` really signed.
    pub fn signed_by(self, operator: &[u8; 32]) -> impl Iterator<Item = Rotation> {
        let operator = UnparsedPublicKey::new(&ED25519, operator);
        (self.in_use.into_iter().chain(self.others.into_iter().take(Self::MAX_OTHERS)))
            .filter(move |each| operator.verify(&each.terms.bytes(), &each.signature).is_ok())
    }
}

impl Rotation {
    pub(super) fn new(
        operator: &Ed25519KeyPair,
        generation: u32,
        shut_out: BTreeSet<RoverId>,
        secret: &[u8; 32],
        readers: impl Iterator<Item = PublicKey>,
    ) -> Self {
        let envelopes = readers.filter_map(|key| Some((key, seal(secret, &key).ok()?))).collect();
        let terms = Terms { generation, shut_out, envelopes };
        Self { signature: operator.sign(&terms.bytes()).as_ref().to_vec(), terms }
    }

    pub fn generation(&self) -> u32 {
        self.terms.generation
    }

    pub(super) fn shut_out(&self) -> &BTreeSet<RoverId> {
        &self.terms.shut_out
    }

    pub(super) fn readers(&self) -> impl Iterator<Item = PublicKey> {
        self.terms.envelopes.keys().copied()
    }

    /// Whether a rover that follows `other` may move on to this one.
    ///
    /// It never moves to a key that a rover which it has shut out may hold. Of two rotations made
    /// apart that shut out different rovers, neither supersedes the other, and a third is needed.
    pub(super) fn supersedes(&self, other: &Self) -> bool {
        let rank = |each: &Self| (each.generation(), each.shut_out().len(), each.signature.clone());
        self.shut_out().is_superset(other.shut_out()) && rank(self) > rank(other)
    }

    /// The new key's secret, if it was sealed to the identity with this private key.
    pub(super) fn open(&self, private: &[u8]) -> Option<[u8; 32]> {
        let envelope = self.terms.envelopes.get(&public_key(private))?;
        let mut noise = noise().ok()?.local_private_key(private).ok()?.build_responder().ok()?;
        let mut secret = [0; ENVELOPE];
        let len = noise.read_message(envelope, &mut secret).ok()?;
        secret[..len].try_into().ok()
    }
}

impl Terms {
    fn bytes(&self) -> Vec<u8> {
        postcard::to_extend(self, CONTEXT.to_vec()).expect("the terms are plain data")
    }
}

fn seal(secret: &[u8; 32], to: &PublicKey) -> Result<Vec<u8>, snow::Error> {
    let mut envelope = vec![0; ENVELOPE];
    noise()?.remote_public_key(to)?.build_initiator()?.write_message(secret, &mut envelope)?;
    Ok(envelope)
}

fn noise<'a>() -> Result<snow::Builder<'a>, snow::Error> {
    snow::Builder::new(PATTERN.parse()?).prologue(CONTEXT)
}
