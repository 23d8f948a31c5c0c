//! Damage to each kind of file in a data folder, between runs and during one.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use caravan_core::catalog::Request;
use caravan_core::wire::Reliance;
use caravan_core::{ConnectionId, ShardId, Slot};

use super::rig::{claims, contents, get, gossip, name, open, put, read, scratch, send};
use crate::codec::BLOCK;
use crate::{CardFault, Store};

const FILES: [(&str, usize); 3] = [("first", 130_000), ("second", 500), ("third", 40_000)];

fn overwrite(path: &Path, at: u64, bytes: &[u8]) {
    File::options().write(true).open(path).unwrap().write_all_at(bytes, at).unwrap();
}

/// A store with [`FILES`], and with `gone` put among them and deleted last.
fn filled(folder: &Path) -> Store {
    let store = open(folder, 1, 1);
    for file in [FILES[0], ("gone", 10), FILES[1], FILES[2]] {
        put(&store, &[file]);
    }
    store.delete(&[name("gone")]).unwrap();
    store.checkpoint().unwrap();
    store
}

fn assert_has_files(store: &Store) {
    for (file, size) in FILES {
        assert!(get(store, file).unwrap() == Some(contents(file, size)), "{file}");
    }
}

fn position_in_log(folder: &Path, text: &str) -> u64 {
    let log = fs::read(folder.join("catalog.log")).unwrap();
    log.windows(text.len()).position(|bytes| bytes == text.as_bytes()).unwrap() as u64
}

/// Fills the index past its cache, so that it must read its file.
fn crowd(store: &Store) -> Vec<String> {
    let names: Vec<_> =
        (0..1500).map(|n| format!("{n}{}", "/long folder name".repeat(60))).collect();
    put(store, &names.iter().map(|name| (&**name, 1)).collect::<Vec<_>>());
    store.checkpoint().unwrap();
    names
}

#[test]
fn a_torn_partial_shard_resumes_after_its_last_sound_block() {
    let (here, there) = (scratch(), scratch());
    let (store, peer) = (open(here.path(), 1, 1), open(there.path(), 2, 1));
    let shard = ShardId { stripe: put(&peer, &[("a", 120_000)]), slot: Slot::WHOLE };
    let mut writer = store.receive(shard, 120_000).unwrap().unwrap();
    writer.write_sealed(&peer.read(shard, 120_000, 0..3).unwrap()).unwrap();
    drop((writer, store));
    let partial = fs::read_dir(here.path().join("partial")).unwrap().next().unwrap().unwrap();
    overwrite(&partial.path(), BLOCK as u64 + 5000, &[0; 512]);

    let store = open(here.path(), 1, 2);
    assert_eq!(send(&peer, &store, shard), BLOCK as u64);
    assert!(read(&store, shard).unwrap() == contents("a", 120_000));
    assert_eq!(store.used(), peer.used());
}

#[test]
fn a_partial_shard_goes_when_its_file_is_deleted() {
    let (here, there) = (scratch(), scratch());
    let (store, peer) = (open(here.path(), 1, 1), open(there.path(), 2, 1));
    let shard = ShardId { stripe: put(&peer, &[("a", 120_000)]), slot: Slot::WHOLE };
    drop(store.receive(shard, 120_000).unwrap());
    let holds_some = || {
        gossip(&peer, &store);
        store.checkpoint().unwrap();
        store.used() > 0
    };
    assert!(holds_some());
    peer.delete(&[name("a")]).unwrap();
    assert!(!holds_some());
}

#[test]
fn a_lost_empty_or_garbage_index_is_rebuilt() {
    let damages: [fn(&Path) -> io::Result<()>; 4] = [
        |index| fs::remove_file(index),
        |index| fs::write(index, ""),
        |index| fs::write(index, contents("garbage", 100_000)),
        |index| File::options().write(true).open(index)?.set_len(8192),
    ];
    for damage in damages {
        let folder = scratch();
        let before = claims(&filled(folder.path()));
        damage(&folder.path().join("index.redb")).unwrap();
        let store = open(folder.path(), 1, 2);
        assert_has_files(&store);
        assert_eq!((get(&store, "gone").unwrap(), claims(&store)), (None, before));
    }
}

