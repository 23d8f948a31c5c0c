//! A queue of bytes whose room is reused, and so is zeroed only once.

use std::ops::Range;

/// What a connection keeps between bulk frames, since fresh pages cost more than a copy does.
pub const BULK: usize = 384 << 10;
/// What one keeps that is mostly silent.
pub const SMALL: usize = 4 << 10;

#[derive(Default)]
pub struct Buffer {
    room: Vec<u8>,
    queued: Range<usize>,
}

impl Buffer {
    pub fn bytes(&self) -> &[u8] {
        &self.room[self.queued.clone()]
    }

    pub fn len(&self) -> usize {
        self.queued.len()
    }

    /// Grows to hold `size` bytes in all.
    pub fn reserve(&mut self, size: usize) {
        if self.room.len() < size {
            self.room.resize(size, 0);
        }
    }

    /// All the room after the queued bytes, which is at least `least`. Follow it with `filled`.
    pub fn spare(&mut self, least: usize) -> &mut [u8] {
        if self.room.len() - self.queued.end < least && self.queued.start > 0 {
            self.room.copy_within(self.queued.clone(), 0);
            self.queued = 0..self.len();
        }
        self.reserve(self.queued.end + least);
        &mut self.room[self.queued.end..]
    }

    pub fn filled(&mut self, len: usize) {
        self.queued.end += len;
    }

    /// Takes bytes off the front.
    pub fn take(&mut self, len: usize) -> &[u8] {
        let taken = self.queued.start..self.queued.start + len;
        self.queued = if taken.end == self.queued.end { 0..0 } else { taken.end..self.queued.end };
        &self.room[taken]
    }

    /// Frees the room if it is empty, and has more than `kept` bytes.
    pub fn free_beyond(&mut self, kept: usize) {
        if self.queued.is_empty() && self.room.len() > kept {
            *self = Self::default();
        }
    }
}
