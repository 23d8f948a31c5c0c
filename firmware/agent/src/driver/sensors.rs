//! Turns the sensors' reports into the core's events, through the motion filter.

use caravan_core::Event;
use caravan_hal::{Health, Report, Sensor};
use caravan_policy::motion::{Filter, Motion};
use caravan_policy::units::Time;

#[derive(Default)]
pub struct SensorState {
    filter: Filter,
    health: Vec<(Sensor, Health)>,
}

impl SensorState {
    pub fn take(&mut self, now: Time, report: Report) -> Option<Event> {
        match report {
            Report::Fix(fix) => {
                let first = self.motion(now).is_none();
                self.filter.on_fix(now, &fix);
                // Later estimates wait for the next heartbeat, which is when they are needed.
                return self.motion(now).filter(|_| first).map(Event::Motion);
            }
            Report::Imu(sample) => self.filter.on_imu(now, &sample),
            Report::Battery(battery) => return Some(Event::Battery(battery.charge)),
            Report::GpsBytes(_) => {}
            Report::Health(sensor, health) => {
                log::info!("{sensor}: {health}");
                match self.health.iter_mut().find(|(known, _)| *known == sensor) {
                    Some((_, old)) => *old = health,
                    None => self.health.push((sensor, health)),
                }
            }
        }
        None
    }

    pub fn motion(&self, now: Time) -> Option<Motion> {
        self.filter.estimate(now)
    }

    pub fn health(&self, sensor: Sensor) -> Option<&Health> {
        self.health.iter().find(|(known, _)| *known == sensor).map(|(_, health)| health)
    }
}
