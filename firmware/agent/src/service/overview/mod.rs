//! The requests of the dashboard: a glance at this rover, and a search of the files.

mod search;

use std::collections::BTreeMap;
use std::sync::Arc;

use caravan_hal::{Health, Sensor};

use super::{Refusal, status};
use crate::driver::Driver;
use crate::net::Channel;
use crate::{Agent, metrics};
use caravan_protocol::api::overview::{Flow, LastHeartbeat, StatusSnapshot};
use caravan_protocol::api::{Reply, overview};

pub async fn serve(
    agent: &Arc<Agent>,
    channel: &mut Channel,
    request: overview::Request,
) -> Result<Reply, Refusal> {
    Ok(Reply::Overview(match request {
        overview::Request::Glance { census } => {
            overview::Reply::Glance(Box::new(glance(agent, census).await))
        }
        overview::Request::Search(search) => {
            overview::Reply::Found(search::run(agent, &mut channel.sender, search).await?)
        }
    }))
}

pub async fn glance(agent: &Arc<Agent>, with_census: bool) -> StatusSnapshot {
    let mut glance =
        StatusSnapshot { status: status::gather(agent, false).await, ..StatusSnapshot::default() };
    // The driver doesn't run until the catalog has loaded.
    if glance.is_blank() {
        return glance;
    }
    if with_census {
        glance.census = metrics::census(agent).await;
    }
    agent.driver.with(move |driver| complete(glance, driver)).await
}

/// Adds what the driver knows.
fn complete(mut glance: StatusSnapshot, driver: &Driver) -> StatusSnapshot {
    let (rover, now) = (&driver.rover, driver.now());
    for sensor in Sensor::ALL {
        if let Some(Health::NotConfigured(_)) = driver.senses.health(sensor) {
            glance.status.sensors.retain(|listed| listed.sensor != sensor.to_string());
        }
    }
    let sightings = rover.peers(now).into_iter().map(|peer| LastHeartbeat {
        id: peer.rover.to_string(),
        position: peer.motion.map(status::position),
        battery_percent: peer.battery.map(status::percent),
        free_bytes: peer.free,
    });

    let mut flows: BTreeMap<_, Flow> = driver.history.flows(now).collect();
    let to_peers = rover.transfers().filter(|(transfer, _)| transfer.address.is_some());
    for (transfer, arrived) in to_peers {
        let first = || Flow { to: transfer.to.to_string(), ..Flow::default() };
        flows.entry(transfer.to).or_insert_with(first).running.push((arrived, transfer.len));
    }
    StatusSnapshot {
        range_metres: rover.settings.range.0,
        sightings: sightings.collect(),
        flows: flows.into_values().collect(),
        ..glance
    }
}
