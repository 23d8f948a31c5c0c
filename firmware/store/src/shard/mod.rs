//! Shards on disk, one to a file:
//!
//! ```text
//! magic and version | block, tag | block, tag | ... | label | label's length | label's hash
//! ```
//!
//! The codec detects no corruption, so each block is sealed with a BLAKE3 tag. Blocks stay sealed on
//! disk and in transit, and whoever uses one checks it. The label says what the shard is and which
//! files end in its stripe, so that shards can be read without any catalog.

mod dir;
mod maker;
mod writer;

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use caravan_core::{ShardId, Slot, Stripe};
use rustix::io::Errno;

pub(crate) use self::dir::{COMPLETE, PARTIAL, ShardDir, parse_file_name};
pub use self::maker::ShardMaker;
pub use self::writer::{ShardWriter, Synced, WriteError};
use crate::codec::BLOCK;

const MAGIC: &[u8; 8] = b"CVNSHRD\x01";
const TAG: usize = 16;
/// The length of a full block with its tag: the least that a [`ShardWriter`] takes at a time.
pub const SEALED_BLOCK: usize = BLOCK + TAG;
/// The label's length and hash.
const TRAILER: usize = 4 + 32;
const MAX_LABEL: u64 = 4 << 20;

/// The tag covers the block's address too, so a sound block in the wrong place fails.
fn tag(shard: ShardId, number: u64, block: &[u8]) -> [u8; TAG] {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&shard.stripe.bundle.0.to_le_bytes());
    key[8..12].copy_from_slice(&shard.stripe.index.to_le_bytes());
    key[12..14].copy_from_slice(&[shard.slot.data(), shard.slot.index()]);
    key[16..24].copy_from_slice(&number.to_le_bytes());
    *blake3::keyed_hash(&key, block).as_bytes().first_chunk().expect("a hash is longer than a tag")
}

/// Seals the block that `bytes` end with, which begins at `start`.
fn seal(shard: ShardId, number: u64, bytes: &mut Vec<u8>, start: usize) {
    let tag = tag(shard, number, &bytes[start..]);
    bytes.extend_from_slice(&tag);
}

/// Checks a run of sealed blocks that starts at block `first`, and yields each without its tag.
fn blocks(shard: ShardId, first: u64, sealed: &[u8]) -> impl Iterator<Item = io::Result<&[u8]>> {
    (first..).zip(sealed.chunks(SEALED_BLOCK)).map(move |(number, sealed)| {
        match sealed.split_last_chunk() {
            Some((block, &found)) if found == tag(shard, number, block) => Ok(block),
            _ => Err(damaged(format!("block {number} of stripe {} fails its hash", shard.stripe))),
        }
    })
}

/// Checks a run of sealed blocks that starts at block `first`.
fn check(shard: ShardId, first: u64, sealed: &[u8]) -> io::Result<()> {
    blocks(shard, first, sealed).try_for_each(|block| block.map(drop))
}

/// Checks a run of sealed blocks that starts at block `first`, and returns their bytes.
pub fn unseal(shard: ShardId, first: u64, sealed: &[u8]) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(sealed.len());
    for block in blocks(shard, first, sealed) {
        bytes.extend_from_slice(block?);
    }
    Ok(bytes)
}

/// Seals a run of a shard's bytes that starts at block `first`.
pub fn seal_blocks(shard: ShardId, first: u64, bytes: &[u8]) -> Vec<u8> {
    let mut sealed = Vec::with_capacity(sealed_len(bytes.len() as u64) as usize);
    for (number, block) in (first..).zip(bytes.chunks(BLOCK)) {
        sealed.extend_from_slice(block);
        sealed.extend_from_slice(&tag(shard, number, block));
    }
    sealed
}

/// How many bytes `len` bytes take once sealed.
fn sealed_len(len: u64) -> u64 {
    len.saturating_add(len.div_ceil(BLOCK as u64) * TAG as u64)
}

/// How many bytes a run of sealed blocks holds.
pub fn plain_len(sealed_len: u64) -> u64 {
    sealed_len.saturating_sub(sealed_len.div_ceil(SEALED_BLOCK as u64) * TAG as u64)
}

/// Reads `count` sealed blocks from `first` on, or as many as a shard of `len` bytes has.
pub(crate) fn read_sealed(file: &File, len: u64, first: u64, count: u64) -> io::Result<Vec<u8>> {
    let mut sealed = Vec::new();
    read_sealed_into(&mut sealed, file, len, first..first.saturating_add(count))?;
    Ok(sealed)
}

/// The same into a buffer that is used again and again, in the place of what it held.
fn read_sealed_into(
    sealed: &mut Vec<u8>,
    file: &File,
    len: u64,
    blocks: Range<u64>,
) -> io::Result<()> {
    let offset = |block: u64| block.saturating_mul(SEALED_BLOCK as u64).min(sealed_len(len));
    sealed.resize((offset(blocks.end) - offset(blocks.start)) as usize, 0);
    file.read_exact_at(sealed, offset(blocks.start).saturating_add(MAGIC.len() as u64))
}

fn encode_label(stripe: &Stripe, slot: Slot) -> io::Result<Vec<u8>> {
    let label = postcard::to_stdvec(&(stripe, slot)).map_err(io::Error::other)?;
    let len = (label.len() as u32).to_le_bytes();
    Ok([&label, &len[..], blake3::hash(&label).as_bytes()].concat())
}

pub(crate) fn read_label(file: &File) -> io::Result<(Stripe, Slot)> {
    let broken = || damaged("the shard's label is damaged".to_owned());
    let end = file.metadata()?.len().checked_sub(TRAILER as u64).ok_or_else(broken)?;
    let (mut len, mut hash) = ([0; 4], [0; 32]);
    file.read_exact_at(&mut len, end)?;
    file.read_exact_at(&mut hash, end + 4)?;
    let len = u64::from(u32::from_le_bytes(len));
    let start = end.checked_sub(len).filter(|_| len <= MAX_LABEL).ok_or_else(broken)?;
    let mut label = vec![0; len as usize];
    file.read_exact_at(&mut label, start)?;
    if blake3::hash(&label) != hash {
        return Err(broken());
    }
    // Any bytes after the slot are fields that a later release has added.
    postcard::from_bytes(&label).map_err(|_| broken())
}

/// A shard, or a part of one, that fails its checks.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Damaged(String);

fn damaged(what: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, Damaged(what))
}

/// Whether an error from reading a shard shows that it is corrupt, cut short, gone or unreadable.
pub(crate) fn is_damage(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<Damaged>())
        || matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof)
        || Errno::from_io_error(error) == Some(Errno::IO)
}
