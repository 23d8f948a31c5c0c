//! Numbers that no rover would write, as a faulty peer may send them.

use caravan_core::catalog::{Entry, Fact, Head, Request};
use caravan_core::{BootId, BundleId, Presence, Safety, ShardId, Slot, Stripe, StripeId};

use super::rig::{name, open, put, scratch};

#[test]
fn absurd_lengths_are_refused() {
    let folder = scratch();
    let store = open(folder.path(), 1, 1);
    let whole = ShardId { stripe: put(&store, &[("a", 100)]), slot: Slot::WHOLE };
    for first in [0, u64::MAX / 32_784] {
        assert!(store.read(whole, u64::MAX, first..first + 1).is_err());
    }

    let decodes = |alter: fn(&mut Stripe)| {
        let mut stripe = store.describe(whole.stripe).unwrap();
        alter(&mut stripe);
        postcard::from_bytes::<Stripe>(&postcard::to_stdvec(&stripe).unwrap()).is_ok()
    };
    assert!(decodes(|stripe| stripe.files[0].size = 1 << 44));
    assert!(!decodes(|stripe| stripe.len = u64::MAX));
    assert!(!decodes(|stripe| stripe.files[0].offset = u64::MAX));
    assert!(!decodes(|stripe| stripe.files[0].size = u64::MAX));
}

#[test]
fn a_file_that_claims_billions_of_stripes_is_listed_as_unreadable() {
    let folder = scratch();
    let store = open(folder.path(), 1, 1);
    let mut stripe = store.describe(put(&store, &[("a", 100)])).unwrap();
    stripe.id = StripeId { bundle: BundleId(7), index: u32::MAX };
    stripe.files[0].name = name("b");
    let entry = Entry { at: Head { boot: BootId(7), seq: 1 }, fact: Fact::Stripe(stripe) };
    store.serve(&Request::Learn { entries: vec![entry], pulled: false }).unwrap();

    let assessment = store.look_up(|catalog| {
        let file = catalog.file(&name("b"))?.unwrap();
        catalog.assess(file.id.bundle, file.stripes, &Presence::default())
    });
    assert_eq!(assessment.unwrap().certain, Safety::default());
}
