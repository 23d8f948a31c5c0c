//! The status with what the dashboard and the metrics need besides.

use std::collections::BTreeMap;

use caravan_hal::{Health, Sensor};
use caravan_protocol::api::overview::{Flow, LastHeartbeat, StatusSnapshot};

use super::{Reporter, percent, position};
use crate::driver::Core;

impl Reporter {
    pub async fn snapshot(&self, with_counts: bool) -> StatusSnapshot {
        let mut snapshot =
            StatusSnapshot { status: self.gather(false).await.0, ..StatusSnapshot::default() };
        // The core doesn't run until the catalog has loaded.
        if snapshot.is_blank() {
            return snapshot;
        }
        if with_counts {
            snapshot.census = self.counter.counts().await;
        }
        self.queries.driver.with(move |core| complete(snapshot, core)).await
    }
}

/// Adds what the core knows.
fn complete(mut snapshot: StatusSnapshot, core: &Core) -> StatusSnapshot {
    let (rover, now) = (&core.rover, core.now());
    for sensor in Sensor::ALL {
        if let Some(Health::NotConfigured(_)) = core.sensors.health(sensor) {
            snapshot.status.sensors.retain(|listed| listed.sensor != sensor.to_string());
        }
    }
    let sightings = rover.peers(now).into_iter().map(|peer| LastHeartbeat {
        id: peer.rover.to_string(),
        position: peer.motion.map(position),
        battery_percent: peer.battery.map(percent),
        free_bytes: peer.free,
    });

    let mut flows: BTreeMap<_, Flow> = core.history.flows(now).collect();
    let to_peers = rover.transfers().filter(|(transfer, _)| transfer.address.is_some());
    for (transfer, arrived) in to_peers {
        let first = || Flow { to: transfer.to.to_string(), ..Flow::default() };
        flows.entry(transfer.to).or_insert_with(first).running.push((arrived, transfer.len));
    }
    StatusSnapshot {
        range_metres: rover.settings.range.0,
        sightings: sightings.collect(),
        flows: flows.into_values().collect(),
        ..snapshot
    }
}
