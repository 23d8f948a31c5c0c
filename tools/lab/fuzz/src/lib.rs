//! What the fuzz targets share: sound samples, and the fuzzer's way of altering them.
//!
//! Random bytes seldom decode, and never pass a checksum. So the binary formats are fuzzed by
//! splicing into sound encodings before those are sealed, which also spares the project a corpus.

use caravan_core::Presence;
use std::io;

use caravan_core::catalog::{
    ActivePlan, Author, Catalog, Entry, Fact, Head, Holding, Pinning, Sharing, Stage, Tables,
};
use caravan_core::{
    Attributes, BootId, BundleId, Code, FileVersion, Moved, Name, Pin, Purpose, RoverId, Safety,
    Slot, Stripe, StripeId, VersionId, choose_sources,
};
use caravan_policy::groups::GroupId;
use serde::Serialize;

/// Where to cut, and then either how many bytes to replace with which, or an extreme to put there.
pub type Splice = (u8, Result<(u8, Vec<u8>), u8>);

const INTEGERS: [u64; 7] = [0, 127, 255, 1 << 31, u32::MAX as u64, 1 << 63, u64::MAX];
const FLOATS: [f64; 4] = [f64::NAN, f64::INFINITY, -1.0, f64::MAX];

/// Alters `bytes`. Enough splices turn them into any bytes at all.
pub fn splice(mut bytes: Vec<u8>, splices: &[Splice]) -> Vec<u8> {
    for (at, change) in splices.iter().cloned() {
        let (cut, new) = change.unwrap_or_else(|extreme| {
            match usize::from(extreme) % (INTEGERS.len() + FLOATS.len()) {
                integer if integer < INTEGERS.len() => (1, encode(&INTEGERS[integer])),
                float => (8, encode(&FLOATS[float - INTEGERS.len()])),
            }
        });
        let at = usize::from(at) % (bytes.len() + 1);
        bytes.splice(at..bytes.len().min(at + usize::from(cut)), new);
    }
    bytes
}

/// A value's bytes, as they are on the wire and on disk.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).unwrap()
}

/// The rover with this number, in its first boot. Number 0 is the one under test.
pub fn author(number: u8) -> Author {
    let (rover, boot) = (RoverId(number.into()), BootId(number.into()));
    Author { rover, boot, epoch: 1, name: format!("r{number}"), group: GroupId::named("a") }
}

/// A stripe with one file, put on the rover of the same number as its bundle.
pub fn stripe(bundle: u8) -> Stripe {
    let first = VersionId { bundle: BundleId(1), position: 0 };
    let file = FileVersion {
        name: name(),
        clock: bundle.into(),
        replaces: vec![first; usize::from(bundle == 0)],
        offset: 0,
        size: 60,
        hash: [0; 32],
        attributes: Attributes::default(),
        moved: (bundle == 4).then_some(Moved { version: first, from: first.bundle, times: 1 }),
    };
    let (id, origin) =
        (StripeId { bundle: BundleId(bundle.into()), index: 0 }, author(bundle).rover);
    Stripe { id, len: 60, origin, code: Code::DEFAULT, copies: 1, files: vec![file] }
}

/// The journal of the rover with this number: a fact of each kind.
pub fn journal(number: u8) -> Vec<Entry> {
    let Author { rover, boot, epoch, group, name: called } = author(number);
    let holds = |bundle, slot: Slot| {
        Fact::Holds(stripe(bundle).id, Holding { rover, turn: (1, 3), group, slots: vec![slot] })
    };
    let shards = [(rover, Slot::WHOLE), (author(0).rover, Slot::WHOLE)].into_iter().collect();
    let pin = Some(Pin::new(Purpose::Plan, shards, Safety::surviving(1)));
    let drains = vec![author(4).rover];
    let facts = [
        Fact::Named { rover, epoch, name: called },
        Fact::Stripe(stripe(number)),
        holds(number, Slot::WHOLE),
        holds(0, Code::DEFAULT.slot(number % 5)),
        Fact::Deleted(vec![(name(), VersionId { bundle: BundleId(2), position: 0 })]),
        Fact::Abandoned(BundleId(9)),
        Fact::Emptied { old: BundleId(1), new: BundleId(4) },
        Fact::Forgotten { rover: author(5).rover, turn: 1 },
        Fact::Pinned(stripe(number).id, Pinning { turn: (1, 0, boot), pin }),
        Fact::Drained { rover: author(4).rover, turn: 1 },
        Fact::Urgent(stripe(number).id.bundle, 1),
        Fact::Shared(BundleId(2), Sharing { name: name(), most: 4 }),
        Fact::Replica { name: name(), rover, turn: 1 },
        Fact::Planned(ActivePlan { version: 1, plan: 1, stage: Stage::Running, drains }),
    ];
    (1..).zip(facts).map(|(seq, fact)| Entry { at: Head { boot, seq }, fact }).collect()
}

/// Asks a catalog what `ls`, `put` and `get` would, and returns how many files it has.
pub fn browse(catalog: &Catalog<'_, impl Tables>) -> io::Result<usize> {
    let files = catalog.files(b"", None, 100)?;
    for file in &files {
        let mut presence = Presence::default();
        presence.lost.insert(author(5).rover);
        presence.in_reach.insert(author(1).rover, GroupId::named("a"));
        catalog.assess(file.id.bundle, file.stripes, &presence)?;
        catalog.succession(&file.version.name)?;
        if let Some(stripe) = catalog.stripe(StripeId { bundle: file.id.bundle, index: 0 })? {
            let holders: Vec<_> = stripe.holders.iter().map(|(rover, _)| rover).collect();
            choose_sources(&stripe.holders, &holders).ok();
        }
    }
    Ok(files.len())
}

/// The name of every file.
pub fn name() -> Name {
    Name::new("a/b").unwrap()
}
