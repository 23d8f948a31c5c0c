//! Passes each sensor's readings on, and copes with either starting late or stopping.

use std::time::Duration;

use super::Motion;
use super::aided::Aided;
use super::imu::Integrator;
use super::kinematic::Kinematic;
use super::receiver::Receiver;
use super::rest::GpsMotion;
use crate::geo::{EastNorth, LatLon};
use crate::readings::{Fix, ImuSample};
use crate::units::{Metres, Time};

/// After a longer gap, a fix starts the estimate afresh.
const LONGEST_GAP: Duration = Duration::from_secs(300);
/// For this long, a fix still tells whether the rover is moving.
const FRESH: Duration = Duration::from_millis(1500);

/// Estimates a rover's [`Motion`] from its GPS fixes and, if it has one, its IMU.
///
/// Feed it readings in time order, all on one clock. Either sensor may start late, pause or stop.
/// Readings that can't be true are ignored.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    receiver: Receiver,
    /// From the first fix on.
    track: Option<Track>,
}

#[derive(Clone, Debug)]
struct Track {
    unaided: Kinematic,
    /// As of the last fix.
    pace: GpsMotion,
    /// Boxed, so that a rover with GPS alone stays small.
    imu: Option<Box<Imu>>,
}

#[derive(Clone, Debug)]
struct Imu {
    integrator: Integrator,
    aided: Aided,
}

impl Filter {
    /// Takes in a GPS fix.
    pub fn on_fix(&mut self, at: Time, fix: &Fix) {
        if LatLon::new(fix.place.lat, fix.place.lon).is_none() {
            return;
        }
        self.track.take_if(|track| track.unaided.since_fix(at) > LONGEST_GAP);
        let expected = self.track.as_mut().map(|track| {
            track.drop_stopped_imu(at);
            track.unaided.advance(at);
            track.unaided.motion()
        });
        let measurement = self.receiver.measure(at, fix, expected);
        let track = self.track.get_or_insert_with(|| Track {
            unaided: Kinematic::new(at, fix.place),
            pace: GpsMotion::Unknown,
            imu: None,
        });
        track.unaided.observe(at, &measurement);
        track.pace = GpsMotion::of(track.unaided.motion());
        if let Some(imu) = &mut track.imu {
            imu.aided.observe(at, &measurement);
        }
    }

    /// Takes in an IMU sample. It takes at least two a second to be of use.
    pub fn on_imu(&mut self, at: Time, sample: &ImuSample) {
        let Some(track) = &mut self.track else { return };
        track.drop_stopped_imu(at);
        let imu = track.imu.get_or_insert_with(|| {
            Box::new(Imu { integrator: Integrator::new(at), aided: Aided::new(&track.unaided) })
        });
        if let Some(step) = imu.integrator.add(at, sample) {
            imu.aided.on_step(&step, (track.unaided.since_fix(at) < FRESH).then_some(track.pace));
        }
    }

    /// The estimate for `at`, or `None` before the first fix. A time before the last reading gets
    /// the estimate as of that reading.
    pub fn estimate(&self, at: Time) -> Option<Motion> {
        let track = self.track.as_ref()?;
        let motion = match track.imu.as_deref() {
            Some(imu) if imu.integrator.has_stopped(at) => track.taking_over(imu).motion_at(at),
            Some(imu) => imu.aided.improve(at.max(imu.aided.at()), track.coasting(at)),
            None => track.coasting(at),
        };
        let place_sigma = Metres(libm::hypot(motion.place_sigma.0, self.receiver.unseen_error().0));
        Some(Motion { place_sigma, ..motion })
    }
}

impl Track {
    /// The estimate from GPS alone. A standing rover doesn't drift off on its velocity's noise.
    fn coasting(&self, at: Time) -> Motion {
        let motion = self.unaided.motion_at(at);
        match self.pace {
            GpsMotion::Standing => Motion {
                place: self.unaided.motion().place,
                velocity: EastNorth::default(),
                ..motion
            },
            GpsMotion::Moving | GpsMotion::Unknown => motion,
        }
    }

    /// The unaided filter, told where `imu` had followed the rover to before it stopped.
    fn taking_over(&self, imu: &Imu) -> Kinematic {
        let (mut unaided, at) = (self.unaided.clone(), imu.aided.at());
        if at > unaided.at() {
            unaided.adopt(at, imu.aided.improve(at, self.coasting(at)));
        }
        unaided
    }

    fn drop_stopped_imu(&mut self, at: Time) {
        if let Some(imu) = self.imu.take_if(|imu| imu.integrator.has_stopped(at)) {
            self.unaided = self.taking_over(&imu);
            self.pace = GpsMotion::of(self.unaided.motion());
        }
    }
}
