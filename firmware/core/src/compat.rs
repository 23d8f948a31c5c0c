//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

use std::collections::BTreeSet;
use std::io;

use caravan_policy::groups::GroupId;

use crate::catalog::{ActivePlan, Catalog, Tables};
use crate::{BundleId, Presence, RoverId};

pub mod balance {
    #[deprecated(note = "use caravan_core::Balancer")]
    pub type Balancer = crate::Balancer;
}

pub mod catalog {
    use std::collections::{BTreeMap, BTreeSet};

    use crate::{Code, RoverId, Safety, Slot};

    #[deprecated(note = "use Assessment")]
    #[derive(Clone, Debug, Default, PartialEq, Eq)]
    pub struct Spread {
        pub safety: Safety,
        pub safety_in_reach: Safety,
        pub group_safety: Safety,
        pub target: u8,
        pub code: Option<Code>,
        pub lost: BTreeSet<RoverId>,
        pub shards: BTreeMap<(RoverId, Slot), u32>,
    }

    #[deprecated(note = "use ActivePlan")]
    pub type Undertaking = crate::catalog::ActivePlan;
}

impl<T: Tables> Catalog<'_, T> {
    #[deprecated(note = "use active_plan")]
    pub fn undertaking(&self) -> io::Result<ActivePlan> {
        self.active_plan()
    }

    #[deprecated(note = "use assess")]
    pub fn spread(
        &self,
        bundle: BundleId,
        stripes: u32,
        lost: &BTreeSet<RoverId>,
        group_now: impl Fn(RoverId) -> Option<GroupId>,
    ) -> io::Result<catalog::Spread> {
        let mut presence = Presence { lost: lost.clone(), ..Presence::default() };
        let holders = self.assess(bundle, stripes, &presence)?.shards.into_keys();
        presence.in_reach.extend(holders.filter_map(|(it, _)| Some((it, group_now(it)?))));
        let found = self.assess(bundle, stripes, &presence)?;
        Ok(catalog::Spread {
            safety: found.certain,
            safety_in_reach: found.in_reach,
            group_safety: found.of_groups,
            target: found.target,
            code: found.code,
            lost: found.lost,
            shards: found.shards,
        })
    }
}
