//! Learns what room would end a deadlock, by adding it and going on.

use super::heuristics::{Displace, Heuristics};
use super::round::Round;
use super::routes::Routes;
use super::{EFFORT, FoundPlan};
use crate::layout::Layout;
use crate::no_plan::{self, ExtraRoom, NoPlan, NoPlanProof};
use crate::step::Step;
use crate::survey::Survey;

const TRIES: u64 = 25;
/// How many objects are weighed for each addition, before and after the effort is spent.
const WEIGHED: usize = 256;
const WEIGHED_WHEN_OVER_BUDGET: usize = 4;

/// Plans once more, enlarging a site whenever nothing can move. The room that this adds is therefore
/// known to be enough. Of several tries, the one that adds least is reported; one that adds none is
/// a plan after all.
pub fn last_resort(survey: &Survey, proof: Option<NoPlanProof>) -> Result<FoundPlan, NoPlan> {
    let mut routes = Routes::new(survey);
    let urgency = vec![0.0; survey.problem.objects.len()];
    let heuristics =
        Heuristics { keep_open: false, displace: Displace::Never, ..Heuristics::USUAL };
    let mut least: Option<(u128, Vec<ExtraRoom>, Layout)> = None;
    for seed in 0..TRIES {
        let mut round = Round::new(survey, &mut routes, heuristics, &urgency, seed);
        round.run();
        let stuck = round.layout.clone();
        let room = round.finish_with_more_room();
        let total = room.iter().map(|room| u128::from(room.more)).sum();
        if total == 0 {
            return Ok(FoundPlan { steps: round.layout.finish(), optimal: false });
        } else if least.as_ref().is_none_or(|least| total < least.0) {
            least = Some((total, room, stuck));
        }
        if routes.work > EFFORT {
            break;
        }
    }
    let (total, room, stuck) = least.expect("there was a try");
    let room = parking_place(survey, &stuck, total).map_or(room, |place| vec![place]);
    Err(no_plan::deadlock(survey, proof, &stuck, room))
}

/// Room on the emptiest site that makes it a place to park, if less than `to_beat` will do.
fn parking_place(survey: &Survey, stuck: &Layout, to_beat: u128) -> Option<ExtraRoom> {
    let objects = &survey.problem.objects;
    let site = (0..survey.network.sites()).max_by_key(|&site| stuck.free(site))?;
    let waiting = (0..objects.len()).filter(|&object| !stuck.missing(object).is_empty());
    let more = waiting.map(|object| objects[object].size).max()?.saturating_sub(stuck.free(site));
    if !(1..to_beat).contains(&more.into()) {
        return None;
    }
    let mut larger = survey.problem.clone();
    larger.sites[site].capacity = larger.sites[site].capacity.checked_add(more)?;
    let survey = Some(Survey::new(&larger)).filter(|survey| survey.cut_off.is_none())?;
    let urgency = vec![0.0; objects.len()];
    let solved =
        Round::new(&survey, &mut Routes::new(&survey), Heuristics::USUAL, &urgency, 0).run();
    solved.then_some(ExtraRoom { site, more })
}

impl Round<'_, '_> {
    /// Goes on from where `run` gave up, adding the least room that lets something move each time.
    fn finish_with_more_room(&mut self) -> Vec<ExtraRoom> {
        let mut added = vec![0; self.survey.network.sites()];
        while self.layout.copies_missing() > 0 {
            let (object, path) = self.nearest_to_fitting();
            for &site in &path[1..] {
                let short = self.short(object, site);
                self.layout.enlarge(site, short);
                added[site] = short.saturating_add(added[site]);
            }
            let copy = |hop: &[usize]| Step::Copy { object, from: hop[0], to: hop[1] };
            self.commit(object, &Vec::from_iter(path.windows(2).map(copy)));
            // A long search for a way round each time would only make the answer a little smaller.
            if !self.is_over_budget() {
                self.force_the_rest();
            }
        }
        let rooms = added.into_iter().enumerate().map(|(site, more)| ExtraRoom { site, more });
        rooms.filter(|room| room.more > 0).collect()
    }

    fn is_over_budget(&self) -> bool {
        self.routes.work > 2 * EFFORT
    }

    fn short(&self, object: usize, site: usize) -> u64 {
        self.size(object).saturating_sub(self.layout.free(site))
    }

    /// An object, and a path to a site that wants it, on which least room is short.
    fn nearest_to_fitting(&mut self) -> (usize, Vec<usize>) {
        let mut ways = Vec::new();
        let weighed = if self.is_over_budget() { WEIGHED_WHEN_OVER_BUDGET } else { WEIGHED };
        for at in 0..weighed {
            let Some(object) = self.draw(at) else { break };
            ways.extend(self.ways(object).into_iter().map(|path| (object, path)));
        }
        let short = |(object, path): &(usize, Vec<usize>)| -> u128 {
            path[1..].iter().map(|&site| u128::from(self.short(*object, site))).sum()
        };
        ways.into_iter().min_by_key(short).expect("an object that is missing has a route")
    }
}
