//! Reasons why no plan exists that can be checked quickly, however large the problem.

use crate::layout::Layout;
use crate::survey::Survey;

/// The look-ups after which the search for copies that can never move is given up.
const EFFORT: usize = 500_000_000;

pub enum NoPlanProof {
    /// All sites together, with every object at its fewest copies, have only `spare` left: too
    /// little for one more copy of `object`.
    NoSpare { object: usize, spare: u128 },
    /// Copies that can never move leave `object` no way to `site`.
    Frozen { object: usize, site: usize },
    /// Every layout that can be reached was visited.
    Searched,
}

pub fn prove(survey: &Survey) -> Option<NoPlanProof> {
    frozen(survey).or_else(|| no_spare(survey))
}

fn no_spare(survey: &Survey) -> Option<NoPlanProof> {
    let (problem, objects) = (survey.problem, &survey.problem.objects);
    let capacity: u128 = problem.sites.iter().map(|site| u128::from(site.capacity)).sum();
    let kept = |object: usize| u128::from(objects[object].size) * problem.floor(object) as u128;
    let spare = capacity - (0..objects.len()).map(kept).sum::<u128>();
    let moving = (0..objects.len()).filter(|&object| !survey.routes[object].hops.is_empty());
    let object = moving.max_by_key(|&object| objects[object].size)?;
    (spare < objects[object].size.into()).then_some(NoPlanProof::NoSpare { object, spare })
}

/// An object with no copy to spare can't give up any until it has made another. This frees each
/// one that might, and optimistically all the room that it takes, until no more can be freed.
fn frozen(survey: &Survey) -> Option<NoPlanProof> {
    let (problem, network) = (survey.problem, &survey.network);
    let start = Layout::new(problem);
    let mut room: Vec<_> = (0..network.sites()).map(|site| start.free(site)).collect();
    let mut frozen = Vec::from_iter(0..problem.objects.len());
    let mut effort = 0;
    loop {
        let before = frozen.len();
        frozen.retain(|&object| {
            let it = &problem.objects[object];
            let mut takes = |site: usize| {
                effort += 1;
                room[site] >= it.size && !start.holds(object, site) && survey.usable(object, site)
            };
            let thaws = it.from.len() > problem.floor(object)
                || (it.from.iter().flat_map(|&site| &network.links[site]).any(|to| takes(to.0))
                    && (0..network.sites()).any(|site| takes(site) && it.counts_on(site)));
            for &site in it.from.iter().filter(|&&site| thaws && it.primary != Some(site)) {
                room[site] += it.size;
            }
            !thaws
        });
        if frozen.len() == before {
            break;
        } else if effort > EFFORT {
            return None;
        }
    }
    problem.objects.iter().enumerate().find_map(|(object, it)| {
        let open = |site: usize| room[site] >= it.size && survey.usable(object, site);
        let barred = |&to: &usize| !open(to) || network.path_through(&it.from, to, open).is_none();
        Some(NoPlanProof::Frozen { object, site: start.missing(object).into_iter().find(barred)? })
    })
}
