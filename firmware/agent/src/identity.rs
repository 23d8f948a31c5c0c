//! Loads this rover's identity from its data folder.

use std::os::unix::fs::MetadataExt;
use std::{fs, io};

use caravan_core::RoverId;
use caravan_protocol::identity::{FILE, Identity};
use caravan_store::Folder;

/// The folder's identity, made on first use, with this start counted.
///
/// A folder under another name, or in a Pi with another serial number, may be a clone. It takes a
/// new identity, and the former one is returned to be declared lost. If that rover does still run,
/// it says so and counts again. Either way no shard counts twice.
pub fn next_boot(folder: &Folder, name: &str) -> io::Result<(Identity, Option<RoverId>)> {
    let serial = fs::read("/proc/device-tree/serial-number").unwrap_or_default();
    let hash = |first: &[u8]| blake3::hash(&[first, &serial, name.as_bytes()].concat()).into();
    let (made_for, home) = (hash(b""), hash(&fs::metadata(folder.path())?.ino().to_le_bytes()));
    let stored = folder.read(FILE)?.map(|bytes| Identity::decode(&bytes).ok_or_else(damaged));
    let (mut identity, former) = match stored.transpose()? {
        None => (Identity::generate(), None),
        Some(stored) if stored.made_for.map_or(stored.home == home, |it| it == made_for) => {
            (stored, None)
        }
        Some(stored) => {
            log::warn!(
                "the data folder has been cloned, moved or renamed, so this rover takes a new identity"
            );
            (Identity::generate(), Some(stored.rover()))
        }
    };
    (identity.home, identity.made_for, identity.epoch) = (home, Some(made_for), identity.epoch + 1);
    // A frozen folder records nothing under this epoch, so the next start may use it again.
    if !folder.is_frozen() {
        folder.write(FILE, &identity.encode())?;
    }
    Ok((identity, former))
}

fn damaged() -> io::Error {
    io::Error::other("its `identity` file is damaged; remove that file to rejoin as a new rover")
}
