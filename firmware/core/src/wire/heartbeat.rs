//! The datagram that each rover sends once a second.

use caravan_policy::geo::{EastNorth, LatLon};
use caravan_policy::groups::GroupRole;
use caravan_policy::motion::Motion;
use caravan_policy::units::{Metres, MetresPerSec};
use postcard::fixint::le;
use serde::{Deserialize, Serialize};

use crate::{BootId, RoverId};

/// A rover's state, in at most [`Heartbeat::MAX_LEN`] bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    /// Who sent it.
    pub rover: RoverId,
    /// Which run of its agent.
    pub boot: BootId,
    /// Rises throughout a boot, so a recorded heartbeat can't be played again.
    pub counter: u32,
    /// Whether it went to everyone.
    pub broadcast: bool,
    /// The sender doesn't hear the receiver's broadcasts, and asks for unicast.
    pub asks: bool,
    /// Where it is, if it knows.
    pub motion: Option<PackedMotion>,
    /// Its charge in percent, if it knows.
    pub battery: Option<u8>,
    /// Its room for shards.
    pub free_kib: u32,
    /// Its group.
    pub standing: GroupRole,
    /// Sums up its catalog.
    pub digest: Digest,
}

impl Heartbeat {
    /// The most bytes that a heartbeat takes before sealing.
    pub const MAX_LEN: usize = 60;

    /// Its bytes on the wire, before sealing.
    pub fn encode(&self) -> heapless::Vec<u8, { Self::MAX_LEN }> {
        let mut buffer = [0; Self::MAX_LEN];
        let used = postcard::to_slice(self, &mut buffer).expect("the largest heartbeat fits");
        used.iter().copied().collect()
    }

    /// `None` if the bytes are no heartbeat.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }
}

/// Tells whether two catalogs are the same, and if not, which has more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    /// How many entries it has; a hint only, so it may wrap.
    pub entries: u32,
    /// A checksum of its journal heads.
    #[serde(with = "le")]
    pub checksum: u32,
}

/// A [`Motion`] in 14 bytes: about a centimetre in place, and a centimetre a second in velocity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PackedMotion {
    #[serde(with = "le")]
    lat: i32,
    #[serde(with = "le")]
    lon: i32,
    #[serde(with = "le")]
    east: i16,
    #[serde(with = "le")]
    north: i16,
    /// The sigmas go as square roots, which are fine where they are small and still reach far.
    place_sigma: u8,
    velocity_sigma: u8,
}

const PER_DEGREE: f64 = 1e7;
const PER_METRE: f64 = 100.0;
const PER_ROOT_METRE: f64 = 8.0;
const PER_ROOT_SPEED: f64 = 32.0;

impl From<Motion> for PackedMotion {
    fn from(motion: Motion) -> Self {
        Self {
            lat: (motion.place.lat * PER_DEGREE).round() as i32,
            lon: (motion.place.lon * PER_DEGREE).round() as i32,
            east: (motion.velocity.east * PER_METRE).round() as i16,
            north: (motion.velocity.north * PER_METRE).round() as i16,
            place_sigma: (motion.place_sigma.0.sqrt() * PER_ROOT_METRE).ceil() as u8,
            velocity_sigma: (motion.velocity_sigma.0.sqrt() * PER_ROOT_SPEED).ceil() as u8,
        }
    }
}

impl From<PackedMotion> for Motion {
    fn from(packed: PackedMotion) -> Self {
        let squared = |root: u8, scale: f64| f64::from(root) * f64::from(root) / (scale * scale);
        Self {
            place: LatLon {
                lat: f64::from(packed.lat) / PER_DEGREE,
                lon: f64::from(packed.lon) / PER_DEGREE,
            },
            velocity: EastNorth {
                east: f64::from(packed.east) / PER_METRE,
                north: f64::from(packed.north) / PER_METRE,
            },
            place_sigma: Metres(squared(packed.place_sigma, PER_ROOT_METRE)),
            velocity_sigma: MetresPerSec(squared(packed.velocity_sigma, PER_ROOT_SPEED)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MOTION: Motion = Motion {
        place: LatLon { lat: -77.846_3, lon: -179.999_9 },
        velocity: EastNorth { east: -5.5, north: 1.25 },
        place_sigma: Metres(2.5),
        velocity_sigma: MetresPerSec(0.2),
    };

    #[test]
    fn the_largest_heartbeat_fits_and_comes_back() {
        let largest = Heartbeat {
            rover: RoverId(u64::MAX),
            boot: BootId(u64::MAX),
            counter: u32::MAX,
            broadcast: true,
            asks: true,
            motion: Some(MOTION.into()),
            battery: Some(100),
            free_kib: u32::MAX,
            standing: GroupRole::default(),
            digest: Digest { entries: u32::MAX, checksum: u32::MAX },
        };
        let bytes = largest.encode();
        assert_eq!(Heartbeat::decode(&bytes), Some(largest));
        assert_eq!(Heartbeat::decode(&bytes[..bytes.len() - 1]), None);
    }

    #[test]
    fn packing_keeps_centimetres_and_never_claims_more_certainty() {
        let back = Motion::from(PackedMotion::from(MOTION));
        assert!(back.place.offset_to(MOTION.place).length() < 0.02);
        assert_eq!(back.velocity, MOTION.velocity);
        assert!((2.5..3.0).contains(&back.place_sigma.0), "{back:?}");
        assert!((0.2..0.25).contains(&back.velocity_sigma.0), "{back:?}");
    }
}
