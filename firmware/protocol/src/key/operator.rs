//! The operator's key, which alone can replace the fleet key. No rover holds it.

use std::path::{Path, PathBuf};

use ring::signature::{Ed25519KeyPair, KeyPair};
use serde::{Deserialize, Serialize};

use super::rotation::PublicKey;
use super::{FleetKey, KeyError, KnownRotations, Rotation, RotationPlan, file};
use crate::identity::public_key;

const PREFIX: &str = "caravan-operator-key-1:";

/// The key that signs a fleet's rotations.
#[derive(Serialize, Deserialize)]
pub struct OperatorKey([u8; 32]);

impl OperatorKey {
    /// Where [`FleetKey::create`] puts it.
    pub fn beside(key_file: &Path) -> PathBuf {
        file::with_suffix(key_file, ".operator")
    }

    /// Reads the operator's key of the fleet that `fleet` is a key to.
    pub fn load(path: &Path, fleet: &FleetKey) -> Result<Self, KeyError> {
        let key = file::load(path, PREFIX)?.filter(|key: &Self| key.public() == fleet.operator);
        key.ok_or_else(|| KeyError::NotTheOperator(path.into()))
    }

    /// Makes the new key that `plan` describes.
    pub fn sign(&self, plan: &RotationPlan) -> FleetKey {
        let (secret, shut_out) = (crate::random(), plan.shut_out.clone());
        let staying = plan.rovers.iter().filter(|rover| rover.stays).map(|rover| rover.key);
        let readers = staying.chain([self.address()]);
        let rotation = Rotation::new(&self.signer(), plan.generation, shut_out, &secret, readers);
        FleetKey { secret, operator: self.public(), rotation: Some(rotation) }
    }

    /// The key that the teller of `news` uses, if a rotation made it. Every key is sealed to the
    /// operator too, so a rotation made on another laptop doesn't lock this one out.
    pub(crate) fn key_in_use(&self, news: &KnownRotations) -> Option<FleetKey> {
        let operator = self.public();
        let in_use = KnownRotations { in_use: news.in_use.clone(), others: Vec::new() };
        let rotation = in_use.signed_by(&operator).next()?;
        Some(FleetKey {
            secret: rotation.open(&self.opener())?,
            operator,
            rotation: Some(rotation),
        })
    }

    pub(super) fn generate() -> Self {
        Self(crate::random())
    }

    pub(super) fn save(&self, path: &Path) -> Result<(), KeyError> {
        file::create(path, &file::text(PREFIX, self))
    }

    pub(super) fn public(&self) -> [u8; 32] {
        self.signer().public_key().as_ref().try_into().expect("an Ed25519 key has 32 bytes")
    }

    /// What the operator's own envelope is sealed to.
    pub(super) fn address(&self) -> PublicKey {
        public_key(&self.opener())
    }

    /// A short code for `bytes`. It is keyed, so nobody else can search for two plans with one code.
    pub(super) fn code(&self, bytes: &[u8]) -> String {
        let key = blake3::derive_key("caravan 1 operator codes", &self.0);
        hex::encode(&blake3::keyed_hash(&key, bytes).as_bytes()[..4])
    }

    fn signer(&self) -> Ed25519KeyPair {
        let seed = blake3::derive_key("caravan 1 operator signatures", &self.0);
        Ed25519KeyPair::from_seed_unchecked(&seed).expect("any 32 bytes are a seed")
    }

    fn opener(&self) -> [u8; 32] {
        blake3::derive_key("caravan 1 operator envelopes", &self.0)
    }
}
