//! Cuts the power after each operation of a rover's day, starts again, and checks every promise.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};

use caravan_core::catalog::{Fact, Request};
use caravan_core::{Code, RoverId, ShardId, Slot};
use rand::SeedableRng;
use rand_pcg::Pcg32;

use super::compaction::drop_dead;
use super::replay::{self, Fate};
use super::rig::{claims, contents, get, gossip, name, open, put, read, scratch, send};
use super::trace::Op;
use crate::Store;
use crate::log::LogReader;

const ME: u64 = 1;
const FATES: [Fate; 5] = [Fate::Dropped, Fate::NamesOnly, Fate::BytesOnly, Fate::Torn, Fate::Kept];

#[derive(Debug)]
enum Promise {
    /// The file reads back with one of these sizes; `None` stands for no file.
    File(&'static str, Vec<Option<usize>>),
    /// The shard is claimed, and has this hash.
    Shard(ShardId, blake3::Hash),
    /// The small file has one of these contents.
    Note(&'static [&'static str]),
}

struct Day {
    ops: Vec<Op>,
    /// Each promise, with the cuts that it must survive.
    promises: Vec<(Range<usize>, Promise)>,
}

fn day(folder: &Path) -> Day {
    let (store, elsewhere) = (open(folder, ME, 1), scratch());
    let peer = open(elsewhere.path(), 2, 1);
    let (now, end) = (|| store.folder().card.trace.count(), usize::MAX);
    let file = |name, sizes: &[Option<usize>]| Promise::File(name, sizes.to_vec());
    let shard = |shard| Promise::Shard(shard, blake3::hash(&read(&store, shard).unwrap()));
    let mut promises = Vec::new();

    store.folder().write("note", b"old").unwrap();
    promises.push((now()..end, Promise::Note(&["old", "new"])));

    put(&store, &[("large", 250_000)]);
    promises.push((0..end, file("large", &[None, Some(250_000)])));
    promises.push((now()..end, file("large", &[Some(250_000)])));

    let bulk = [("x", 23_000), ("y", 23_000), ("z", 23_000)];
    let pack = put(&store, &[&[("a", 700), ("b", 0), ("c", 20_000)], &bulk[..]].concat());
    let packed = now();
    promises.push((packed..end, file("b", &[Some(0)])));
    promises.push((packed..end, file("c", &[Some(20_000), Some(900)])));
    store.checkpoint().unwrap();

    let theirs =
        ShardId { stripe: put(&peer, &[("theirs", 110_000)]), slot: Code::DEFAULT.slot(4) };
    send(&peer, &store, theirs);
    promises.push((now()..end, shard(theirs)));
    put(&peer, &[("news", 10)]);
    gossip(&peer, &store);

    let whole = ShardId { stripe: put(&store, &[("spread", 100_000)]), slot: Slot::WHOLE };
    let (held, own) = ((now(), shard(whole)), ShardId { slot: Code::DEFAULT.slot(3), ..whole });
    store.hold(vec![store.make_own(own).unwrap()]).unwrap();
    promises.push((now()..end, shard(own)));
    // A repair may write a shard again that is already claimed.
    store.hold(vec![store.make_own(own).unwrap()]).unwrap();
    promises.push((held.0..now() + 1, held.1));
    store.serve(&Request::Drop(whole.stripe, vec![Slot::WHOLE])).unwrap();

    promises.push((packed..now() + 1, file("a", &[Some(700)])));
    store.delete(&["a", "x", "y", "z"].map(name)).unwrap();
    promises.push((now()..end, file("a", &[None])));

    repack(&store, ShardId { stripe: pack, slot: Slot::WHOLE });

    put(&store, &[("brief", 10)]);
    store.delete(&[name("brief")]).unwrap();
    promises.push((now()..end, file("brief", &[None])));
    drop_dead(&store);
    store.checkpoint().unwrap();
    assert!(store.compact_above(|_| 0).unwrap());

    put(&store, &[("c", 900)]);
    promises.push((now()..end, file("c", &[Some(900)])));
    store.folder().write("note", b"new").unwrap();
    promises.push((now()..end, Promise::Note(&["new"])));
    store.checkpoint().unwrap();
    Day { ops: store.folder().card.trace.ops(), promises }
}

/// Moves what is left of a pack to a new one. A repair writes its whole copy the same way.
fn repack(store: &Store, old: ShardId) {
    let (new, extents) = store.plan_repack(&store.describe(old.stripe).unwrap()).unwrap();
    let (bytes, mut writer) = (read(store, old).unwrap(), store.rewrite(new.id).unwrap());
    for extent in extents {
        writer.write(&bytes[extent.start as usize..extent.end as usize]).unwrap();
    }
    store.hold(vec![writer.finish(new).unwrap()]).unwrap();
    store.serve(&Request::Tidy(None, BTreeSet::new())).unwrap();
    assert!(store.look_up(|catalog| catalog.stripe(old.stripe)).unwrap().unwrap().dead);
    store.serve(&Request::Drop(old.stripe, vec![old.slot])).unwrap();
}

