//! Keeps what the forecast has learned across restarts.

use crate::driver::Core;
use std::time::Duration;

use crate::catalog_writer::CatalogWriter;
use caravan_policy::forecast::Learned;
use caravan_policy::units::Time;
use caravan_store::Folder;

const FILE: &str = "links";
/// Change this with the shape of [`Learned`]. An older file is then ignored, and learned again.
const MAGIC: &[u8] = b"CVNLINK\x01";
/// Rovers lose power without warning, so it is saved this often while transfers run.
const INTERVAL: Duration = Duration::from_secs(15);

/// What the last run learned, if it can be read.
pub fn load(folder: &Folder) -> Option<Learned> {
    postcard::from_bytes(folder.read(FILE).ok()??.strip_prefix(MAGIC)?).ok()
}

/// Saves it when transfers have taught it something.
pub struct LinkSaver {
    writer: CatalogWriter,
    /// [`Core::transfer_updates`] at the last save.
    saved: u64,
    due: Time,
}

impl LinkSaver {
    pub fn new(writer: CatalogWriter) -> Self {
        Self { writer, saved: 0, due: Time::ZERO }
    }

    pub fn save_if_due(&mut self, core: &Core) {
        if core.now() >= self.due {
            self.save(core);
        }
    }

    pub fn save(&mut self, core: &Core) {
        if std::mem::replace(&mut self.saved, core.transfer_updates) != core.transfer_updates
            && let Ok(bytes) =
                postcard::to_extend(&core.rover.forecaster().learned(), MAGIC.to_vec())
        {
            self.due = core.now() + INTERVAL;
            self.writer.save(FILE, bytes);
        }
    }
}
