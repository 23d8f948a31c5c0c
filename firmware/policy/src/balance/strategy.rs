//! Ways to choose a move's target and cap.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Conditions, CostModels, Prediction};
use crate::units::BytesPerSec;

/// The caps that are tried, in Mbit/s: these, times each power of ten from 0.1 to 100.
const CAPS: [f64; 10] = [1.0, 1.25, 1.6, 2.0, 2.5, 3.2, 4.0, 5.0, 6.4, 8.0];
/// None is tried that is below the first share of the link's forecast, or above the second.
const CAPS_OF_LINK: (f64, f64) = (0.01, 20.0);
/// The published costs would always take the lowest cap, and the paper's went no lower than this.
const LOWEST_PUBLISHED: f64 = 0.08;
const FIXED_CAPS: std::ops::RangeInclusive<f64> = 0.1..=100_000.0;
/// Ours takes the gentlest choice whose cost is within this factor of the least.
const NEAR_ENOUGH: f64 = 1.05;
/// No move is taken to raise latency by less than this share, or a product would ignore its time.
const LEAST_IMPACT: f64 = 0.01;
/// Where latency is over its limit already, only moves can cure that; they may add this share.
const OVER_THE_LIMIT: f64 = 0.1;

/// What a move's target and cap are chosen for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Strategy {
    /// Time × impact, where the impact includes what readers lose until the source is relieved.
    #[default]
    Caravan,
    /// Time × impact, and the shard too is chosen by the rule that was published with it.
    Elasticamel,
    /// Time × impact.
    Product,
    /// Time alone, which leaves a move uncapped.
    Time,
    /// Impact alone.
    Impact,
    /// Time and impact, each as a share of the worst on offer, weighted one to two.
    Sum,
    /// The least loaded target, at this cap.
    Fixed(BytesPerSec),
}

/// One way to make a move.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    /// The target's place among those on offer.
    pub target: usize,
    pub conditions: Conditions,
    pub prediction: Prediction,
}

/// What one move means to the fleet's readers, who all wait for its busiest rover.
#[derive(Clone, Copy)]
pub(super) struct Tradeoffs {
    /// The source's load over the busiest rover's: how much it matters that its readers are delayed.
    pub exposure: f64,
    /// The seconds that each read loses for as long as the source is not relieved.
    pub urgency: f64,
}

impl Strategy {
    const NAMED: [(&str, Self); 6] = [
        ("caravan", Self::Caravan),
        ("elasticamel", Self::Elasticamel),
        ("product", Self::Product),
        ("time", Self::Time),
        ("impact", Self::Impact),
        ("sum", Self::Sum),
    ];

    /// Reads a strategy's name, or `off` for none.
    pub fn unless_off(text: &str) -> Result<Option<Self>, String> {
        if text.trim().eq_ignore_ascii_case("off") { Ok(None) } else { text.parse().map(Some) }
    }

    /// Every cap worth trying on one target, the gentlest first, less those that break `limit`.
    pub(super) fn choices(
        self,
        models: &CostModels,
        target: usize,
        uncapped: Conditions,
        limit: Option<Duration>,
    ) -> Vec<Choice> {
        let ceilings =
            [0.1, 1.0, 10.0, 100.0].into_iter().flat_map(|tens| CAPS.map(|cap| cap * tens));
        let is_published = self != Self::Caravan && limit.is_none();
        let lowest = if is_published { LOWEST_PUBLISHED } else { CAPS_OF_LINK.0 };
        let worthwhile = uncapped.link() * lowest..=uncapped.link() * CAPS_OF_LINK.1;
        let ceilings =
            ceilings.map(BytesPerSec::from_mbps).filter(|cap| worthwhile.contains(&cap.0));
        let mut caps = Vec::from_iter(ceilings.map(Some));
        match self {
            Self::Fixed(cap) if limit.is_none() => caps = vec![Some(cap)],
            Self::Fixed(cap) => {
                caps.retain(|&lower| lower < Some(cap));
                caps.push(Some(cap));
            }
            Self::Time if limit.is_none() => caps = vec![None],
            _ => caps.push(None),
        }
        let choice = |cap| {
            let conditions = Conditions { cap, ..uncapped };
            Choice { target, conditions, prediction: models.predict(&conditions) }
        };
        let latency = uncapped.latency();
        let allowed = limit.map_or(f64::INFINITY, |limit| {
            (limit.as_secs_f64() - latency).max(OVER_THE_LIMIT * latency)
        });
        // The gentlest always stays, so that a model that has grown too fearful can learn better.
        let mut choices = Vec::from_iter(caps.into_iter().map(choice));
        let kept = choices.iter().take_while(|it| it.prediction.impact <= allowed).count();
        choices.truncate(kept.max(1));
        choices
    }

    /// The best of `choices`, whose targets are numbered from the least loaded.
    pub(super) fn choose(self, choices: &[Choice], stakes: Tradeoffs) -> Option<Choice> {
        let impact = |it: &Choice| it.prediction.impact.max(LEAST_IMPACT * it.conditions.latency());
        let worst = |of: &dyn Fn(&Choice) -> f64| choices.iter().map(of).fold(0.0, f64::max);
        let (longest, harshest) = (worst(&|it| it.prediction.time), worst(&impact));
        let cost = |it: &Choice| {
            let (time, impact) = (it.prediction.time, impact(it));
            match self {
                Self::Caravan => time * (impact * stakes.exposure + stakes.urgency),
                Self::Elasticamel | Self::Product => time * impact,
                Self::Time => time,
                Self::Impact => impact,
                Self::Sum => time / longest + 2.0 * impact / harshest,
                Self::Fixed(_) => it.target as f64 + 1.0 / it.conditions.cap(),
            }
        };
        let least = choices.iter().map(cost).fold(f64::INFINITY, f64::min);
        let slack = if self == Self::Caravan { NEAR_ENOUGH } else { 1.0 };
        let tie_break =
            |it: &Choice| if self == Self::Impact { it.prediction.time } else { impact(it) };
        let good = choices.iter().filter(|it| cost(it) <= least * slack);
        good.min_by(|one, other| tie_break(one).total_cmp(&tie_break(other))).copied()
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(cap) => f.pad(&format!("fixed:{}", cap.mbps())),
            _ => f.pad(Self::NAMED.iter().find(|(_, it)| it == self).map_or("", |(name, _)| name)),
        }
    }
}

impl FromStr for Strategy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_ascii_lowercase();
        if let Some(cap) = name.strip_prefix("fixed") {
            let mbps = cap.trim_start_matches(':').trim().parse().ok();
            let mbps = mbps.filter(|mbps| FIXED_CAPS.contains(mbps));
            let wrong = || "a fixed cap is from 0.1 to 100000 Mbit/s, as in fixed:20".to_owned();
            return mbps.map(|mbps| Self::Fixed(BytesPerSec::from_mbps(mbps))).ok_or_else(wrong);
        }
        let named = Self::NAMED.into_iter().find(|&(known, _)| known == name);
        named.map(|(_, strategy)| strategy).ok_or_else(|| {
            let names = Self::NAMED.map(|(name, _)| name).join(", ");
            format!("no way of balancing is called {text:?}; use {names}, fixed:MBPS or off")
        })
    }
}
