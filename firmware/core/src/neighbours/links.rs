//! Joins this rover's motion and its neighbours' to the link forecast.

use std::net::SocketAddr;
use std::time::Duration;

use caravan_policy::forecast::{Ends, Forecast, Forecaster};
use caravan_policy::groups::GroupRole;
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Metres, Time};
use serde::{Deserialize, Serialize};

use super::{BEAT, Neighbour, Neighbours};
use crate::{RoverId, Settings};

/// How long a silent peer's missing heartbeats go on teaching the forecast.
const LEARN_FROM_SILENCE: Duration = Duration::from_secs(10);
/// The transfer that a [`Peer`]'s chance refers to.
const TYPICAL_SHARD: u64 = 1 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Links {
    pub forecaster: Forecaster,
    pub motion: Option<(Time, Motion)>,
}

/// A neighbour and the link to it, as of one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    /// Who it is.
    pub rover: RoverId,
    /// What people call it.
    pub name: String,
    /// Where it listens.
    pub address: SocketAddr,
    /// Whether it is heard and connected.
    pub in_reach: bool,
    /// The time since its last sign of life.
    pub silence: Duration,
    /// Its room for shards.
    pub free: u64,
    /// Its charge, from 0 to 1.
    pub battery: Option<f64>,
    /// Where it was at its last heartbeat.
    pub motion: Option<Motion>,
    /// How far away it is.
    pub distance: Option<Metres>,
    /// Whether it is reached through other rovers, or at least without its broadcasts.
    pub routed: bool,
    /// Its group, and whether it leads that.
    pub standing: GroupRole,
    /// The name of its group, if that is fixed.
    pub group_name: Option<String>,
    /// The link's forecast, for a shard of 1 MiB.
    pub forecast: Forecast,
}

impl Links {
    pub fn own_motion(&self, now: Time) -> Option<Motion> {
        self.motion.map(|(at, motion)| motion.after(now - at))
    }

    pub fn positions(&self, now: Time, neighbour: &Neighbour) -> Option<Ends> {
        Some(Ends { own: self.own_motion(now)?, peer: neighbour.motion(now)? })
    }

    /// The positions as the forecast should see them: distance says nothing of a routed link.
    pub fn ends(&self, now: Time, neighbour: &Neighbour) -> Option<Ends> {
        self.positions(now, neighbour).filter(|_| !neighbour.is_routed(now))
    }

    /// Once a beat: tells the forecast who was heard.
    pub fn tick(&mut self, now: Time, neighbours: &Neighbours) {
        for (rover, neighbour) in neighbours.all() {
            let Some((at, _)) = neighbour.beat.filter(|&(at, _)| now - at < LEARN_FROM_SILENCE)
            else {
                continue;
            };
            // Half a beat's slack keeps jitter between two clocks from looking like loss.
            let heard = now - at < BEAT + BEAT / 2;
            self.forecaster.on_heartbeat(now, rover.into(), self.ends(now, neighbour), heard);
        }
    }

    pub fn on_transfer(
        &mut self,
        now: Time,
        rover: RoverId,
        neighbour: &Neighbour,
        rate: BytesPerSec,
    ) {
        self.forecaster.on_transfer(now, rover.into(), self.ends(now, neighbour), rate);
    }

    /// The forecast for sending `bytes`, and the horizon that it covers.
    pub fn forecast(
        &self,
        settings: &Settings,
        now: Time,
        rover: RoverId,
        ends: Option<Ends>,
        bytes: u64,
    ) -> (Forecast, Duration) {
        let horizon = settings.horizon.unwrap_or_else(|| self.forecaster.horizon(ends));
        (self.forecaster.forecast(settings.model, now, rover.into(), ends, horizon, bytes), horizon)
    }

    pub fn describe(
        &self,
        settings: &Settings,
        now: Time,
        rover: RoverId,
        neighbour: &Neighbour,
    ) -> Peer {
        let ends = self.ends(now, neighbour);
        Peer {
            rover,
            name: neighbour.name.clone(),
            address: neighbour.address,
            in_reach: neighbour.is_in_reach(),
            silence: now - neighbour.heard,
            free: neighbour.free(),
            battery: neighbour.battery(),
            motion: neighbour.beat.and_then(|(_, beat)| beat.motion).map(Motion::from),
            distance: self.positions(now, neighbour).map(|ends| ends.distance()),
            routed: neighbour.is_routed(now),
            standing: neighbour.standing(),
            group_name: neighbour.group_name.clone(),
            forecast: self.forecast(settings, now, rover, ends, TYPICAL_SHARD).0,
        }
    }
}
