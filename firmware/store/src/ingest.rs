//! Cuts the files of a put into stripes.
//!
//! A large file gets a bundle of stripes to itself. Small files are packed together into a bundle
//! of one stripe, so that hundreds share each sync, each shard and each catalog entry.

use std::io;

use caravan_core::{
    Attributes, BundleId, Code, FileVersion, Name, ShardId, Slot, Stripe, StripeId, VersionId,
};

use crate::{ShardWriter, Store, Synced, WriteError};

/// A pack is closed once its list of files is about this long, to keep catalog entries small.
const MAX_LIST_BYTES: usize = 128 << 10;
const LIST_BYTES_PER_FILE: usize = 80;

/// How a put is cut.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    /// The code to use when the fleet is large enough.
    pub code: Code,
    /// The most copies that each shard should have.
    pub copies: u8,
    /// The size of each of that code's shards.
    pub chunk: u64,
}

impl Layout {
    /// Whether a file of this size shares a pack. Deleting part of a pack frees nothing, so only
    /// files too small to stand alone do.
    pub fn packs(self, size: u64) -> bool {
        size <= self.stripe_len() / 4
    }

    /// The most bytes in a stripe.
    pub fn stripe_len(self) -> u64 {
        self.chunk * u64::from(self.code.data())
    }
}

/// A bundle that a put has finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bundle {
    /// Its identity.
    pub id: BundleId,
    /// How many stripes it has.
    pub stripes: u32,
}

/// One put. Call [`begin`](Self::begin), [`write`](Self::write) and [`end`](Self::end) for each
/// file, then [`finish`](Self::finish).
pub struct Ingest<'a, Commit> {
    store: &'a Store,
    layout: Layout,
    /// Passes a stripe to [`Store::hold`]. Unless the stripe is a whole bundle, it waits for that.
    commit: Commit,
    /// Whether a file replaces whatever has its name.
    overwrites: bool,
    pack: Option<OpenStripeWriter>,
    large: Option<OpenStripeWriter>,
    /// The large file's bundle, once some of it has gone out.
    unfinished: Option<BundleId>,
    file: Option<FileVersion>,
    list_bytes: usize,
    bundles: Vec<Bundle>,
}

/// A stripe being written.
struct OpenStripeWriter {
    id: StripeId,
    writer: ShardWriter,
    files: Vec<FileVersion>,
}

impl<'a, Commit: FnMut(Synced) -> io::Result<()>> Ingest<'a, Commit> {
    /// Starts a put.
    pub fn new(store: &'a Store, layout: Layout, commit: Commit) -> Self {
        Self {
            store,
            layout,
            commit,
            overwrites: true,
            pack: None,
            large: None,
            unfinished: None,
            file: None,
            list_bytes: 0,
            bundles: Vec::new(),
        }
    }

    /// Has its files overwrite only what [`replace`](Self::replace) names. Any other version of the
    /// same name is kept, as a conflict.
    pub fn without_overwriting(self) -> Self {
        Self { overwrites: false, ..self }
    }

    /// Starts a file. `size` is `None` for a pipe.
    pub fn begin(
        &mut self,
        name: Name,
        attributes: Attributes,
        size: Option<u64>,
    ) -> Result<(), WriteError> {
        if self.file.is_some() {
            return Err(out_of_order());
        }
        let mut offset = 0;
        if let Some(size) = size.filter(|&size| self.layout.packs(size)) {
            let packed = self.pack.as_ref().map_or(0, |pack| pack.writer.received());
            if packed + size > self.layout.stripe_len() || self.list_bytes > MAX_LIST_BYTES {
                self.close_pack()?;
            }
            if self.pack.is_none() {
                self.pack = Some(self.open(self.store.new_bundle(), 0)?);
            }
            offset = self.pack.as_ref().map_or(0, |pack| pack.writer.received());
            self.list_bytes += name.as_bytes().len() + LIST_BYTES_PER_FILE;
        } else {
            self.large = Some(self.open(self.store.new_bundle(), 0)?);
        }
        let (clock, replaces, hash) = (0, Vec::new(), [0; 32]);
        self.file = Some(FileVersion {
            name,
            clock,
            replaces,
            offset,
            size: 0,
            hash,
            attributes,
            moved: None,
        });
        Ok(())
    }

