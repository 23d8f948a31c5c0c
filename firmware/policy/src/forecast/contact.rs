//! Whether a link is up, judged from heartbeats and other signs of life.

use serde::{Deserialize, Serialize};

use super::BREAK_AFTER;
use super::ends::Relative;
use super::reach::Reach;
use super::turns::{Course, CourseChanges};
use crate::units::Time;

/// The share of heartbeats that a new link is assumed to lose, and the least for any link.
const USUAL_LOSS: f64 = 0.1;

/// The newest heartbeat's share of the estimated loss.
const LOSS_WEIGHT: f64 = 0.05;

/// Breaks a second that parting doesn't explain, at middling distance, before any are seen.
const USUAL_DROPOUTS: f64 = 0.001;

/// How prone to those a link is side by side, and at the nominal range or beyond. The weaker the
/// signal, the smaller the obstacle that blocks it.
const DROPOUT_FACTOR_NEAR: f64 = 0.1;
const DROPOUT_FACTOR_FAR: f64 = 3.7;

/// How many seconds of watching a prior rate of dropouts counts for.
const PRIOR_SECONDS: f64 = 300.0;

/// About how many seconds of watching are remembered.
const WATCH_DEPTH: f64 = 3000.0;

/// A distance teaches nothing of reach when its sigma is more than this share of it.
const MAX_BLUR: f64 = 0.25;

/// Below this many metres a second, the ends are not said to be parting.
const PARTING: f64 = 0.05;

/// Breaks that parting doesn't explain: a wall, a reboot, a frozen radio.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Dropouts {
    count: f64,
    seconds: f64,
}

impl Dropouts {
    /// A second on a link that is prone to dropouts counts for more, so that one rate serves all distances.
    fn watch_a_second(&mut self, dropout_factor: f64) {
        let keep = 1.0 - dropout_factor / WATCH_DEPTH;
        // Left to fade, the count would end up subnormal, and slow on some processors.
        self.count = if self.count < 1e-9 { 0.0 } else { self.count * keep };
        self.seconds = self.seconds * keep + dropout_factor;
    }

    fn per_second(&self, prior: f64) -> f64 {
        (self.count + prior * PRIOR_SECONDS) / (self.seconds + PRIOR_SECONDS)
    }

    pub(super) fn is_valid(&self) -> bool {
        [self.count, self.seconds].iter().all(|part| (0.0..=2.0 * WATCH_DEPTH).contains(part))
    }
}

/// What all links together have shown about breaking.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Breaks {
    pub(super) reach: Reach,
    pub(super) dropouts: Dropouts,
    pub(super) turns: CourseChanges,
}

/// One link's signs of life.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Contact {
    pub(super) updated: Time,
    /// The distance at the last sign of life, if it was known.
    pub(super) alive_at: Option<f64>,
    /// Heartbeats missed since then.
    misses: u32,
    /// Where the silence began, if the ends were parting.
    lost_at: Option<f64>,
    /// The share of heartbeats lost while the link was up.
    loss: f64,
    /// The first ring of [`Reach`] that this link has yet to be counted in.
    frontier: usize,
    course: Option<Course>,
    dropouts: Dropouts,
}

impl Contact {
    pub(super) const NEW: Self = Self {
        updated: Time::ZERO,
        alive_at: None,
        misses: 0,
        lost_at: None,
        loss: USUAL_LOSS,
        frontier: 0,
        course: None,
        dropouts: Dropouts { count: 0.0, seconds: 0.0 },
    };

    pub(super) fn on_heard(&mut self, relative: Option<Relative>, breaks: &mut Breaks) {
        self.on_activity(relative, breaks);
        self.loss = (self.loss * (1.0 - LOSS_WEIGHT)).max(USUAL_LOSS);
        // A break while parting is put down to reach, so those seconds can't show a dropout.
        if !relative.as_ref().is_some_and(is_parting) {
            let dropout_factor = self.dropout_factor(breaks);
            self.dropouts.watch_a_second(dropout_factor);
            breaks.dropouts.watch_a_second(dropout_factor);
        }
    }

    /// Takes a heartbeat or a transfer's progress.
    pub(super) fn on_activity(&mut self, relative: Option<Relative>, breaks: &mut Breaks) {
        // Only now is it known that the misses were losses on a live link.
        let misses = std::mem::take(&mut self.misses);
        if misses < BREAK_AFTER {
            for _ in 0..misses {
                self.loss += LOSS_WEIGHT * (1.0 - self.loss);
            }
        }
        self.alive_at = relative.map(|relative| relative.distance());
        if let Some(Relative { velocity, .. }) = relative {
            let time = super::seconds(self.updated);
            breaks.turns.watch(&mut self.course, Course { time, velocity });
        }
        if let Some(relative) = relative.filter(is_precise) {
            breaks.reach.worked_at(relative.distance(), &mut self.frontier);
        }
    }

    pub(super) fn on_missed(&mut self, relative: Option<Relative>, breaks: &mut Breaks) {
        self.misses = self.misses.saturating_add(1);
        if self.misses == 1 {
            // The link went at some time in the last second.
            self.lost_at =
                relative.filter(is_parting).map(|it| it.distance() - 0.5 * it.parting_speed());
        } else if self.misses == BREAK_AFTER {
            match self.lost_at {
                Some(distance) => breaks.reach.broke_at(distance, &mut self.frontier),
                None => {
                    self.dropouts.count += 1.0;
                    breaks.dropouts.count += 1.0;
                }
            }
        }
    }

    /// The chance of a dropout in any one second.
    pub(super) fn dropouts_per_second(&self, breaks: &Breaks) -> f64 {
        let usual = self.dropouts.per_second(breaks.dropouts.per_second(USUAL_DROPOUTS));
        (usual * self.dropout_factor(breaks)).min(0.5)
    }

    /// 1 with the usual loss at half the nominal range, or at an unknown distance.
    fn dropout_factor(&self, breaks: &Breaks) -> f64 {
        let share = self.alive_at.map_or(0.5, |it| (it / breaks.reach.range.0).min(1.0));
        (DROPOUT_FACTOR_NEAR + (DROPOUT_FACTOR_FAR - DROPOUT_FACTOR_NEAR) * share * share)
            * self.loss
            / USUAL_LOSS
    }

    /// The chance that the link is up, by Bayes' rule from the chance that it is still `in_reach`.
    pub(super) fn chance_up(&self, in_reach: f64, breaks: &Breaks) -> f64 {
        if self.misses == 0 {
            return in_reach;
        }
        let prior = in_reach * (1.0 - self.dropouts_per_second(breaks).max(USUAL_DROPOUTS));
        let up_yet_silent = prior * libm::pow(self.loss, f64::from(self.misses));
        up_yet_silent / (up_yet_silent + 1.0 - prior)
    }
}

fn is_parting(relative: &Relative) -> bool {
    is_precise(relative) && relative.parting_speed() > PARTING + relative.velocity_sigma
}

/// Whether the positions are good enough for the distance to mean something.
fn is_precise(relative: &Relative) -> bool {
    relative.place_sigma <= MAX_BLUR * relative.distance()
}
