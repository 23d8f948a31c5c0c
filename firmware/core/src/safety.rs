//! How many lost rovers something survives.

use serde::{Deserialize, Serialize};

/// The fewest rovers whose loss would destroy something; zero if it can't be rebuilt as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Safety(pub(crate) u8);

impl Safety {
    /// The safety of something that survives the loss of any `rovers`.
    pub const fn surviving(rovers: u8) -> Self {
        Self(rovers.saturating_add(1))
    }

    /// How many rovers can be lost, whichever they are.
    pub fn survives(self) -> u8 {
        self.0.saturating_sub(1)
    }

    /// Whether there are enough shards to rebuild it.
    pub fn is_readable(self) -> bool {
        self.0 > 0
    }
}
