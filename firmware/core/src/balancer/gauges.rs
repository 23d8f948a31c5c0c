//! What a rover measures of itself.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_policy::balance::{Heat, Interference, LatencyBaseline, Meter};
use caravan_policy::units::{BytesPerSec, Time};
use serde::{Deserialize, Serialize};

use crate::balance::Served;
use crate::due::Due;
use crate::view::RoverView;
use crate::{Access, Name, ShardId};

/// How many of the busiest shards, and of the busiest files, are followed.
const SHARDS: usize = 128;
const FILES: usize = 16;
/// A shard that has just arrived stays for this many periods.
const REST: u32 = 4;
/// Interference is measured for this many periods after the last sign of load.
const WATCH: u32 = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Gauges {
    /// What peers read here. A rover's reads of its own shards are cheapest where they are.
    pub shards: Meter<ShardId>,
    pub baseline: LatencyBaseline,
    pub interference: Interference,
    /// What is read, and what is written, through this rover.
    files: [Meter<Name>; 2],
    resting_until: BTreeMap<ShardId, Time>,
    faded: Time,
    active_until: Time,
    watch_until: Time,
    wake_at: Due,
}

impl Default for Gauges {
    fn default() -> Self {
        Self {
            shards: Meter::new(SHARDS),
            baseline: LatencyBaseline::default(),
            interference: Interference::default(),
            files: [Meter::new(FILES), Meter::new(FILES)],
            resting_until: BTreeMap::new(),
            faded: Time::ZERO,
            active_until: Time::ZERO,
            watch_until: Time::ZERO,
            wake_at: Due::default(),
        }
    }
}

impl Gauges {
    /// Once a beat. Returns whether it is time to wake the leader.
    pub fn tick(&mut self, view: RoverView<'_>) -> bool {
        let span = view.now - std::mem::replace(&mut self.faded, view.now);
        self.shards.fade(span, period(view));
        self.files.iter_mut().for_each(|files| files.fade(span, period(view)));
        self.resting_until.retain(|_, until| view.now < *until);
        self.wake_at.has_come(view.now)
    }

    pub fn on_served(&mut self, view: RoverView<'_>, shards: &[Served]) {
        for &Served { shard, requests, bytes } in shards {
            self.shards.count(shard, requests, bytes, period(view));
        }
        self.active_until = view.now + period(view);
        self.wake_at.by(self.active_until);
        self.watch(view);
    }

    pub fn on_access(&mut self, view: RoverView<'_>, access: &Access) {
        let files = &mut self.files[usize::from(access.write)];
        files.count(access.name.clone(), 1, access.bytes, period(view));
    }

    /// A shard has come, and its readers will follow.
    pub fn adopt(&mut self, view: RoverView<'_>, shard: ShardId, load: BytesPerSec) {
        self.shards.adopt(shard, load);
        if self.resting_until.len() < SHARDS {
            self.resting_until.insert(shard, view.now + period(view).saturating_mul(REST));
        }
    }

    pub fn is_resting(&self, shard: ShardId) -> bool {
        self.resting_until.contains_key(&shard)
    }

    pub fn is_active(&self, now: Time) -> bool {
        now < self.active_until
    }

    pub fn watch(&mut self, view: RoverView<'_>) {
        self.watch_until = view.now + period(view).saturating_mul(WATCH);
    }

    pub fn is_watching(&self, now: Time) -> bool {
        now < self.watch_until
    }

    pub fn busiest_files(&self) -> Vec<(Name, [Heat; 2])> {
        let both = |(name, _): (Name, Heat)| {
            let heats = self.files.each_ref().map(|files| files.heat(&name));
            (name, heats)
        };
        let named: BTreeMap<_, _> = self.files.iter().flat_map(Meter::busiest).map(both).collect();
        let total = |(_, [read, written]): &(Name, [Heat; 2])| read.rate.0 + written.rate.0;
        let mut files = Vec::from_iter(named);
        files.sort_by(|one, other| total(other).total_cmp(&total(one)));
        files.truncate(FILES);
        files
    }
}

fn period(view: RoverView<'_>) -> Duration {
    view.settings.balance.period
}
