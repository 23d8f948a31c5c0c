//! Estimates the charge from a voltage that sags whenever the motors run.

use std::collections::VecDeque;

use caravan_policy::readings::Battery;

use crate::Health;

/// Load only ever pulls the voltage down, so the highest of this many readings (half a minute's)
/// is the nearest to the pack's voltage at rest.
const WINDOW: usize = 15;
/// The share of each change that is taken at once, which rounds off the window's steps.
const SMOOTHING: f64 = 0.2;
/// A voltage this far under `empty` or over `full` means that they describe another pack.
const FAR_UNDER: f64 = 0.7;
const FAR_OVER: f64 = 1.2;

pub(super) struct Gauge {
    empty: f64,
    full: f64,
    recent: VecDeque<f64>,
    resting: Option<f64>,
}

impl Gauge {
    pub(super) fn new(empty: f64, full: f64) -> Self {
        Self { empty, full, recent: VecDeque::new(), resting: None }
    }

    pub(super) fn update(&mut self, volts: f64) -> Result<Battery, Health> {
        self.recent.truncate(WINDOW - 1);
        self.recent.push_front(volts);
        let highest = self.recent.iter().copied().fold(volts, f64::max);
        if !(self.empty * FAR_UNDER..=self.full * FAR_OVER).contains(&highest) {
            // Whole volts, so that noise is not a new state each time.
            return Err(Health::VoltsOutOfRange(highest.round()));
        }
        let resting = self.resting.get_or_insert(highest);
        *resting += SMOOTHING * (highest - *resting);
        let charge = (*resting - self.empty) / (self.full - self.empty);
        Ok(Battery { charge: charge.clamp(0.0, 1.0), volts: Some(volts) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn charge_after(gauge: &mut Gauge, readings: usize, volts: f64) -> f64 {
        (0..readings).map(|_| gauge.update(volts).unwrap().charge).collect::<Vec<_>>()[readings - 1]
    }

    #[test]
    fn packs_of_one_to_three_cells_read_from_empty_to_full() {
        for cells in [1.0, 2.0, 3.0] {
            for (per_cell, charge) in [(3.0, 0.0), (3.45, 0.25), (4.2, 1.0), (4.3, 1.0)] {
                let mut gauge = Gauge::new(3.2 * cells, 4.2 * cells);
                assert!((charge_after(&mut gauge, 1, per_cell * cells) - charge).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn a_burst_of_load_is_ignored_and_a_lasting_fall_is_followed() {
        let mut gauge = Gauge::new(6.4, 8.4);
        charge_after(&mut gauge, 5, 7.9);
        assert!((charge_after(&mut gauge, 10, 6.5) - 0.75).abs() < 1e-9);
        assert!((charge_after(&mut gauge, 40, 6.9) - 0.25).abs() < 0.01);
    }

    #[test]
    fn settings_for_another_pack_are_named() {
        assert_eq!(Gauge::new(6.4, 8.4).update(11.9), Err(Health::VoltsOutOfRange(12.0)));
        assert_eq!(Gauge::new(6.4, 8.4).update(4.1), Err(Health::VoltsOutOfRange(4.0)));
    }
}
