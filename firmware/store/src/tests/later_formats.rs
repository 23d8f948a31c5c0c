//! Data folders that a later release has written to.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use caravan_core::{ShardId, Slot};

use super::rig::{claims, contents, get, open, put, scratch};
use crate::log::Log;
use crate::{FORMAT, Folder, OpenError};

/// Dates everything under `path` back to 1970, so that any write shows however coarse the clock is.
fn backdate(path: &Path) {
    fs::read_dir(path).into_iter().flatten().for_each(|entry| backdate(&entry.unwrap().path()));
    File::open(path).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
}

/// The modification time of everything under `path`, and the bytes of each file.
fn state_of(path: &Path) -> BTreeMap<PathBuf, (SystemTime, Option<Vec<u8>>)> {
    let own = (path.metadata().unwrap().modified().unwrap(), fs::read(path).ok());
    let inside = fs::read_dir(path).into_iter().flatten();
    inside.flat_map(|entry| state_of(&entry.unwrap().path())).chain([(path.into(), own)]).collect()
}

#[test]
fn a_folder_in_a_later_format_is_refused_untouched() {
    let folder = scratch();
    put(&open(folder.path(), 1, 1), &[("a", 500)]);
    let log = File::options().write(true).open(folder.path().join(Log::NAME)).unwrap();
    log.write_all_at(&[FORMAT + 1], Log::START - 1).unwrap();
    backdate(folder.path());
    let before = state_of(folder.path());

    let refusal = Folder::lock(folder.path()).err();
    assert!(matches!(refusal, Some(OpenError::Newer(_, format)) if format == FORMAT + 1));
    assert!(state_of(folder.path()) == before);

    log.write_all_at(&[FORMAT], Log::START - 1).unwrap();
    assert_eq!(get(&open(folder.path(), 1, 2), "a").unwrap(), Some(contents("a", 500)));
}

#[test]
fn a_label_with_more_fields_at_its_end_still_describes_its_shard() {
    let folder = scratch();
    let stripe = put(&open(folder.path(), 1, 1), &[("a", 500)]);
    let path = fs::read_dir(folder.path().join("shards")).unwrap().next().unwrap().unwrap().path();
    let bytes = fs::read(&path).unwrap();
    let (rest, trailer) = bytes.split_last_chunk::<36>().unwrap();
    let label_len = u32::from_le_bytes(*trailer.first_chunk().unwrap()) as usize;
    let (blocks, label) = rest.split_at(rest.len() - label_len);
    let label = [label, b"later fields"].concat();
    let (len, hash) = ((label.len() as u32).to_le_bytes(), blake3::hash(&label));
    fs::write(&path, [blocks, &label, &len, hash.as_bytes()].concat()).unwrap();
    // Without the log, only the label can say what the shard is.
    fs::remove_file(folder.path().join(Log::NAME)).unwrap();

    let (store, shard) = (open(folder.path(), 1, 2), ShardId { stripe, slot: Slot::WHOLE });
    assert_eq!(claims(&store), [shard]);
    assert!(store.is_sound(shard).unwrap());
    assert_eq!(get(&store, "a").unwrap(), Some(contents("a", 500)));
}
