//! Works out from a trace what a card may hold after a power cut.
//!
//! Only what POSIX promises is sure to last: a file's bytes and length once it is synced, and a
//! name once its folder is. Of the rest, each 512-byte sector and each change of a name or a length
//! may land or not, in any combination. A rename lands whole or not at all.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rand::Rng;
use rand_pcg::Pcg32;

use super::trace::{Handle, Op};

const SECTOR: usize = 512;

/// What becomes of the changes that weren't synced.
#[derive(Clone, Copy, Debug)]
pub enum Fate {
    Kept,
    Dropped,
    /// Names land but bytes don't.
    NamesOnly,
    BytesOnly,
    Torn,
}

/// For each operation, the name of the file or folder that it acts on.
pub fn subjects(ops: &[Op]) -> Vec<&str> {
    let subject = |at: usize| match &ops[at] {
        Op::Open(name) | Op::Remove(name) | Op::MakeFolder(name) | Op::SyncFolder(name) => &**name,
        Op::Rename(_, to) => to,
        &(Op::Write(file, ..) | Op::SetLen(file, _) | Op::Sync(file)) => match &ops[file] {
            Op::Open(name) => name,
            _ => unreachable!("a handle is the place of an open"),
        },
    };
    (0..ops.len()).map(subject).collect()
}

/// Fills `folder` with what is left when the power fails after `ops`, which began on an empty card.
///
/// The syncs at the places in `skipped` are taken not to have happened.
pub fn cut(ops: &[Op], skipped: &BTreeSet<usize>, fate: Fate, rng: &mut Pcg32, folder: &Path) {
    let files = files(ops);
    let (mut synced_files, mut synced_folders) = (BTreeMap::new(), BTreeMap::new());
    for (at, op) in ops.iter().enumerate().filter(|(at, _)| !skipped.contains(at)) {
        match op {
            Op::Sync(_) => drop(synced_files.insert(files[&at], at)),
            Op::SyncFolder(name) => drop(synced_folders.insert(&**name, at)),
            _ => {}
        }
    }
    let mut lands = |synced_at: Option<&usize>, at: usize, is_name: bool| match fate {
        _ if synced_at.is_some_and(|&synced_at| synced_at > at) => true,
        Fate::Kept => true,
        Fate::Dropped => false,
        Fate::NamesOnly => is_name,
        Fate::BytesOnly => !is_name,
        Fate::Torn => rng.random_bool(0.7),
    };

    let (mut names, mut contents) = (BTreeMap::new(), BTreeMap::<Handle, Vec<u8>>::new());
    for (at, (op, subject)) in ops.iter().zip(subjects(ops)).enumerate() {
        let folder_synced = synced_folders.get(subject.rsplit_once('/').map_or(".", |path| path.0));
        let file = files.get(&at).copied().unwrap_or(at);
        let (bytes, file_synced) = (contents.entry(file).or_default(), synced_files.get(&file));
        match op {
            Op::Open(_) if file == at && lands(folder_synced, at, true) => {
                names.insert(subject, file);
            }
            Op::Rename(from, _) if lands(folder_synced, at, true) => {
                names.remove(&**from);
                names.insert(subject, file);
            }
            Op::Remove(_) if lands(folder_synced, at, true) => drop(names.remove(subject)),
            Op::MakeFolder(name) if lands(folder_synced, at, true) => {
                fs::create_dir(folder.join(name)).unwrap();
            }
            &Op::SetLen(_, len) if lands(file_synced, at, false) => {
                bytes.extend_from_slice(&vec![0; (len as usize).saturating_sub(bytes.len())]);
                bytes.truncate(len as usize);
            }
            Op::Write(_, position, written) => {
                let position = *position as usize;
                let (first, rest) = written.split_at(written.len().min(SECTOR - position % SECTOR));
                let mut end = position;
                for sector in [first].into_iter().chain(rest.chunks(SECTOR)) {
                    end += sector.len();
                    if lands(file_synced, at, false) {
                        bytes.extend_from_slice(&vec![0; end.saturating_sub(bytes.len())]);
                        bytes[end - sector.len()..end].copy_from_slice(sector);
                    }
                }
            }
            _ => {}
        }
    }
    for (name, file) in names {
        // Its folder's own name may not have landed.
        if let Ok(created) = fs::File::create(folder.join(name)) {
            created.write_all_at(&contents[&file], 0).unwrap();
        }
    }
}

/// For each operation on a file, the place of the open that created the file.
fn files(ops: &[Op]) -> BTreeMap<usize, Handle> {
    let (mut names, mut files) = (BTreeMap::new(), BTreeMap::new());
    for (at, op) in ops.iter().enumerate() {
        let file = match op {
            Op::Open(name) => *names.entry(name).or_insert(at),
            Op::Write(handle, ..) | Op::SetLen(handle, _) | Op::Sync(handle) => files[handle],
            Op::Rename(from, to) => {
                let file = names.remove(from).unwrap();
                names.insert(to, file);
                file
            }
            Op::Remove(name) => names.remove(name).unwrap_or(at),
            Op::MakeFolder(_) | Op::SyncFolder(_) => continue,
        };
        files.insert(at, file);
    }
    files
}
