//! Learns how the board sits on the rover, from the fact that wheels roll along one line.
//!
//! That line may be travelled either way, so reversing is no special case. A rover that does move
//! sideways, or a walker, shows it as slip, and the rule is then trusted that much less.

use glam::{DMat3, DQuat, DVec3};

use super::average::RunningMean;
use super::inertial::ErrorState;
use super::inertial::error::{ATTITUDE, MOUNTING, VELOCITY};

const PITCH: usize = MOUNTING;
const YAW: usize = MOUNTING + 1;
const LEVER: usize = MOUNTING + 2;

// Two of the rover's axes.
const LEFT: usize = 1;
const UP: usize = 2;

/// In m/s.
const LEAST_SLIP: f64 = 0.015;
/// How long a slip lasts. Steps within that time don't count as independent evidence.
const SLIP_SECONDS: f64 = 1.5;
/// How fast the load and the tyres change the board's angle to the ground, in rad per √s.
const SETTLING: f64 = 3e-4;

#[derive(Clone, Debug)]
pub(super) struct Mounting {
    /// From the rover's axes (along, left, up) to the board's.
    rotation: DQuat,
    /// Metres from the axle that the rover turns about to the board, which swings wide in a turn.
    lever: f64,
    /// The mean square of the velocity to the left and upward that this model leaves unexplained.
    slip: [RunningMean; 2],
}

impl Mounting {
    /// The first guess: the rover is level, and points along its `velocity`.
    pub fn new(errors: &mut ErrorState, attitude: DQuat, velocity: DVec3) -> Self {
        errors.reset(PITCH, 0.2);
        errors.reset(YAW, 0.5);
        errors.reset(LEVER, 0.5);
        let travel = DQuat::from_rotation_z(libm::atan2(velocity.y, velocity.x));
        Self {
            rotation: attitude.inverse() * travel,
            lever: 0.0,
            slip: [RunningMean::new(0.1, 100.0); 2],
        }
    }

    /// Tells the filter that for `seconds` the rover has moved neither sideways nor off the ground.
    pub fn observe(
        &mut self,
        errors: &mut ErrorState,
        attitude: DQuat,
        velocity: DVec3,
        yaw_rate: f64,
        seconds: f64,
    ) {
        let axes = DMat3::from_quat(attitude * self.rotation);
        let own_velocity = axes.transpose() * velocity;
        // Only a turn swings the board, and only sideways.
        let [left_slip, up_slip] = &mut self.slip;
        for (axis, swing, slip) in [(LEFT, yaw_rate, left_slip), (UP, 0.0, up_slip)] {
            let direction = axes.col(axis);
            let tipped = direction.cross(velocity);
            let remounted = DVec3::AXES[axis].cross(own_velocity);
            let terms = [
                (VELOCITY, direction.x),
                (VELOCITY + 1, direction.y),
                (VELOCITY + 2, direction.z),
                (ATTITUDE, tipped.x),
                (ATTITUDE + 1, tipped.y),
                (ATTITUDE + 2, tipped.z),
                (PITCH, remounted.y),
                (YAW, remounted.z),
                (LEVER, -swing),
            ];
            let miss = self.lever * swing - own_velocity[axis];
            slip.add(miss * miss);
            let variance = (slip.get() + LEAST_SLIP * LEAST_SLIP) * SLIP_SECONDS / seconds;
            errors.observe(&terms, miss, variance);
        }
        for index in [PITCH, YAW] {
            errors.add_noise(index, SETTLING * SETTLING * seconds);
        }
    }

    /// Applies the filter's correction to the pitch, the yaw and the lever.
    pub fn correct(&mut self, correction: DVec3) {
        let turn = DQuat::from_scaled_axis(DVec3::new(0.0, correction.x, correction.y));
        self.rotation = (self.rotation * turn).normalize();
        self.lever += correction.z;
    }
}
