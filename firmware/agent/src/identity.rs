//! Loads this rover's identity from its data folder.

use std::os::unix::fs::MetadataExt;
use std::{fs, io};

use caravan_core::RoverId;
use caravan_protocol::identity::{FILE, Identity};
use caravan_store::Folder;

/// The folder's identity, made on first use, with this start counted.
///
/// A folder under another name or in another place may be a clone, so it takes a new identity,
/// and the former one is returned to be declared lost. If that rover does still run, it says so
/// and counts again. Either way no shard counts twice.
pub fn next_boot(folder: &Folder, name: &str) -> io::Result<(Identity, Option<RoverId>)> {
    let home = home(folder, name)?;
    let stored =
        folder.read(FILE)?.map(|bytes| Identity::decode(&bytes).ok_or_else(damaged)).transpose()?;
    let new = || Identity { home, ..Identity::generate() };
    let (mut identity, former) = match stored {
        None => (new(), None),
        Some(stored) if stored.home == home => (stored, None),
        Some(stored) => {
            log::warn!(
                "the data folder has been cloned, moved or renamed, so this rover takes a new identity"
            );
            (new(), Some(stored.rover()))
        }
    };
    identity.epoch += 1;
    // A frozen folder records nothing under this epoch, so the next start may use it again.
    if folder.is_frozen() {
        return Ok((identity, former));
    }
    folder.write(FILE, &identity.encode())?;
    Ok((identity, former))
}

/// A copied folder has another inode, and a copied card is in a Pi with another serial number.
fn home(folder: &Folder, name: &str) -> io::Result<[u8; 32]> {
    let inode = fs::metadata(folder.path())?.ino();
    let serial = fs::read("/proc/device-tree/serial-number").unwrap_or_default();
    Ok(blake3::Hasher::new()
        .update(&inode.to_le_bytes())
        .update(&serial)
        .update(name.as_bytes())
        .finalize()
        .into())
}

fn damaged() -> io::Error {
    io::Error::other("its `identity` file is damaged; remove that file to rejoin as a new rover")
}
