//! How much room there is for shards.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

/// Unless told otherwise, a twentieth of the card is left for the robot, up to this much.
const LARGEST_DEFAULT_RESERVE: u64 = 1 << 30;

/// How much of the card shards may take.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// The most bytes of shards.
    pub capacity: Option<u64>,
    /// The free bytes that must remain on the card.
    pub reserve: Option<u64>,
}

pub(crate) struct Space {
    folder: PathBuf,
    limits: Limits,
    used: AtomicU64,
}

impl Space {
    pub fn new(folder: &Path, limits: Limits) -> Self {
        Self { folder: folder.to_owned(), limits, used: AtomicU64::new(0) }
    }

    pub fn used(&self) -> u64 {
        self.used.load(Ordering::Relaxed)
    }

    /// Asks the card each time, because the robot's own software writes to it too.
    pub fn room(&self) -> u64 {
        let Ok(card) = rustix::fs::statvfs(&self.folder) else { return 0 };
        let (size, free) = (card.f_blocks * card.f_frsize, card.f_bavail * card.f_frsize);
        let reserve = self.limits.reserve.unwrap_or((size / 20).min(LARGEST_DEFAULT_RESERVE));
        let allowed = self.limits.capacity.unwrap_or(u64::MAX).saturating_sub(self.used());
        allowed.min(free.saturating_sub(reserve))
    }

    pub fn add(&self, bytes: u64) {
        self.used.fetch_add(bytes, Ordering::Relaxed);
    }

    pub fn subtract(&self, bytes: u64) {
        let less = |used: u64| Some(used.saturating_sub(bytes));
        let _ = self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, less);
    }
}