impl Day {
    /// The first broken promise among all cuts, when the syncs in `skipped` do nothing.
    fn survives(&self, skipped: &BTreeSet<usize>, fates: &[Fate]) -> Result<(), String> {
        let mut rng = Pcg32::seed_from_u64(5);
        for cut in skipped.first().map_or(0, |&first| first)..=self.ops.len() {
            for &fate in fates {
                let folder = scratch();
                replay::cut(&self.ops[..cut], skipped, fate, &mut rng, folder.path());
                self.check(cut, folder.path())
                    .map_err(|why| format!("cut {cut}, {fate:?}: {why}"))?;
            }
        }
        Ok(())
    }

    fn check(&self, cut: usize, folder: &Path) -> Result<(), String> {
        // Peers may have heard of these, and a start would quietly withdraw any that are empty.
        let claimed = claims_in_log(folder);
        let store = open(folder, ME, 2);
        let claims = claims(&store);
        for &shard in claimed.iter().chain(&claims) {
            if !claims.contains(&shard) || read(&store, shard).is_err() {
                return Err(format!("{shard:?} is claimed but isn't there"));
            }
            let bundle = shard.stripe.bundle;
            let is_ours = bundle.0 >> 32 == ME;
            if is_ours && !store.look_up(|catalog| catalog.is_finished(bundle)).unwrap() {
                return Err(format!("the unfinished put of {bundle} will never be cleared away"));
            }
        }
        let due = self.promises.iter().filter(|(cuts, _)| cuts.contains(&cut));
        match due.into_iter().find(|(_, promise)| !promise.is_kept(&store, &claims)) {
            Some((_, promise)) => Err(format!("{promise:?} is broken")),
            None => Ok(()),
        }
    }
}

impl Promise {
    fn is_kept(&self, store: &Store, claims: &[ShardId]) -> bool {
        match self {
            Self::File(file, sizes) => get(store, file).is_ok_and(|found| {
                sizes.iter().any(|size| found == size.map(|size| contents(file, size)))
            }),
            Self::Shard(shard, hash) => {
                claims.contains(shard)
                    && read(store, *shard).is_ok_and(|bytes| blake3::hash(&bytes) == *hash)
            }
            Self::Note(allowed) => {
                let found = store.folder().read("note").unwrap().unwrap_or_default();
                allowed.iter().any(|text| text.as_bytes() == found)
            }
        }
    }
}

fn claims_in_log(folder: &Path) -> Vec<ShardId> {
    let Ok(log) = File::open(folder.join("catalog.log")) else { return Vec::new() };
    let (mut holdings, mut position) = (BTreeMap::new(), 0);
    while let Some((_, entry, end)) = LogReader(&log).next(position).unwrap() {
        if let Fact::Holds(stripe, holding) = entry.fact
            && holding.rover == RoverId(ME)
        {
            holdings.insert(stripe, holding.slots);
        }
        position = end;
    }
    let shards =
        |(stripe, slots): (_, Vec<_>)| slots.into_iter().map(move |slot| ShardId { stripe, slot });
    holdings.into_iter().flat_map(shards).collect()
}

#[test]
fn every_promise_survives_a_cut_after_any_operation() {
    let day = day(scratch().path());
    assert_eq!(day.survives(&BTreeSet::new(), &FATES), Ok(()), "of {} operations", day.ops.len());
}

#[test]
fn leaving_out_any_kind_of_sync_is_caught() {
    let day = day(scratch().path());
    let subjects = replay::subjects(&day.ops);
    for subject in
        ["catalog.log", "catalog.log.new", "partial/", "shards", "unfinished", "note.new", "."]
    {
        let is_sync = |&at: &usize| matches!(day.ops[at], Op::Sync(_) | Op::SyncFolder(_));
        let syncs = (0..day.ops.len()).filter(is_sync);
        let skipped = syncs.filter(|&at| subjects[at].starts_with(subject)).collect();
        assert!(
            day.survives(&skipped, &FATES[..1]).is_err(),
            "nothing relies on syncing {subject}"
        );
    }
}

#[test]
fn the_trace_has_everything_that_reaches_the_card() {
    fn everything(root: &Path, inside: &Path) -> BTreeMap<PathBuf, blake3::Hash> {
        let describe = |name: PathBuf| match fs::read(root.join(&name)) {
            Ok(bytes) => [(name, blake3::hash(&bytes))].into(),
            Err(_) => everything(root, &name),
        };
        let names = fs::read_dir(root.join(inside)).unwrap();
        names.flat_map(|entry| describe(inside.join(entry.unwrap().file_name()))).collect()
    }
    let (real, replayed, top) = (scratch(), scratch(), Path::new(""));
    let (ops, rng) = (day(real.path()).ops, &mut Pcg32::seed_from_u64(0));
    replay::cut(&ops, &BTreeSet::new(), Fate::Kept, rng, replayed.path());
    assert_eq!(everything(real.path(), top), everything(replayed.path(), top));
}
