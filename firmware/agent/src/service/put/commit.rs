//! Hands a put's synced stripes to the catalog writer, which records them and so sets the mover going.

use std::cell::{Cell, RefCell};
use std::io;
use std::time::Instant;

use crate::catalog_writer::{CatalogWriter, LONGEST_LINGER, Pending};
use crate::driver::Driver;
use caravan_core::catalog::{Fact, Sharing};
use caravan_core::{Access, BundleId, Event, Stripe};
use caravan_store::Synced;

/// The most stripes that may wait for the catalog writer.
const MAX_PENDING: usize = 8;

pub struct Committer<'a> {
    driver: &'a Driver,
    writer: &'a CatalogWriter,
    /// When the bundle that is being written began.
    since: Cell<Instant>,
    has_begun: Cell<bool>,
    pending: RefCell<Vec<Pending>>,
}

impl<'a> Committer<'a> {
    pub fn new(driver: &'a Driver, writer: &'a CatalogWriter) -> Self {
        let (has_begun, pending) = Default::default();
        Self { driver, writer, since: Cell::new(Instant::now()), has_begun, pending }
    }

    /// Once the radio has something to send, bundles of one stripe wait to share their syncs. A
    /// larger file's stripes can't: its last must never be on the card without the others.
    pub fn commit(&self, synced: Synced) -> io::Result<()> {
        let Stripe { id, files, .. } = synced.stripe();
        let stands_alone = id.index == 0 && !files.is_empty();
        if !(self.has_begun.replace(true) && stands_alone) {
            return self.commit_now(synced);
        }
        self.hand_over(synced, |synced| {
            self.pending.borrow_mut().push(self.writer.hold_within(synced, LONGEST_LINGER));
            if self.pending.borrow().len() < MAX_PENDING { Ok(()) } else { self.flush() }
        })
    }

    /// Returns once the stripe is recorded.
    pub fn commit_now(&self, synced: Synced) -> io::Result<()> {
        self.hand_over(synced, |synced| self.writer.hold(synced).block())
    }

    /// Records that a bundle is a shared file.
    pub fn share(&self, bundle: BundleId, sharing: Sharing) -> io::Result<()> {
        self.writer.record(Fact::Shared(bundle, sharing)).block()
    }

    /// Returns once every stripe so far is recorded.
    pub fn flush(&self) -> io::Result<()> {
        let pending = self.pending.take();
        if !pending.is_empty() {
            self.writer.flush();
        }
        pending.into_iter().try_for_each(Pending::block)
    }

    /// If the stripe completes a bundle, the core then hears of a write.
    fn hand_over(
        &self,
        synced: Synced,
        hold: impl FnOnce(Synced) -> io::Result<()>,
    ) -> io::Result<()> {
        let Stripe { id, files, .. } = synced.stripe();
        let (bundle, bytes) = (id.bundle, files.iter().map(|file| file.size).sum());
        let first = files.first().map(|file| file.name.clone());
        hold(synced)?;
        if let Some(name) = first {
            let latency = self.since.replace(Instant::now()).elapsed();
            let access = Access { name, bundle, bytes, write: true, latency };
            self.driver.blocking_event(Event::Access(access));
        }
        Ok(())
    }
}
