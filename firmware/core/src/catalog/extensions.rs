//! Carries newer kinds of fact in the format of the first release.
//!
//! Journals have no gaps, so a rover that couldn't take one entry would miss all that follow it.
//! An [`Extension`] therefore travels inside a fact that every release stores, passes on and
//! otherwise ignores: a running plan of version 0, which is older than having no plan at all. Its
//! list of rovers holds the extension's bytes, eight to a rover.

use super::{ActivePlan, Entry, Fact, Head, Stage};
use crate::{Extension, RoverId};

impl From<Extension> for Fact {
    fn from(extension: Extension) -> Self {
        let mut bytes = postcard::to_stdvec(&extension).expect("an extension is plain data");
        bytes.resize(bytes.len().next_multiple_of(size_of::<RoverId>()), 0);
        let drains = bytes.as_chunks().0.iter().map(|&word| RoverId(u64::from_le_bytes(word)));
        let drains = drains.collect();
        Self::Planned(ActivePlan { version: 0, plan: 0, stage: Stage::Running, drains })
    }
}

impl Fact {
    /// The newer kind of fact that this one carries, if it does.
    pub fn extension(&self) -> Option<Extension> {
        let Self::Planned(ActivePlan { version: 0, plan: 0, stage: Stage::Running, drains }) = self
        else {
            return None;
        };
        let bytes = Vec::from_iter(drains.iter().flat_map(|word| word.0.to_le_bytes()));
        postcard::from_bytes(&bytes).ok()
    }
}

impl Entry {
    /// Decodes bytes whose checksum has been verified. A fact that this release can't decode is
    /// then no damage, and is kept as an extension whose kind is the fact's variant number.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok().or_else(|| {
            let ((at, kind), body): ((Head, u32), _) = postcard::take_from_bytes(bytes).ok()?;
            Some(Self { at, fact: Extension { kind, body: body.to_vec() }.into() })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::BootId;

    #[test]
    fn an_extension_of_any_length_comes_back_and_outranks_no_plan() {
        for len in [0, 1, 5, 6, 7, 8, 200, 70_000] {
            let extension = Extension { kind: 9000, body: vec![0xff; len] };
            let fact = Fact::from(extension.clone());
            assert_eq!(fact.extension(), Some(extension));
            assert!(matches!(fact, Fact::Planned(plan) if plan < ActivePlan::default()));
        }
        let real = ActivePlan { version: 1, stage: Stage::Running, ..ActivePlan::default() };
        assert_eq!(Fact::Planned(real).extension(), None);
    }

    #[test]
    fn a_fact_of_an_unknown_variant_keeps_its_place_and_its_bytes() {
        let at = Head { boot: BootId(7), seq: 3 };
        let entry = Entry::decode(&postcard::to_stdvec(&(at, 40_u32, [1_u8, 2, 3])).unwrap());
        let fact = Extension { kind: 40, body: vec![1, 2, 3] }.into();
        assert_eq!(entry, Some(Entry { at, fact }));
    }
}
