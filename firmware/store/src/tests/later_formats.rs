//! Data folders that a later release has written to.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use caravan_core::catalog::{Catalog, Head};
use caravan_core::{BootId, ShardId, Slot};

use super::rig::{claims, contents, get, gossip, name, open, put, scratch};
use crate::log::{Log, LogReader};
use crate::{FORMAT, Folder, OpenError, Salvage, Store};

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

/// The journal that a later release wrote.
const LATER_BOOT: BootId = BootId(99);

/// Appends a fact of a kind that this release doesn't have, and returns its kind and body.
fn append_unknown_fact(folder: &Path, seq: u64) -> (u32, Vec<u8>) {
    let (kind, body) = (77_u32, [seq as u8; 5]);
    let entry = postcard::to_stdvec(&(Head { boot: LATER_BOOT, seq }, kind, body)).unwrap();
    let log = File::options().write(true).open(folder.join(Log::NAME)).unwrap();
    let end = log.metadata().unwrap().len();
    log.write_all_at(&Log::frame(&entry, end), end).unwrap();
    (kind, body.to_vec())
}

/// The unknown facts in a folder's log, which must have no gap.
fn unknown_facts(folder: &Path) -> Vec<(u32, Vec<u8>)> {
    let log = File::open(folder.join(Log::NAME)).unwrap();
    let (mut facts, mut position) = (Vec::new(), Log::START);
    while position < log.metadata().unwrap().len() {
        let (entry, end) = LogReader(&log).read(position).unwrap().unwrap();
        facts.extend(
            entry
                .fact
                .extension()
                .filter(|_| entry.at.boot == LATER_BOOT)
                .map(|it| (it.kind, it.body)),
        );
        position = end;
    }
    facts
}

#[test]
fn entries_of_an_unknown_kind_survive_restarts_and_rebuilds_with_those_after_them() {
    let (here, there) = (scratch(), scratch());
    let folder = here.path();
    put(&open(folder, 1, 1), &[("before", 500), ("deleted", 10)]);
    let in_the_middle = append_unknown_fact(folder, 1);
    let store = open(folder, 1, 2);
    put(&store, &[("after", 700)]);
    store.delete(&[name("deleted")]).unwrap();
    drop(store);
    let facts = [in_the_middle, append_unknown_fact(folder, 2)];
    let log = fs::read(folder.join(Log::NAME)).unwrap();

    let later_head = Head { boot: LATER_BOOT, seq: 2 };
    let assert_complete = |catalog: Catalog<'_, _>| {
        let files = catalog.files(b"", None, 9).unwrap().into_iter();
        assert_eq!(Vec::from_iter(files.map(|it| it.version.name)), ["after", "before"].map(name));
        assert!(catalog.heads().unwrap().contains(&later_head));
    };
    let assert_kept = |store: &Store| {
        assert_complete(Catalog(&store.snapshot().unwrap()));
        assert_eq!(unknown_facts(store.folder().path()), facts);
    };
    let salvage_scratch = scratch();
    assert_complete(Salvage::open(&[folder.into()], salvage_scratch.path()).unwrap().catalog());

    assert_kept(&open(folder, 1, 3));
    fs::remove_file(folder.join("index.redb")).unwrap();
    let (store, peer) = (open(folder, 1, 4), open(there.path(), 2, 1));
    assert_kept(&store);
    assert!(store.fault().is_none() && fs::read(folder.join(Log::NAME)).unwrap().starts_with(&log));
    gossip(&store, &peer);
    assert_kept(&peer);
}