#[test]
fn a_lost_log_is_restored_from_the_shards_labels() {
    let folder = scratch();
    let before = claims(&filled(folder.path()));
    fs::remove_file(folder.path().join("catalog.log")).unwrap();
    let store = open(folder.path(), 1, 2);
    assert_has_files(&store);
    assert_eq!(claims(&store), before);
}

#[test]
fn damage_in_the_middle_of_the_log_costs_nothing_after_it() {
    let (folder, there) = (scratch(), scratch());
    let before = claims(&filled(folder.path()));
    overwrite(&folder.path().join("catalog.log"), position_in_log(folder.path(), "second"), b"x");
    fs::remove_file(folder.path().join("index.redb")).unwrap();

    let (store, peer) = (open(folder.path(), 1, 2), open(there.path(), 2, 1));
    assert_has_files(&store);
    assert_eq!((get(&store, "gone").unwrap(), claims(&store)), (None, before));
    gossip(&store, &peer);
    let listed = |store: &Store| store.look_up(|catalog| catalog.files(b"", None, 9)).unwrap();
    assert_eq!(listed(&peer), listed(&store));
}

#[test]
fn damage_to_the_index_during_a_run_is_repaired_without_an_error() {
    let folder = scratch();
    let (store, index) = (filled(folder.path()), folder.path().join("index.redb"));
    let names = crowd(&store);
    let zeros = |bytes: Vec<u8>| vec![0; bytes.len()];
    let flips =
        |bytes: Vec<u8>| bytes.iter().map(|&it| if it == b'g' { b'f' } else { it }).collect();
    let damages: [fn(Vec<u8>) -> Vec<u8>; 3] = [zeros, flips, |_| Vec::new()];
    for (round, damage) in damages.into_iter().enumerate() {
        let damaged = damage(fs::read(&index).unwrap());
        fs::write(&index, &damaged).unwrap();
        if round == 0 {
            store.delete(&[name(&names[0]), name(&names[700])]).unwrap();
        }
        let listed = store.look_up(|catalog| catalog.files(b"", None, usize::MAX)).unwrap();
        assert_eq!(listed.len(), FILES.len() + names.len() - 2);
        assert!(listed.iter().all(|file| !file.version.name.to_string().contains("lonf")));
        store.checkpoint().unwrap();
    }
    assert_has_files(&store);
    assert!(store.fault().is_none() && !store.wants_reopening());
}

#[test]
fn damage_to_the_log_during_a_run_stops_writes_until_a_new_start() {
    let folder = scratch();
    let store = filled(folder.path());
    overwrite(&folder.path().join("catalog.log"), position_in_log(folder.path(), "second"), b"x");
    let mut heads = store.look_up(|catalog| catalog.heads()).unwrap();
    heads[0].seq = 0;
    store.serve(&Request::Entries(ConnectionId(1), heads)).unwrap();
    assert!(store.delete(&[name("first")]).is_err() && store.wants_reopening());

    drop(store);
    let store = open(folder.path(), 1, 2);
    assert_has_files(&store);
    assert_eq!(get(&store, "gone").unwrap(), None);
}

#[test]
fn a_folder_that_is_replaced_gives_no_promises_and_is_left_alone() {
    let root = scratch();
    let [path, away, other] = ["data", "away", "other"].map(|name| root.path().join(name));
    let store = filled(&path);
    drop(filled(&other));
    let log = fs::read(other.join("catalog.log")).unwrap();
    let shard = claims(&store)[0];
    let holds = Request::Holds(ConnectionId(1), Reliance { shard, round: 1 });
    assert_ne!(store.serve(&holds).unwrap().0, holds.failure());

    fs::rename(&path, &away).unwrap();
    fs::rename(&other, &path).unwrap();
    assert!(matches!(store.fault(), Some(CardFault::Gone(_))));
    assert_eq!((store.serve(&holds).unwrap().0, store.room()), (holds.failure(), 0));
    assert!(store.delete(&[name("first")]).is_err());
    assert!(store.serve(&Request::Drop(shard.stripe, vec![shard.slot])).is_err());
    assert!(store.folder().write("note", b"").is_err() && store.is_sound(shard).is_err());
    assert!(fs::read(path.join("catalog.log")).unwrap() == log && !path.join("note").exists());

    fs::rename(&path, &other).unwrap();
    fs::rename(&away, &path).unwrap();
    assert_has_files(&store);
    put(&store, &[("later", 10)]);
}
