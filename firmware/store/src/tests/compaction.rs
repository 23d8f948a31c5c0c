//! Compaction: what it drops, what it keeps, and that every rover still ends with the same files.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use caravan_core::catalog::{Entry, Fact, File, Head, Reply, Request};
use caravan_core::{BootId, Code, ConnectionId, RoverId, ShardId, Slot, StripeId};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use tempfile::TempDir;

use super::rig::{claims, contents, get, name, open, put, scratch, send};
use crate::{Salvage, Store};

fn rovers<const N: usize>() -> ([TempDir; N], [Store; N]) {
    let folders = [(); N].map(|()| scratch());
    let stores = std::array::from_fn(|at| open(folders[at].path(), at as u64 + 1, 1));
    (folders, stores)
}

fn compact(store: &Store) -> bool {
    store.compact_above(|_| 0).unwrap()
}

fn heads(store: &Store) -> Vec<Head> {
    store.look_up(|catalog| catalog.heads()).unwrap()
}

fn page_after(store: &Store, head: Head) -> Vec<Entry> {
    match store.serve(&Request::Entries(ConnectionId(0), vec![head])).unwrap().0 {
        Some(Reply::Entries(_, page)) => page,
        other => panic!("{other:?}"),
    }
}

/// Passes on up to `limit` of the entries of one journal that `to` lacks.
fn pull_some(from: &Store, to: &Store, boot: BootId, limit: usize) -> bool {
    let known = heads(to).into_iter().find(|head| head.boot == boot);
    let mut entries = page_after(from, known.unwrap_or(Head { boot, seq: 0 }));
    entries.truncate(limit);
    let any = !entries.is_empty();
    to.serve(&Request::Learn { entries, pulled: true }).unwrap();
    any
}

fn pull(from: &Store, to: &Store) {
    for head in heads(from) {
        while pull_some(from, to, head.boot, usize::MAX) {}
    }
}

/// Does what the mover does with dead stripes.
pub fn drop_dead(store: &Store) {
    for shard in claims(store) {
        if store.look_up(|catalog| catalog.stripe(shard.stripe)).unwrap().unwrap().dead {
            store.serve(&Request::Drop(shard.stripe, vec![shard.slot])).unwrap();
        }
    }
}

fn delete(store: &Store, files: &[&str]) {
    store.delete(&Vec::from_iter(files.iter().copied().map(name))).unwrap();
    drop_dead(store);
}

/// Moves the files of a pack to a new one, without their bytes.
fn repack(store: &Store, old: StripeId) {
    let (new, _) = store.plan_repack(&store.describe(old).unwrap()).unwrap();
    if !new.files.is_empty() {
        let (mut writer, emptied) =
            (store.rewrite(new.id).unwrap(), Fact::Emptied { old: old.bundle, new: new.id.bundle });
        writer.write(&vec![0; new.len as usize]).unwrap();
        store.hold(vec![writer.finish(new).unwrap()]).unwrap();
        store.record(vec![emptied]).unwrap();
    }
}

fn log_len(folder: &Path) -> u64 {
    fs::metadata(folder.join("catalog.log")).unwrap().len()
}

fn is_known(store: &Store, stripe: StripeId) -> bool {
    store.look_up(|catalog| catalog.stripe(stripe)).unwrap().is_some()
}

#[test]
fn a_rover_that_was_away_for_all_of_it_gets_every_delete_and_frees_its_shards() {
    let (folders, [home, away]) = rovers();
    let (pack, large) = (put(&home, &[("a", 10), ("b", 20)]), put(&home, &[("large", 250_000)]));
    for stripe in [pack, large] {
        send(&home, &away, ShardId { stripe, slot: Code::DEFAULT.slot(1) });
    }
    pull(&home, &away);
    pull(&away, &home);
    put(&home, &[("a", 30), ("unheard of", 40)]);
    put(&home, &[("kept", 50)]);
    delete(&home, &["a", "b", "large", "unheard of"]);
    let (before, len) = (heads(&home), log_len(folders[0].path()));
    assert!(compact(&home) && log_len(folders[0].path()) < len / 2);
    assert_eq!(heads(&home), before);
    assert!(!is_known(&home, pack) && home.fault().is_none());

    pull(&home, &away);
    assert_eq!(heads(&away), before);
    let files = away.look_up(|catalog| catalog.files(b"", None, 9)).unwrap();
    assert_eq!(Vec::from_iter(files.into_iter().map(|it| it.version.name)), [name("kept")]);
    drop_dead(&away);
    assert_eq!(away.used(), 0);
    assert_eq!(get(&home, "kept").unwrap(), Some(contents("kept", 50)));
}

