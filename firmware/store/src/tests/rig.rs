//! Opens stores, and puts and reads files the way the agent does.

use std::io::{self, Read};
use std::path::Path;

use caravan_core::catalog::{Author, Request};
use caravan_core::{Attributes, BootId, Code, Name, RoverId, ShardId, Slot, StripeId};
use caravan_policy::groups::GroupId;
use tempfile::TempDir;

use crate::{Folder, Ingest, Layout, Limits, Store, unseal};

/// Stripes of 120,000 bytes, whose shards have two blocks.
const LAYOUT: Layout = Layout { code: Code::DEFAULT, copies: 1, chunk: 40_000 };

/// In memory where the system offers that, because these tests sync thousands of times.
pub fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

/// Starts `rover` for the `epoch`th time.
pub fn open(path: &Path, rover: u64, epoch: u32) -> Store {
    let (boot, name) = (BootId(rover << 32 | u64::from(epoch) << 16), format!("r{rover}"));
    let author = Author { rover: RoverId(rover), boot, epoch, name, group: GroupId::named("all") };
    let store = Store::open(Folder::lock(path).unwrap(), author, Limits::default()).unwrap();
    store.snapshot().unwrap();
    store
}

pub fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// Bytes that depend on the name and the size.
pub fn contents(name: &str, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    let mut noise =
        blake3::Hasher::new().update(format!("{name} {size}").as_bytes()).finalize_xof();
    noise.read_exact(&mut bytes).unwrap();
    bytes
}

/// Puts files of these names and sizes, and returns the first stripe.
pub fn put(store: &Store, files: &[(&str, usize)]) -> StripeId {
    let mut ingest = Ingest::new(store, LAYOUT, |shard| store.hold(vec![shard]).map(drop));
    for &(file, size) in files {
        let bytes = contents(file, size);
        ingest.begin(name(file), Attributes::default(), Some(size as u64)).unwrap();
        ingest.write(&bytes).unwrap();
        ingest.end(*blake3::hash(&bytes).as_bytes()).unwrap();
    }
    StripeId { bundle: ingest.finish().unwrap()[0].id, index: 0 }
}

/// A file's contents from the whole copies held here, if the catalog has it.
pub fn get(store: &Store, file: &str) -> io::Result<Option<Vec<u8>>> {
    let Some(file) = store.look_up(|catalog| catalog.file(&name(file)))? else { return Ok(None) };
    let stripes =
        file.stripe_ids().map(|stripe| read(store, ShardId { stripe, slot: Slot::WHOLE }));
    let bundle = stripes.collect::<io::Result<Vec<_>>>()?.concat();
    Ok(Some(bundle[file.version.offset as usize..][..file.version.size as usize].to_vec()))
}

/// A shard's checked bytes.
pub fn read(store: &Store, shard: ShardId) -> io::Result<Vec<u8>> {
    unseal(shard, 0, &store.read(shard, store.make(shard)?.stripe().len, 0..u64::MAX)?)
}

/// Sends a shard, and returns where the receiver resumed it.
pub fn send(from: &Store, to: &Store, shard: ShardId) -> u64 {
    let mut maker = from.make(shard).unwrap();
    let mut writer = to.receive(shard, shard.slot.len(maker.stripe().len)).unwrap().unwrap();
    let resumed = writer.received();
    maker.resume_at(resumed);
    while let Some(blocks) = maker.next_blocks().unwrap() {
        writer.write_sealed(&blocks).unwrap();
    }
    to.hold(vec![writer.finish(maker.stripe().clone()).unwrap()]).unwrap();
    resumed
}

/// Passes on everything that `from` knows.
pub fn gossip(from: &Store, to: &Store) {
    let (mut entries, mut position) = (Vec::new(), 0);
    let log = std::fs::File::open(from.folder().path().join("catalog.log")).unwrap();
    while let Some((_, entry, end)) = crate::log::LogReader(&log).next(position).unwrap() {
        entries.push(entry);
        position = end;
    }
    to.serve(&Request::Learn { entries, pulled: false }).unwrap();
}

/// Every shard that the store's catalog says it holds.
pub fn claims(store: &Store) -> Vec<ShardId> {
    let claims = store.look_up(|catalog| catalog.claims(store.author().rover, None, usize::MAX));
    let shards = |(stripe, slots)| {
        Vec::from_iter(slots).into_iter().map(move |slot| ShardId { stripe, slot })
    };
    claims.unwrap().into_iter().flat_map(shards).collect()
}
