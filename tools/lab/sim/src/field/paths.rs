//! Where every rover truly is, second by second.

use caravan_policy::geo::EastNorth;

/// A rover at one moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pose {
    pub place: EastNorth,
    /// The metres that it has driven so far.
    pub odometer: f64,
}

/// All rovers' places. They move straight from one second to the next, and stop at the end.
#[derive(Debug, PartialEq)]
pub(crate) struct Trajectories {
    /// For each second, each rover; `None` while it is off the field.
    seconds: Vec<Vec<Option<Pose>>>,
}

impl Trajectories {
    /// From each rover's places. All have one for each second, and at least one.
    pub fn new(rovers: &[Vec<Option<EastNorth>>]) -> Self {
        let mut latest: Vec<Option<Pose>> = vec![None; rovers.len()];
        let row = |second: usize| {
            for (pose, places) in latest.iter_mut().zip(rovers) {
                let odometer = |place: EastNorth| {
                    pose.map_or(0.0, |last| last.odometer + (place - last.place).length())
                };
                *pose = places[second].map(|place| Pose { place, odometer: odometer(place) });
            }
            latest.clone()
        };
        Self { seconds: (0..rovers[0].len()).map(row).collect() }
    }

    pub fn pose(&self, time: f64, rover: usize) -> Option<Pose> {
        let (before, after, share) = self.around(time);
        between(before[rover], after[rover], share)
    }

    /// Every rover on the field.
    pub fn poses(&self, time: f64) -> impl Iterator<Item = (usize, Pose)> {
        let (before, after, share) = self.around(time);
        let pose = move |(rover, (&from, &to))| Some((rover, between(from, to, share)?));
        before.iter().zip(after).enumerate().filter_map(pose)
    }

    fn around(&self, time: f64) -> (&[Option<Pose>], &[Option<Pose>], f64) {
        let (second, last) = (time as usize, self.seconds.len() - 1);
        let row = |second: usize| &self.seconds[second.min(last)][..];
        (row(second), row(second + 1), time - second as f64)
    }
}

fn between(from: Option<Pose>, to: Option<Pose>, share: f64) -> Option<Pose> {
    let (from, to) = from.zip(to)?;
    Some(Pose {
        place: from.place + (to.place - from.place) * share,
        odometer: from.odometer + (to.odometer - from.odometer) * share,
    })
}