#[test]
fn recovery_from_a_compacted_card_and_a_stale_one_brings_no_deleted_file_back() {
    let (folders, [home, away]) = rovers();
    send(&home, &away, ShardId { stripe: put(&home, &[("deleted", 10)]), slot: Slot::WHOLE });
    put(&home, &[("also deleted", 10)]);
    pull(&home, &away);
    delete(&home, &["deleted", "also deleted"]);
    put(&home, &[("kept", 10)]);
    assert!(compact(&home));
    for order in [[0, 1], [1, 0]] {
        let (cards, scratch) = (order.map(|at| folders[at].path().to_owned()), scratch());
        let files = Salvage::open(&cards, scratch.path()).unwrap().catalog().files(b"", None, 9);
        let names = Vec::from_iter(files.unwrap().into_iter().map(|it| it.version.name));
        assert_eq!(names, [name("kept")]);
    }
}

#[test]
fn a_live_file_keeps_its_pack_and_the_deletes_of_its_neighbours() {
    let (_folders, [store]) = rovers();
    let pack = put(&store, &[("a", 10), ("live", 20), ("c", 30)]);
    delete(&store, &["a", "c"]);
    compact(&store);
    assert_eq!(get(&store, "live").unwrap(), Some(contents("live", 20)));

    repack(&store, pack);
    drop_dead(&store);
    compact(&store);
    assert!(get(&store, "live").unwrap().is_some() && get(&store, "a").unwrap().is_none());

    delete(&store, &["live"]);
    compact(&store);
    assert!(!is_known(&store, pack) && get(&store, "live").unwrap().is_none());
}

#[test]
fn a_deleted_overwrite_is_kept_until_what_it_replaced_is_deleted_too() {
    let (_folders, [store]) = rovers();
    put(&store, &[("a", 10)]);
    let second = put(&store, &[("a", 20)]);
    let version = store.look_up(|catalog| catalog.file(&name("a"))).unwrap().unwrap().identity;
    store.record(vec![Fact::Deleted(vec![(name("a"), version)])]).unwrap();
    drop_dead(&store);
    compact(&store);
    assert!(is_known(&store, second) && get(&store, "a").unwrap().is_none());
}

#[test]
fn nothing_is_compacted_while_the_catalog_names_an_older_rover() {
    let (_folders, [store]) = rovers();
    store.record(vec![Fact::Named { rover: RoverId(9), epoch: 1, name: "old".into() }]).unwrap();
    assert!(!compact(&store));
    store.forget(RoverId(9)).unwrap();
    assert!(compact(&store));
}

#[test]
fn a_skip_serves_any_place_in_its_span_and_skips_nothing_in_another_journal() {
    let (_folders, [store, other]) = rovers();
    put(&store, &[("large", 500_000)]);
    delete(&store, &["large"]);
    compact(&store);
    let head = heads(&store)[0];
    let page = page_after(&store, Head { seq: head.seq - 3, ..head });
    assert_eq!((page.len(), page[0].at.seq, page[0].last_seq()), (1, head.seq - 2, head.seq));
    let places = Entry::one_for_each_place(&page_after(&store, Head { seq: 0, ..head }));
    assert!(places.iter().map(|entry| entry.at.seq).eq(1..=head.seq));

    other.record(vec![page[0].fact.clone()]).unwrap();
    assert_eq!(heads(&other)[0].seq, 1);
    other.serve(&Request::Learn { entries: places, pulled: false }).unwrap();
    assert_eq!(heads(&other)[0], head);
}

#[test]
fn an_orphan_is_freed_but_gets_no_tombstone_since_its_origin_may_come_back() {
    let (_folders, [origin, holder]) = rovers();
    let first = put(&origin, &[("large", 250_000)]);
    send(&origin, &holder, ShardId { stripe: first, slot: Slot::WHOLE });
    let orphans = || holder.look_up(|catalog| catalog.orphans()).unwrap();
    assert_eq!(orphans(), None);
    holder.forget(RoverId(1)).unwrap();
    let found = orphans().unwrap();
    holder.edit(|editor| editor.free_orphans(&found)).unwrap();
    drop_dead(&holder);
    assert_eq!((holder.used(), orphans()), (0, None));

    compact(&holder);
    pull(&holder, &origin);
    assert_eq!(get(&origin, "large").unwrap(), Some(contents("large", 250_000)));
}

