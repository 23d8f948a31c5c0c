//! What a leader makes of one poll's reports.

use std::collections::{BTreeMap, BTreeSet};

use caravan_policy::balance::{self, CostModels, MovableShard, Move, Node, Route, Rules, Strategy};
use serde::{Deserialize, Serialize};

use super::report::MOST_NAMED;
use crate::RoverId;
use crate::balance::messages::{BusyShard, Order, Report, sound};
use crate::balance::{Settings, Step, Workload};
use crate::view::RoverView;

/// A round goes on to this share of the threshold, so that chance doesn't start the next at once.
const WELL_BELOW: f64 = 0.2;
/// Among many rovers, one that has just joined hardly shows in the entropy. So a round also starts
/// when one has less than the first of these of its share, and goes on until it has the second.
const STARVED: (f64, f64) = (0.25, 0.7);
/// Load is taken to last for this many periods.
const HORIZON: u32 = 10;

pub(super) struct Review(Vec<(RoverId, Report)>);

/// Whom the next poll asks for shards, and where those might go.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct NextPoll {
    pub sources: BTreeSet<RoverId>,
    pub targets: Vec<RoverId>,
}

impl Review {
    pub fn new(mut reports: BTreeMap<RoverId, Report>) -> Self {
        reports.retain(|_, report| Settings::WEIGHTS.contains(&report.weight));
        for report in reports.values_mut() {
            let heats = report.shards.iter_mut().map(|busy| &mut busy.heat.rate);
            let moving = report.moving.iter_mut().map(|step| &mut step.load);
            let own = [&mut report.load, &mut report.noise, &mut report.hottest, &mut report.stuck];
            own.into_iter().chain(heats).chain(moving).for_each(|rate| *rate = sound(*rate));
            report.shards.truncate(MOST_NAMED);
        }
        Self(reports.into_iter().collect())
    }

    pub fn imbalance(&self) -> f64 {
        balance::imbalance(&self.loads())
    }

    pub fn least_imbalance(&self) -> f64 {
        let hottest = Vec::from_iter(self.reports().map(|report| report.hottest.0));
        balance::least_imbalance(&self.loads(), &hottest)
    }

    pub fn under_way(&self) -> impl Iterator<Item = Step> {
        self.reports().filter_map(|report| report.moving)
    }

    pub fn workloads(&self) -> Vec<Workload> {
        let workload = |(rover, report): &(RoverId, Report)| {
            let Report { load, weight, latency, interference, .. } = *report;
            Workload { rover: *rover, load, weight, latency, interference }
        };
        self.0.iter().map(workload).collect()
    }

    pub fn calls_for_moves(&self, settings: &Settings, is_balancing: bool) -> bool {
        let (threshold, starved) = match settings.strategy {
            None => return false,
            Some(Strategy::Elasticamel) => (settings.threshold, 0.0),
            Some(_) if is_balancing => (settings.threshold * WELL_BELOW, STARVED.1),
            Some(_) => (settings.threshold, STARVED.0),
        };
        let least = starved * self.mean();
        let is_starved = |report: &Report| report.free > 0 && level(report) < least;
        self.reports().any(|report| report.is_active)
            && (self.imbalance() > threshold || self.reports().any(is_starved))
    }

    pub fn next_poll(&self) -> NextPoll {
        let mean = self.mean();
        let (above, mut below): (Vec<_>, Vec<_>) =
            self.0.iter().partition(|(_, report)| level(report) > mean);
        below.retain(|(_, report)| report.free > 0);
        below.sort_by(|(_, one), (_, other)| level(one).total_cmp(&level(other)));
        NextPoll {
            sources: above.iter().map(|(rover, _)| *rover).collect(),
            targets: below.iter().map(|(rover, _)| *rover).take(MOST_NAMED).collect(),
        }
    }

    /// The next moves, given that those under way will be done.
    pub fn plan(&self, view: RoverView<'_>, models: &CostModels) -> Vec<Order> {
        let Settings { strategy, period, latency_limit, .. } = view.settings.balance;
        let Some(strategy) = strategy else { return Vec::new() };
        let moving = BTreeSet::from_iter(self.under_way().map(|step| step.shard.stripe));
        let is_still = |busy: &&BusyShard| !moving.contains(&busy.shard.stripe);
        let offered = Vec::from_iter(
            self.reports().map(|it| Vec::from_iter(it.shards.iter().filter(is_still))),
        );

        let mut stripes = BTreeMap::new();
        let mut piece = |busy: &&BusyShard| {
            let known = stripes.len();
            let stripe = *stripes.entry(busy.shard.stripe).or_insert(known);
            let barred = busy.barred.iter().filter_map(|&rover| self.place(rover)).collect();
            MovableShard { stripe, bytes: busy.bytes, heat: busy.heat, barred }
        };
        let mut nodes = Vec::new();
        for ((rover, report), shards) in self.0.iter().zip(&offered) {
            let route = |&(to, forecast): &(RoverId, _)| {
                let across = view.group_of(to) != view.group_of(*rover);
                Some((self.place(to)?, Route { forecast, across }))
            };
            let Report { load, noise, stuck, weight, free, interference, .. } = *report;
            let latency = report.latency.unwrap_or_default();
            let pieces = shards.iter().map(&mut piece).collect();
            let routes = report.links.iter().filter_map(route).collect();
            let is_taking = self.under_way().any(|step| step.to == *rover);
            nodes.push(Node {
                load,
                noise,
                stuck,
                weight,
                free,
                is_taking,
                latency,
                interference,
                pieces,
                routes,
            });
        }
        for step in self.under_way() {
            if let Some((from, to)) = self.place(step.from).zip(self.place(step.to)) {
                let load = step.load.0.min(nodes[from].load.0);
                nodes[from].load.0 -= load;
                nodes[to].load.0 += load;
                nodes[to].free = nodes[to].free.saturating_sub(step.bytes);
            }
        }

        let rules = Rules { strategy, latency_limit, horizon: period.saturating_mul(HORIZON) };
        let order = |Move { from, piece, to, conditions, prediction }| {
            let BusyShard { shard, bytes, heat, .. } = *offered[from][piece];
            let (from, to, cap) = (self.0[from].0, self.0[to].0, conditions.cap);
            let step = Step { shard, bytes, load: heat.rate, from, to, cap, prediction };
            Order { step, conditions }
        };
        balance::plan(nodes, rules, models).into_iter().map(order).collect()
    }

    fn reports(&self) -> impl Iterator<Item = &Report> {
        self.0.iter().map(|(_, report)| report)
    }

    fn place(&self, rover: RoverId) -> Option<usize> {
        self.0.binary_search_by_key(&rover, |&(rover, _)| rover).ok()
    }

    fn loads(&self) -> Vec<(f64, f64)> {
        self.reports().map(|report| (report.load.0, report.weight)).collect()
    }

    fn mean(&self) -> f64 {
        let sum = |of: fn(&Report) -> f64| self.reports().map(of).sum::<f64>();
        sum(|report| report.load.0) / sum(|report| report.weight)
    }
}

fn level(report: &Report) -> f64 {
    report.load.0 / report.weight
}
