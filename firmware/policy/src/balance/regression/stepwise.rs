//! Chooses a linear fit's terms one at a time, by the F-test.

use super::algebra::SweepMatrix;

/// About the 5% point of F. A term leaves at a lower one, so that none goes in and out for ever.
const TO_ENTER: f64 = 4.0;
const TO_LEAVE: f64 = 3.9;

/// Adds the most significant term while any is significant, and drops those that cease to be.
pub fn select(sweep: &mut SweepMatrix, most_terms: usize) {
    for _ in 0..4 * sweep.terms() {
        let tested = |entered| sweep.among(entered).map(|term| (sweep.significance(term), term));
        let order = |one: &(f64, usize), other: &(f64, usize)| one.0.total_cmp(&other.0);
        let has_room = sweep.among(true).count() < most_terms;
        let weakest = tested(true).min_by(order).filter(|&(f, _)| f < TO_LEAVE);
        let strongest = tested(false).max_by(order).filter(|&(f, _)| f > TO_ENTER && has_room);
        let Some((_, term)) = weakest.or(strongest) else { return };
        sweep.toggle(term);
    }
}