/// A witness hears every entry as it is written, and never compacts. The others hear parts of
/// journals in any order, from rovers that may have compacted them.
#[test]
fn rovers_that_compact_at_any_time_end_like_one_that_never_does() {
    const NAMES: [&str; 4] = ["a", "b", "c", "d"];
    let versions = |store: &Store| -> [Vec<File>; 4] {
        NAMES.map(|file| store.look_up(|catalog| catalog.versions(&name(file))).unwrap())
    };
    let mut dropped = 0;
    for seed in 0..12 {
        let (mut rng, (_folders, [witness, fleet @ ..])) =
            (Pcg32::seed_from_u64(seed), rovers::<4>());
        let mut stripes = Vec::new();
        for _ in 0..120 {
            let (one, other) = (fleet.choose(&mut rng).unwrap(), fleet.choose(&mut rng).unwrap());
            let files = [NAMES[rng.random_range(0..2)], NAMES[rng.random_range(2..4)]];
            let held = claims(one).choose(&mut rng).copied();
            match (rng.random_range(0..14), held) {
                (0 | 1, _) => stripes.push(put(one, &[(files[0], 5), (files[1], 6)])),
                (2, _) => stripes.push(put(one, &[(files[0], 130_000)])),
                (3..=5, _) => delete(one, &files),
                (6, Some(shard)) if one.describe(shard.stripe).unwrap().len < 100 => {
                    repack(one, shard.stripe);
                }
                (7, Some(shard)) if !claims(other).contains(&shard) => {
                    send(one, other, shard);
                }
                (8, _) => drop(one.serve(&Request::Tidy(None, Default::default())).unwrap()),
                (9 | 10, _) => _ = compact(one),
                _ => {
                    for head in heads(other) {
                        pull_some(other, one, head.boot, rng.random_range(0..30));
                    }
                    drop_dead(one);
                }
            }
            [one, other].into_iter().for_each(|store| pull(store, &witness));
        }
        for (from, to) in [(0, 1), (1, 2), (2, 0), (0, 1)] {
            compact(&fleet[from]);
            pull(&fleet[from], &fleet[to]);
        }
        let live = |store: &Store| {
            let stripes = store.look_up(|catalog| catalog.stripes(None, usize::MAX)).unwrap().0;
            Vec::from_iter(stripes.into_iter().filter(|stripe| !stripe.dead))
        };
        for store in &fleet {
            assert_eq!(heads(store), heads(&witness), "seed {seed}");
            assert_eq!(versions(store), versions(&witness), "seed {seed}");
            assert_eq!(live(store), live(&witness), "seed {seed}");
            dropped += stripes.iter().filter(|&&stripe| !is_known(store, stripe)).count();
        }
    }
    assert!(dropped > 100, "only {dropped} stripes were dropped");
}

/// The bytes of the log and of the index, and the time to start, after the first round of storing
/// and deleting `files` files and after the last. The rover restarts after every round.
fn season(rounds: u32, files: usize) -> [(u64, u64, Duration); 2] {
    let (after_first, folder) = (scratch(), scratch());
    for round in 1..=rounds {
        let names = Vec::from_iter((0..files).map(|file| format!("round-{round}/{file}.jpg")));
        let store = open(folder.path(), 1, round);
        put(&store, &Vec::from_iter(names.iter().map(|name| (&**name, 10))));
        store.checkpoint().unwrap();
        assert!(!store.compact_if_due().unwrap());
        delete(&store, &Vec::from_iter(names.iter().map(|name| &**name)));
        assert!(store.compact_if_due().unwrap());
        for file in ["catalog.log", "index.redb"].into_iter().filter(|_| round == 1) {
            fs::copy(folder.path().join(file), after_first.path().join(file)).unwrap();
        }
    }
    let folders = [after_first.path(), folder.path()];
    let index_len = |folder: &Path| fs::metadata(folder.join("index.redb")).unwrap().len();
    let mut figures = folders.map(|folder| (log_len(folder), index_len(folder), Duration::MAX));
    // The two take turns, so that other work on the machine slows both alike.
    for epoch in rounds + 1..rounds + 100 {
        for (folder, (.., quickest)) in folders.into_iter().zip(&mut figures) {
            let (began, _store) = (Instant::now(), open(folder, 1, epoch));
            *quickest = began.elapsed().min(*quickest);
        }
    }
    figures
}

#[test]
fn a_short_season_leaves_the_catalog_as_small_as_one_round_does() {
    let [first, last] = season(5, 1000);
    assert!(last.0 < 1000 && last.1 <= 2 * first.1, "{first:?}, then {last:?}");
}

#[test]
#[ignore = "it stores and deletes a million files"]
fn a_season_of_a_hundred_rounds_at_most_doubles_the_catalog_and_the_time_to_start() {
    let [first, last] = season(100, 10_000);
    println!("log, index and time to start: {first:?}, then {last:?}");
    assert!(last.0 + last.1 <= 2 * (first.0 + first.1) && last.2 <= 2 * first.2);
}
