//! Erasure codes, and the names of the shards that they make.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Safety, StripeId};

/// A stripe is cut into `data` shards and gains `parity` more; any `data` of them rebuild it.
///
/// With one data shard, every shard is a whole copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "(u8, u8)")]
pub struct Code {
    data: u8,
    parity: u8,
}

/// A code that is misspelt or out of bounds.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a code is DATA+PARITY, such as 6+2, with 1 to {} data shards and 0 to {} parity shards",
    Code::MAX_DATA,
    Code::MAX_PARITY
)]
pub struct CodeError;

impl Code {
    /// Survives two losses on five rovers. Smaller fleets narrow it to 2+2, then to whole copies.
    pub const DEFAULT: Self = Self { data: 3, parity: 2 };
    const MAX_DATA: u8 = 32;
    const MAX_PARITY: u8 = 16;

    /// Checks the bounds.
    pub fn new(data: u8, parity: u8) -> Result<Self, CodeError> {
        let fits = (1..=Self::MAX_DATA).contains(&data) && parity <= Self::MAX_PARITY;
        fits.then_some(Self { data, parity }).ok_or(CodeError)
    }

    /// How many shards rebuild the stripe.
    pub fn data(self) -> u8 {
        self.data
    }

    /// How many rovers may be lost.
    pub fn parity(self) -> u8 {
        self.parity
    }

    /// The safety that a full set of its shards has.
    pub fn target(self) -> Safety {
        Safety::surviving(self.parity)
    }

    /// How many rovers the code needs, at one shard each.
    pub fn rovers(self) -> usize {
        usize::from(self.data + self.parity)
    }

    /// The slot of the shard at `index`.
    pub fn slot(self, index: u8) -> Slot {
        if self.data == 1 { Slot::WHOLE } else { Slot { data: self.data, index } }
    }

    /// This code and each narrower one with the same target, widest first.
    pub fn narrowings(self) -> impl Iterator<Item = Self> + Clone {
        (1..=self.data).rev().map(move |data| Self { data, ..self })
    }
}

impl TryFrom<(u8, u8)> for Code {
    type Error = CodeError;

    fn try_from((data, parity): (u8, u8)) -> Result<Self, CodeError> {
        Self::new(data, parity)
    }
}

impl FromStr for Code {
    type Err = CodeError;

    fn from_str(text: &str) -> Result<Self, CodeError> {
        let (data, parity) = text.split_once('+').ok_or(CodeError)?;
        let number = |text: &str| text.trim().parse().map_err(|_| CodeError);
        Self::new(number(data)?, number(parity)?)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.data, self.parity)
    }
}

/// How redundancy is laid over the groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scheme {
    /// Reed-Solomon shards, one copy of each.
    #[default]
    Rs,
    /// The same shards in different groups, each with up to three copies inside its group.
    Hybrid,
    /// Whole copies, one more than the code has parity shards.
    Replicate,
}

impl Scheme {
    /// Every scheme.
    pub const ALL: [Self; 3] = [Self::Rs, Self::Hybrid, Self::Replicate];

    /// The code and the [`copies`](crate::Stripe::copies) of a stripe that was asked to have `code`.
    pub fn apply(self, code: Code) -> (Code, u8) {
        match self {
            Self::Rs => (code, 1),
            Self::Hybrid => (code, 3),
            Self::Replicate => (Code { data: 1, ..code }, 1),
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rs => "rs",
            Self::Hybrid => "hybrid",
            Self::Replicate => "replicate",
        })
    }
}

impl FromStr for Scheme {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = |scheme: &Self| scheme.to_string().eq_ignore_ascii_case(text.trim());
        let unknown = || format!("no scheme is called {text:?}; use rs, hybrid or replicate");
        Self::ALL.into_iter().find(named).ok_or_else(unknown)
    }
}

/// Which shard of a stripe: the `index`th of those that come from cutting it in `data`.
///
/// A shard's bytes don't depend on how many parity shards there are, so that is no part of its
/// name. Shards of different cuts can exist side by side while a stripe is coded again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "(u8, u8)")]
pub struct Slot {
    data: u8,
    index: u8,
}

impl Slot {
    /// The stripe itself, uncut.
    pub const WHOLE: Self = Self { data: 1, index: 0 };

    /// How many shards of this cut rebuild the stripe.
    pub fn data(self) -> u8 {
        self.data
    }

    /// Below [`data`](Self::data) for a data shard, and from there up for parity.
    pub fn index(self) -> u8 {
        self.index
    }

    /// The shard's size, for a stripe of `stripe_len` bytes.
    pub fn len(self, stripe_len: u64) -> u64 {
        stripe_len.div_ceil(self.data.into())
    }
}

impl TryFrom<(u8, u8)> for Slot {
    type Error = CodeError;

    fn try_from((data, index): (u8, u8)) -> Result<Self, CodeError> {
        Ok(Code::new(data, index.saturating_add(1).saturating_sub(data))?.slot(index))
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.index.checked_sub(self.data) {
            _ if self.data == 1 => write!(f, "whole copy"),
            None => write!(f, "data {} of {}", self.index + 1, self.data),
            Some(parity) => write!(f, "parity {}", parity + 1),
        }
    }
}

/// One shard of one stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ShardId {
    /// The stripe.
    pub stripe: StripeId,
    /// Which of its shards.
    pub slot: Slot,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_are_read_within_their_bounds() {
        assert_eq!(" 6 + 2".parse(), Code::new(6, 2));
        for bad in ["6", "0+2", "33+1", "3+17", "3+-1", "a+b", "300+1"] {
            assert_eq!(bad.parse::<Code>(), Err(CodeError), "{bad}");
        }
    }

    #[test]
    fn a_peer_cannot_send_a_slot_that_the_codec_would_choke_on() {
        assert_eq!(postcard::from_bytes(&[3, 4]), Ok(Code::DEFAULT.slot(4)));
        for bad in [[0, 0], [3, 19], [33, 0], [3, 255]] {
            assert!(postcard::from_bytes::<Slot>(&bad).is_err(), "{bad:?}");
        }
    }
}
