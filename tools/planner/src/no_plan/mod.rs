//! Why there is no plan: whether that is certain, who blocks whom, and what room would help.

mod proof;

use std::fmt;

use crate::layout::Layout;
use crate::problem::Problem;
use crate::survey::Survey;
pub(crate) use proof::{NoPlanProof, prove};

/// How many items of a list a message spells out.
const SHOWN: usize = 8;

/// How much is known when there is no plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certainty {
    /// It is proved that no plan exists.
    Impossible,
    /// A plan may exist, but none was found.
    NoneFound,
}

impl fmt::Display for Certainty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Impossible => "impossible",
            Self::NoneFound => "none found",
        })
    }
}

/// Capacity to add to a site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExtraRoom {
    /// Its index.
    pub site: usize,
    /// In bytes.
    pub more: u64,
}

/// There is no plan. It displays as an explanation of a few lines.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct NoPlan {
    /// Whether that is certain.
    pub verdict: Certainty,
    /// The sites on which some copy found no room.
    pub blocked: Vec<usize>,
    /// With all of this added, there is a plan; less may do. Empty if room is not what is lacking.
    /// If an object can't reach a site even alone, it is the room for that one way.
    pub room: Vec<ExtraRoom>,
    lines: Vec<String>,
}

impl fmt::Display for NoPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "no plan ({}): {}", self.verdict, self.lines.join("\n  "))
    }
}

/// `object` can't reach one of its sites, even with no other object in its way but primaries.
pub(crate) fn cut_off(survey: &Survey, object: usize) -> NoPlan {
    let (problem, network) = (survey.problem, &survey.network);
    let (it, name) = (&problem.objects[object], problem.object_name(object));
    let usable = |site| survey.usable(object, site);
    let barred = |&site: &usize| network.path_through(&it.from, site, usable).is_none();
    let site = it.missing(&it.from).into_iter().find(barred).expect("a site is out of reach");
    let (target, holders) = (problem.site_name(site), names(problem, &it.from));
    let mut room = Vec::new();
    let way = network.path_through(&it.from, site, |on| it.primary != Some(on) || usable(on));
    let lines = match way {
        _ if it.from.is_empty() => vec![
            format!("{name} is wanted on {target}, but no site holds it"),
            "Say where it is now, or leave it out.".into(),
        ],
        None if network.nearest(&it.from, site).is_some() => vec![
            format!("every way for {name} to {target} passes its primary, where it would stay"),
            "Add the primary to its new sites, or add a link.".into(),
        ],
        None => vec![
            format!("{name} is wanted on {target}, but no links lead there from {holders}"),
            "Add a link, or choose another site for it.".into(),
        ],
        Some(way) => {
            let small = way.into_iter().skip(1).filter(|&on| !usable(on));
            room.extend(small.map(|on| ExtraRoom { site: on, more: it.size - survey.ceiling[on] }));
            vec![
                format!("every way for {name} to {target} passes a site too small to relay it"),
                format!("Room that would let it through: {}.", amounts(problem, &room)),
            ]
        }
    };
    let blocked = room.iter().map(|room| room.site).collect();
    NoPlan { verdict: Certainty::Impossible, blocked, room, lines }
}

/// Nothing could move in the layout `stuck`, and a plan was finished by adding `room`.
pub(crate) fn deadlock(
    survey: &Survey,
    proof: Option<NoPlanProof>,
    stuck: &Layout,
    room: Vec<ExtraRoom>,
) -> NoPlan {
    let problem = survey.problem;
    let verdict = if proof.is_some() { Certainty::Impossible } else { Certainty::NoneFound };
    let (blocked, mut lines) = blockage(survey, stuck);
    lines.push(match proof {
        Some(NoPlanProof::NoSpare { object, spare }) => format!(
            "A copy of {} takes {}, and all sites together never have more than {} to spare.",
            problem.object_name(object),
            problem.amount(problem.objects[object].size),
            problem.amount(spare),
        ),
        Some(NoPlanProof::Frozen { object, site }) => format!(
            "{} can never get to {}: what is in its way has nowhere to be parked.",
            problem.object_name(object),
            problem.site_name(site),
        ),
        Some(NoPlanProof::Searched) => "Every order of steps was tried, with parking.".into(),
        None => "A plan may exist: the problem is too large to try every order of steps.".into(),
    });
    lines.push(format!("Room that would free them: {}.", amounts(problem, &room)));
    NoPlan { verdict, blocked, room, lines }
}

/// A published strategy got stuck on a problem that ours solves.
pub(crate) fn strategy_stuck(survey: &Survey, stuck: &Layout) -> NoPlan {
    let (blocked, mut lines) = blockage(survey, stuck);
    lines.push("This strategy never parks a copy. The default, caravan, finds a plan.".into());
    NoPlan { verdict: Certainty::NoneFound, blocked, room: Vec::new(), lines }
}

/// The sites that lack room in `stuck`, and lines that follow one chain of them.
fn blockage(survey: &Survey, stuck: &Layout) -> (Vec<usize>, Vec<String>) {
    let problem = survey.problem;
    // By site: an object that needs room there, and one there that needs room on another site.
    let mut needs = vec![None; problem.sites.len()];
    let mut holds = vec![None; problem.sites.len()];
    for (object, it) in problem.objects.iter().enumerate() {
        let usable = |site| survey.usable(object, site);
        let way = |site| survey.network.path_through(stuck.holders(object), site, usable);
        for way in stuck.missing(object).into_iter().filter_map(way) {
            if let Some(&full) = way[1..].iter().find(|&&site| stuck.free(site) < it.size) {
                needs[full].get_or_insert(object);
                stuck.surplus(object).into_iter().for_each(|on| holds[on] = Some((object, full)));
            }
        }
    }
    let blocked: Vec<_> = (0..needs.len()).filter(|&site| needs[site].is_some()).collect();
    let mut lines = vec![match blocked[..] {
        [] => "the sites are too full".into(),
        [site] => format!("{} is too full", problem.site_name(site)),
        _ => format!("{} block each other", names(problem, &blocked)),
    }];
    let mut next = blocked.first().and_then(|&site| Some((needs[site]?, site)));
    let mut visited = Vec::new();
    while let Some((object, site)) = next.filter(|(_, site)| !visited.contains(site)) {
        if visited.len() == SHOWN {
            lines.push("and so on.".into());
            break;
        }
        let (name, size) = (problem.object_name(object), problem.objects[object].size);
        let short = problem.amount(size - stuck.free(site));
        let because = holds[site].map_or(String::new(), |(other, on)| {
            let (other, on) = (problem.object_name(other), problem.site_name(on));
            format!(" while it holds {other}, which waits for {on}")
        });
        let full = problem.site_name(site);
        lines.push(format!("{full} is {short} short of room for {name}{because}."));
        visited.push(site);
        next = holds[site];
    }
    (blocked, lines)
}

fn names(problem: &Problem, sites: &[usize]) -> String {
    list(sites.iter().map(|&site| problem.site_name(site)).collect())
}

fn amounts(problem: &Problem, room: &[ExtraRoom]) -> String {
    let amount = |it: &ExtraRoom| {
        format!("{} more on {}", problem.amount(it.more), problem.site_name(it.site))
    };
    list(room.iter().map(amount).collect())
}

fn list(mut items: Vec<String>) -> String {
    if items.len() > SHOWN + 1 {
        let others = items.split_off(SHOWN).len();
        items.push(format!("{others} others"));
    }
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}
