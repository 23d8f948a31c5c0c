//! Whatever is in its log and its shard files, a data folder opens, and reads back no wrong bytes.
//!
//! The formats are written out again here so that altered contents get right checksums. The empty
//! input checks that this copy still agrees with the store.

#![no_main]

use std::fs;

use caravan_core::catalog::Catalog;
use caravan_core::{Code, ShardId, Slot};
use caravan_fuzz::{Splice, author, browse, encode, journal, splice, stripe};
use caravan_store::{Folder, Limits, OpenError, Store, unseal};

const CONTENTS: [u8; 60] = [7; 60];

/// The parts that a change can name. Those below these are the log's entries, in order.
const LABEL: u8 = 28;
const LOG_FILE: u8 = 29;
const SHARD_FILE: u8 = 30;
const PARTS: u8 = 31;

libfuzzer_sys::fuzz_target!(|changes: Vec<(u8, Splice)>| {
    let alter = |part: u8, bytes| {
        let own = changes.iter().filter(|(named, _)| named % PARTS == part);
        splice(bytes, &own.map(|(_, splice)| splice.clone()).collect::<Vec<_>>())
    };
    let mut log = b"CVNCLOG\x01".to_vec();
    for (part, entry) in (0..).zip([journal(0), journal(1)].concat()) {
        let body = alter(part, encode(&entry));
        let sum = blake3::hash(&[&(log.len() as u64).to_le_bytes()[..], &body].concat());
        let (marker, len) = ([0xca, 0x7a, 0x10, 0x67], (body.len() as u32).to_le_bytes());
        log.extend([&marker[..], &len, &sum.as_bytes()[..8], &body].concat());
    }

    let whole = ShardId { stripe: stripe(3).id, slot: Slot::WHOLE };
    let mut address = [0; 32];
    (address[0], address[12]) = (3, 1);
    let (tag, label) =
        (blake3::keyed_hash(&address, &CONTENTS), alter(LABEL, encode(&(stripe(3), whole.slot))));
    let (len, hash) = ((label.len() as u32).to_le_bytes(), blake3::hash(&label));
    let shard =
        [&b"CVNSHRD\x01"[..], &CONTENTS, &tag.as_bytes()[..16], &label, &len, hash.as_bytes()];

    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("shards")).unwrap();
    fs::write(path("catalog.log"), alter(LOG_FILE, log)).unwrap();
    fs::write(
        path(&format!("shards/{}-1-0.shard", whole.stripe)),
        alter(SHARD_FILE, shard.concat()),
    )
    .unwrap();

    let me = caravan_core::catalog::Author { boot: author(7).boot, epoch: 2, ..author(0) };
    let opened = Folder::lock(folder.path()).and_then(|it| Store::open(it, me, Limits::default()));
    let store = match opened {
        Err(OpenError::Newer(..)) => return,
        opened => opened.unwrap(),
    };
    let tables = store.snapshot().unwrap();
    browse(&Catalog(&tables)).unwrap();
    let known = |bundle| Catalog(&tables).stripe(stripe(bundle).id).unwrap();
    let len = known(3).map_or(60, |stripe| stripe.len);
    let read = store.read(whole, len, 0..1).and_then(|sealed| unseal(whole, 0, &sealed));
    assert!(read.iter().all(|bytes| CONTENTS.starts_with(bytes)));
    let parity = store.make_own(ShardId { slot: Code::DEFAULT.slot(4), ..whole });
    let is_sound = store.is_sound(whole);
    store.describe(whole.stripe).and_then(|old| store.plan_repack(&old)).ok();
    if changes.is_empty() {
        assert!(is_sound.unwrap());
        assert!(known(1).is_some() && known(3).is_some() && read.is_ok() && parity.is_ok());
    }
});