    /// Has the file overwrite this version of its name.
    pub fn replace(&mut self, old: VersionId) -> Result<(), WriteError> {
        self.file.as_mut().ok_or_else(out_of_order)?.replaces.push(old);
        Ok(())
    }

    /// Adds to the file.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<(), WriteError> {
        self.file.as_mut().ok_or_else(out_of_order)?.size += bytes.len() as u64;
        let stripe_len = self.layout.stripe_len();
        while !bytes.is_empty() {
            let open = self.large.as_mut().or(self.pack.as_mut()).ok_or_else(out_of_order)?;
            let room = (stripe_len - open.writer.received()).min(bytes.len() as u64);
            let (now, later) = bytes.split_at(room as usize);
            open.writer.write(now)?;
            bytes = later;
            // A full stripe stays open until more comes, because the last one must list the file.
            if !bytes.is_empty() {
                self.next_stripe()?;
            }
        }
        Ok(())
    }

    /// Ends the file, whose contents have this BLAKE3 hash.
    pub fn end(&mut self, hash: [u8; 32]) -> Result<(), WriteError> {
        let file = FileVersion { hash, ..self.file.take().ok_or_else(out_of_order)? };
        self.large.as_mut().or(self.pack.as_mut()).ok_or_else(out_of_order)?.files.push(file);
        self.large.take().map_or(Ok(()), |last| self.close_bundle(last))?;
        self.unfinished.take().into_iter().for_each(|bundle| self.store.close_bundle(bundle));
        Ok(())
    }

    /// Gives up the file. Returns its bundle if some of that has gone out, for [`Store::abandon`].
    pub fn skip(&mut self) -> Option<BundleId> {
        (self.file, self.large) = (None, None);
        self.unfinished.take()
    }

    /// Commits the last small files.
    pub fn finish(&mut self) -> Result<Vec<Bundle>, WriteError> {
        if self.file.is_some() {
            return Err(out_of_order());
        }
        self.close_pack()?;
        Ok(std::mem::take(&mut self.bundles))
    }

    fn open(&self, bundle: BundleId, index: u32) -> Result<OpenStripeWriter, WriteError> {
        let id = StripeId { bundle, index };
        let writer = self.store.create_shard(ShardId { stripe: id, slot: Slot::WHOLE })?;
        Ok(OpenStripeWriter { id, writer, files: Vec::new() })
    }

    fn next_stripe(&mut self) -> Result<(), WriteError> {
        let StripeId { bundle, index } = self.large.as_ref().ok_or_else(out_of_order)?.id;
        if index == 0 {
            self.store.open_bundle(bundle)?;
            self.unfinished = Some(bundle);
        }
        let next = self.open(bundle, index + 1)?;
        self.large.replace(next).map_or(Ok(()), |full| self.close(full))
    }

    fn close_pack(&mut self) -> Result<(), WriteError> {
        self.list_bytes = 0;
        self.pack
            .take()
            .filter(|pack| !pack.files.is_empty())
            .map_or(Ok(()), |pack| self.close_bundle(pack))
    }

    fn close_bundle(&mut self, mut last: OpenStripeWriter) -> Result<(), WriteError> {
        let successions: Vec<_> = self.store.look_up(|catalog| {
            last.files.iter().map(|file| catalog.succession(&file.name)).collect()
        })?;
        for (file, (clock, current)) in last.files.iter_mut().zip(successions) {
            file.clock = clock;
            if self.overwrites {
                file.replaces = current;
            }
        }
        let bundle = Bundle { id: last.id.bundle, stripes: last.id.index + 1 };
        self.close(last)?;
        self.bundles.push(bundle);
        Ok(())
    }

    fn close(&mut self, open: OpenStripeWriter) -> Result<(), WriteError> {
        let OpenStripeWriter { id, writer, files } = open;
        let origin = self.store.author().rover;
        let Layout { code, copies, .. } = self.layout;
        let stripe = Stripe { id, len: writer.received(), origin, code, copies, files };
        Ok((self.commit)(writer.finish(stripe)?)?)
    }
}

fn out_of_order() -> WriteError {
    io::Error::new(io::ErrorKind::InvalidInput, "the put's parts came out of order").into()
}
