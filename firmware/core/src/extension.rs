//! How formats grow: whatever is newer than the first release has a kind and a length.
//!
//! A rover that doesn't know a kind can still store it and pass it on. Facts, messages, and the
//! fields that follow a frame all take this form.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::RoverId;

/// A value whose type the reader may not know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Extension {
    /// Says what the body is.
    pub kind: u32,
    /// The value, in postcard.
    #[serde(with = "serde_bytes")]
    pub body: Vec<u8>,
}

/// A type that travels as an [`Extension`].
///
/// Readers ignore any bytes after the fields that they know, so a later release may append fields.
pub trait Kind: Serialize + DeserializeOwned {
    /// Its number, which is never used again. `docs/formats.md` lists those that are taken.
    const KIND: u32;
}

impl Extension {
    /// Encodes `value`.
    pub fn new<T: Kind>(value: &T) -> Self {
        Self { kind: T::KIND, body: postcard::to_stdvec(value).expect("a kind is plain data") }
    }

    /// The value, if it is a `T`.
    pub fn read<T: Kind>(&self) -> Option<T> {
        (self.kind == T::KIND).then(|| postcard::from_bytes(&self.body).ok())?
    }
}

/// A message that its receiver didn't understand. The receiver records it as a fact, so it outlasts
/// a restart and reaches every rover, including those that do understand it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Relayed {
    /// Who sent it.
    pub from: RoverId,
    /// The message.
    pub message: Extension,
}

impl Kind for Relayed {
    const KIND: u32 = 64;
}

impl Relayed {
    /// Every rover keeps these for good, so a longer message is dropped instead.
    const MAX_LEN: usize = 16 << 10;

    /// `None` if the message is too long.
    pub fn new(from: RoverId, message: Extension) -> Option<Self> {
        (message.body.len() <= Self::MAX_LEN).then_some(Self { from, message })
    }
}
