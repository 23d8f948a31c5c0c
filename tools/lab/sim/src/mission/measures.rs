//! What is measured of a run.

use serde::Serialize;

use super::Mission;
use crate::field::NoiseStream;
use crate::statistics::{evenness, mean};

/// The figures of one run, or something made from those of several. Shares are from 0 to 1, and
/// what a run gave no chance to measure is not a number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Measures<T = f64> {
    /// The share of first tries that ended with the shard stored.
    pub first_try_success: T,
    /// How many first tries there were.
    pub first_tries: T,
    /// The mean time from a put until the file survives its target of lost rovers. One that never
    /// does counts until the end of the run.
    pub seconds_until_safe: T,
    /// The time that 95% of files need at most.
    pub seconds_until_safe_p95: T,
    /// The share of files that never did.
    pub never_safe: T,
    /// How long shards kept the air busy, for each MiB of the files that became safe.
    pub airtime_seconds_per_mib: T,
    /// The bytes of shards sent, for each byte of those files.
    pub sent_per_byte: T,
    /// The bytes on all cards at the end, for each byte put.
    pub stored_per_byte: T,
    /// Jain's index of how full the cards are.
    pub storage_evenness: T,
    /// Jain's index of the share of each battery that went on shards.
    pub battery_evenness: T,
    /// How many rovers hold part of a stripe at the end.
    pub rovers_per_stripe: T,
    /// How many groups those are in.
    pub groups_per_stripe: T,
    /// How many groups held part of a stripe at the moment that it became safe.
    pub groups_when_safe: T,
    /// The share of files that outlive a fifth of the fleet, lost at random.
    pub survive_a_fifth: T,
    /// The share of files that outlive whichever one group is lost.
    pub survive_a_group: T,
    /// All bytes but those of shards.
    pub control_bytes: T,
    /// Of those, heartbeats.
    pub heartbeat_bytes: T,
    /// Of those, the exchange of catalogs.
    pub catalog_bytes: T,
    /// The share of the files that a rover's catalog lists at the end.
    pub files_known: T,
    /// What heartbeats alone would take if each rover sent its own to every other.
    pub all_to_all_bytes: T,
}

impl Measures {
    pub(super) fn of(mission: &Mission<'_>) -> Self {
        let Mission { scenario, noise, fleet, tries, files } = mission;
        let (waits, layout) = (files.seconds_until_safe(fleet.now()), files.layout(fleet));
        let put = waits.len() as f64 * scenario.file_size as f64;
        let (safe, traffic) = (put * (1.0 - files.never_safe()), fleet.traffic);
        let cards = || fleet.rovers().map(|rover| fleet.card(rover));
        let slowest = (waits.len() * 95).div_ceil(100).checked_sub(1);
        let beats = (scenario.rovers * (scenario.rovers - 1) * scenario.seconds()) as f64;
        Self {
            first_try_success: f64::from(tries.succeeded) / f64::from(tries.first),
            first_tries: tries.first.into(),
            seconds_until_safe: mean(waits.iter().copied()),
            seconds_until_safe_p95: slowest.map_or(f64::NAN, |at| waits[at]),
            never_safe: files.never_safe(),
            airtime_seconds_per_mib: traffic.shard_airtime.as_secs_f64() / safe * 1_048_576.0,
            sent_per_byte: traffic.shards as f64 / safe,
            stored_per_byte: cards().map(|card| card.used() as f64).sum::<f64>() / put,
            storage_evenness: evenness(cards().map(|it| it.used() as f64 / it.capacity as f64)),
            battery_evenness: evenness(fleet.world.battery_use()),
            rovers_per_stripe: layout.rovers_per_stripe(),
            groups_per_stripe: layout.groups_per_stripe(),
            groups_when_safe: files.groups_when_safe(),
            survive_a_fifth: layout.survive_a_fifth(&mut noise.of(NoiseStream::RoverLosses).rng()),
            survive_a_group: layout.survive_a_group(),
            control_bytes: traffic.control() as f64,
            heartbeat_bytes: traffic.heartbeats as f64,
            catalog_bytes: traffic.catalog as f64,
            files_known: files.known(fleet),
            all_to_all_bytes: beats * traffic.heartbeats as f64 / traffic.beats as f64,
        }
    }
}

impl<T> Measures<T> {
    /// Makes each figure with `make`, which is given the way to pick that figure from a run.
    pub fn from_each(make: impl Fn(fn(&Measures) -> f64) -> T) -> Self {
        Self {
            first_try_success: make(|run| run.first_try_success),
            first_tries: make(|run| run.first_tries),
            seconds_until_safe: make(|run| run.seconds_until_safe),
            seconds_until_safe_p95: make(|run| run.seconds_until_safe_p95),
            never_safe: make(|run| run.never_safe),
            airtime_seconds_per_mib: make(|run| run.airtime_seconds_per_mib),
            sent_per_byte: make(|run| run.sent_per_byte),
            stored_per_byte: make(|run| run.stored_per_byte),
            storage_evenness: make(|run| run.storage_evenness),
            battery_evenness: make(|run| run.battery_evenness),
            rovers_per_stripe: make(|run| run.rovers_per_stripe),
            groups_per_stripe: make(|run| run.groups_per_stripe),
            groups_when_safe: make(|run| run.groups_when_safe),
            survive_a_fifth: make(|run| run.survive_a_fifth),
            survive_a_group: make(|run| run.survive_a_group),
            control_bytes: make(|run| run.control_bytes),
            heartbeat_bytes: make(|run| run.heartbeat_bytes),
            catalog_bytes: make(|run| run.catalog_bytes),
            files_known: make(|run| run.files_known),
            all_to_all_bytes: make(|run| run.all_to_all_bytes),
        }
    }
}
