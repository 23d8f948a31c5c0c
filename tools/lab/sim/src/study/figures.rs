//! How each of the [`Measures`] is shown in tables and charts.

use super::PlacementResult;
use crate::{Estimate, Measures};

/// One of the [`Measures`], in the unit that people read it in.
#[derive(Clone, Copy, Debug)]
pub struct Figure {
    /// A name for files.
    pub name: &'static str,
    /// What it is, with its unit.
    pub heading: &'static str,
    decimals: usize,
    pick: fn(&Measures) -> f64,
}

impl Figure {
    pub(super) fn of(&self, outcome: &PlacementResult) -> Option<Estimate> {
        outcome.estimate(self.pick)
    }

    /// Such as `97.5 ±0.8`.
    pub fn text(&self, outcome: &PlacementResult) -> String {
        let decimals = self.decimals;
        self.of(outcome).map_or("-".into(), |estimate| format!("{estimate:.decimals$}"))
    }
}

const fn figure(
    name: &'static str,
    heading: &'static str,
    decimals: usize,
    pick: fn(&Measures) -> f64,
) -> Figure {
    Figure { name, heading, decimals, pick }
}

pub(super) const SUCCESS: Figure =
    figure("success", "First-try success (%)", 1, |run| 100.0 * run.first_try_success);
pub(super) const WAIT: Figure =
    figure("wait", "Time until safe (s)", 1, |run| run.seconds_until_safe);
pub(super) const SENT: Figure = figure("sent", "Bytes sent per byte", 2, |run| run.sent_per_byte);
pub(super) const STORED: Figure =
    figure("stored", "Bytes stored per byte", 2, |run| run.stored_per_byte);
pub(super) const GROUPS: Figure =
    figure("groups", "Groups per stripe at the end", 2, |run| run.groups_per_stripe);
pub(super) const FIFTH: Figure =
    figure("fifth", "Outlive a fifth of the fleet (%)", 1, |run| 100.0 * run.survive_a_fifth);
pub(super) const GROUP: Figure =
    figure("group", "Outlive any one group (%)", 0, |run| 100.0 * run.survive_a_group);
pub(super) const CONTROL: Figure =
    figure("control", "Control traffic (MB)", 1, |run| run.control_bytes / 1e6);
pub(super) const CATALOG: Figure =
    figure("catalog", "Catalog exchange (MB)", 1, |run| run.catalog_bytes / 1e6);
pub(super) const KNOWN: Figure =
    figure("known", "Files that a rover knows of (%)", 0, |run| 100.0 * run.files_known);
pub(super) const ALL_TO_ALL: Figure =
    figure("all-to-all", "All-to-all heartbeats (MB)", 0, |run| run.all_to_all_bytes / 1e6);

/// What is shown of a single scenario.
pub const HEADLINES: [Figure; 16] = [
    SUCCESS,
    figure("tries", "First tries", 0, |run| run.first_tries),
    WAIT,
    figure("wait-p95", "Time until safe, 95% (s)", 1, |run| run.seconds_until_safe_p95),
    figure("never-safe", "Never safe (%)", 1, |run| 100.0 * run.never_safe),
    figure("airtime", "Airtime per MiB (s)", 2, |run| run.airtime_seconds_per_mib),
    SENT,
    STORED,
    figure("storage", "Evenness of storage", 2, |run| run.storage_evenness),
    figure("battery", "Evenness of battery use", 2, |run| run.battery_evenness),
    figure("rovers", "Rovers per stripe", 2, |run| run.rovers_per_stripe),
    figure("groups-when-safe", "Groups per stripe when safe", 2, |run| run.groups_when_safe),
    GROUPS,
    FIFTH,
    GROUP,
    CONTROL,
];
